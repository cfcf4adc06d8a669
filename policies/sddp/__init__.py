"""Stochastic dual dynamic programming: trees, stages, windows and their training."""
