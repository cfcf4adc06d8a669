"""The month as a program, with a file for each kind of element."""
