"""Conformal conductors: the coefficients, extra unknowns and links of the cells that they cut."""
