"""The experiments of Sakamoto and Akimoto's AR-LCH paper (Section 5)."""
