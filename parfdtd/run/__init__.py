"""Assembles a model into a run, and loops."""
