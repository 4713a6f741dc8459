"""CMA-ES with AR-LCH, on arrays alone.

Equation, step and table numbers refer to Sakamoto and Akimoto, "Ranking Based Linear Constraint
Handling Method with Adaptive Penalty".
"""
