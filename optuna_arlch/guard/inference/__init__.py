"""What the trials so far show of the objective's parameters: ranges, order and conditions."""
