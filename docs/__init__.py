"""The manual, and the scripts that keep its output and its figures current."""
