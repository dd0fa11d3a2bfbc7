"""Short, straight pieces of creases, as they are first found, and the sizes at which a crease counts."""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh

MOST_CORNERS = 7
# In cells. None is a round number, so that rounding decides no model's case.
FOIL = 1.1e-3  # a plate that is thinner has one corner
THICK = 2.03  # one that is thicker has two wedges
NARROW = 0.97  # a narrower plate is a wire
SHORT = 1.53  # a shorter rim, such as one through a plate's thickness, has no field of its own
PROBE = 0.0213  # how far from a crease it is checked for being in the open
LEAST_TOTAL = math.radians(44)  # a wedge that turns the surface so much seems displaced by 0.02 cell, if left alone
_ALONG = 0.9  # the cosine above which a grid's axis does not count as across a crease


class Stretches(NamedTuple):
    """Each with a section of its own, in metres."""

    ends: np.ndarray
    origins: np.ndarray
    planes: np.ndarray
    sizes: np.ndarray
    corners: np.ndarray  # (stretch, `MOST_CORNERS`)
    counts: np.ndarray
    rays: np.ndarray
    own: np.ndarray  # which corner it is
    is_arc: np.ndarray  # whether it only touches the real crease, at its section's origin
    plates: np.ndarray  # the solid that it is a rim of, or -1

    def take(self, chosen: np.ndarray) -> "Stretches":
        return Stretches(*(column[chosen] for column in self))

    @property
    def shifts(self) -> np.ndarray:
        """From each section's origin, along the crease, to where it lies beside the stretch's middle."""
        tangents = np.cross(self.planes.real, self.planes.imag)
        along = ((self.ends.mean(axis=1) - self.origins) * tangents).sum(axis=1) * ~self.is_arc
        return np.asarray(along[:, None] * tangents)

    def placed(self, points: np.ndarray) -> np.ndarray:
        """(stretch, n) points of the sections' planes, in space."""
        return self.origins[:, None] + (points[..., None].conj() * self.planes[:, None]).real


def cell_sizes(points: np.ndarray, tangents: np.ndarray, mesh: Mesh) -> np.ndarray:
    """The widest side, across a crease, of the cell that holds each point."""
    sizes = np.zeros(len(points))
    for axis, line in enumerate(mesh.lines):
        widths = line.usual if line.uniform else line.width_at(points[:, axis])
        sizes = np.maximum(sizes, np.where(abs(tangents[:, axis]) < _ALONG, widths, 0))
    return sizes
