"""The frequency-domain finite-element solver, for 2D models."""
