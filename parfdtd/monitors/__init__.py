"""Samples in, physical results out."""
