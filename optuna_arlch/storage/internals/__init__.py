"""All contact with Optuna's private API."""
