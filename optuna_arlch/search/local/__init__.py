"""What CMA-ES and the trust region share: coordinates, repair and the recent trials."""
