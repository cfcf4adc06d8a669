"""Reads gauge records, which may have gaps and many layouts, as complete months."""
