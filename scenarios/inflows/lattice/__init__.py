"""An inflow model as finitely many branches a month, which is how planners see it."""
