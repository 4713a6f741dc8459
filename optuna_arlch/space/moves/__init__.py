"""Moves from point to point of a region: to repair, to come nearer a target, and to draw."""
