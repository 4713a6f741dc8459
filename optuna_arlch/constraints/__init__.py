"""What the user declared, as named rows in the user's own units."""
