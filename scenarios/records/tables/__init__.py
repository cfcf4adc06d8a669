"""Reads tables of values, of elements and of curves, in which nothing may be missing."""
