"""Turns materials as users have them into passive poles."""
