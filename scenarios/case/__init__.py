"""The case file: its schema, checks and loading."""
