"""What to try next: a portfolio of proposers, on one table of trials."""
