"""What a trial at a point is worth, given models of what it would measure."""
