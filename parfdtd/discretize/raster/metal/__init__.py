"""Where conductors cut the grid's edges and faces, and into which open pieces."""
