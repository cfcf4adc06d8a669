"""Sets the fitted models beside their records."""
