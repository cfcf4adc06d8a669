"""A checked case as the arrays that runs and planners use."""
