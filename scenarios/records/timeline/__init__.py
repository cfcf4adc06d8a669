"""Finds which rows of a grid hold data, and when each is. `find.py` tries the layouts, which have a file each."""
