"""Linear algebra and small optimisation problems that several parts need."""
