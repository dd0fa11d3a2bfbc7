"""Advances arrays in time. Knows no shapes, units or files."""
