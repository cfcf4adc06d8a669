"""The optimisation that the planners share."""
