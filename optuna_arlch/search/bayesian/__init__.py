"""Bayesian optimisation over the whole region."""
