"""Statistical models of what trials measure, on arrays alone."""
