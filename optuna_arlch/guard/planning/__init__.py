"""Completes the values that a running trial has had to a feasible point."""
