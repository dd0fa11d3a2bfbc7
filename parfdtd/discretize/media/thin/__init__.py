"""Sheets, coatings and cracks on cells thicker than they are. docs/thin.md derives each model."""
