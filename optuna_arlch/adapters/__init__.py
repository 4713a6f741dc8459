"""Other Optuna samplers as sources of proposals, for `FeasibleSampler`."""
