"""Gauge records, read as agencies and spreadsheets save them."""
