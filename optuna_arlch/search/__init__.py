"""What to try next: wishes for the guard, from CMA-ES and its models or from another sampler."""
