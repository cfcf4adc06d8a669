"""The referee's physics, with a file for each kind of element.

`rules` states what must hold, so that one product accepts a sound decision. `cut_back` mends any other.
"""
