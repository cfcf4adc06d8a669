"""Statistics, findings and tables of a stored study, as plain data."""
