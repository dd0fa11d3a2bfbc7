"""What every part of a model is built on: frozen classes, quantities with units, and paths to keys."""
