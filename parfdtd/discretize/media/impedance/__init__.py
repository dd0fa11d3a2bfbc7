"""Conductors with a surface impedance: real metals, and thin layers on metal."""
