"""Inflow models: what runs draw from, and what planners believe."""
