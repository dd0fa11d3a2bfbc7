"""The terms of the interface tensor that lie off its diagonal, at order 2."""
