"""Forecasts of inflow: drawn with each run, seen by planners, and given with a state."""
