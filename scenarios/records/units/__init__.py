"""Finds and parses units in quantities, headings and notes."""
