"""The sampler against the other optimisers that an Optuna user could pick."""
