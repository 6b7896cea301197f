"""Stored energy, radiated power and fields of currents."""
