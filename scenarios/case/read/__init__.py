"""The first phase of loading, which turns what users wrote into plain numbers in the case's units."""
