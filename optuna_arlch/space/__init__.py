"""The feasible points of some ranges: near ones, random ones, and why there are none."""
