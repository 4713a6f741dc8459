"""CMA-ES with AR-LCH, driven by trials that finish in any order."""
