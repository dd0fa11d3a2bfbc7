"""Writes the mesh of the bundled almond, of unit length."""

from validation.harness import INPUTS
from validation.radar import almond

if __name__ == "__main__":
    almond(INPUTS / "thin/almond.ply", along=48, around=32)
