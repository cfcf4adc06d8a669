"""Quadratic programs, their solvers and the check of each answer. Nothing here knows of water."""
