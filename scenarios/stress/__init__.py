"""Stress events: the standard suite and those that users write."""
