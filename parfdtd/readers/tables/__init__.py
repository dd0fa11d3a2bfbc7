"""Reads measured tables of a material's properties against frequency."""
