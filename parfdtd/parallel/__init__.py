"""Ranks: joining and starting them, splitting the grid among them, and failing together."""
