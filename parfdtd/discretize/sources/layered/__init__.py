"""The layered background: endless layers, and plane waves on them as exact solutions of the grid's equations."""
