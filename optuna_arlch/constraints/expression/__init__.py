"""Constraints as text: reading it, and evaluating what was read."""
