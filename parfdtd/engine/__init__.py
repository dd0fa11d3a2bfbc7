"""Advances arrays in time. Knows no shapes, units or files. `docs/engine.md` explains it, and defines its words."""
