"""Shapes in space, with no grid. Both solvers and the report share them."""
