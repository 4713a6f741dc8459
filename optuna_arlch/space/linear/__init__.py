"""Feasible points under linear constraints, on floats and on grids."""
