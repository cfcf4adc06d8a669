"""Finding, training and saving policies."""
