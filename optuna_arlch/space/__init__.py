"""From distributions and rows to the coordinates that CMA-ES searches, and back to values."""
