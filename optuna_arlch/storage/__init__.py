"""What is written to a study and read back."""
