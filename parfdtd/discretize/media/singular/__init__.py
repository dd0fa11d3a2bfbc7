"""Sharp edges of conductors, whose singular fields the grid's differences would otherwise miss."""
