"""Thin layers off metal, on any surface: impedance sheets in split cells."""
