"""Reads a file of any format as rows of cells, and a cell as a number or a date."""
