"""Slots that are narrower than a cell. The grid sees closed metal, and each slot is a small circuit beside it."""
