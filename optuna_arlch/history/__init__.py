"""What is written to a study and read back. No other part touches Optuna's private API."""
