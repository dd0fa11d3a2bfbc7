"""Poles, the built-in library, and the fitting of poles to data."""
