"""Feasible points under constraints that are not linear."""
