"""Measured pulses: reading them, and making a smooth function of their samples."""
