"""Stochastic dual dynamic programming on any graph of stages. The moving window and the long-run values use it."""
