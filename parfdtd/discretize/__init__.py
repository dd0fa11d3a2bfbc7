"""A model and a block of the grid in, plain arrays out."""
