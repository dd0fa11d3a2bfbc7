"""What a layered cylinder and a layered sphere do alike: total fields and cross sections."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from parfdtd.constants import ETA0
from parfdtd.reference.arguments import positions
from parfdtd.reference.radial import RadialSolution, Shells

TERMS_AT_ONCE = 2**18


class Scatterer(ABC):
    """`scattering`, `absorption` and `extinction` are cross sections: in m for a cylinder, in m² for a sphere."""

    def __init__(
        self, shells: Shells, solutions: list[RadialSolution], areas: np.ndarray, travel: int, polarization: int
    ) -> None:
        """`areas` turns each order's power into a cross section. `travel` and `polarization` are axes."""
        self._shells = shells
        self._direction, self._polarization = np.eye(3)[[travel, polarization]]
        self.scattering = float(sum(areas @ abs(solution.scattered) ** 2 for solution in solutions))
        self.absorption = float(sum(areas @ solution.absorbed for solution in solutions))
        self.extinction = self.scattering + self.absorption

    def fields(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Total E (V/m) and H (A/m), each (point, 3). A point on an interface counts as outside it."""
        shells = self._shells
        dimensions = 3 if shells.spherical else 2
        xyz = np.pad(positions(points, dimensions), [(0, 0), (0, 3 - dimensions)])
        # The series divide by r, so the centre is taken a rounding error away from itself.
        r = np.maximum(np.linalg.norm(xyz, axis=1), 1e-16 * shells.radii[0])
        regions = np.searchsorted(shells.radii, r, side="right")
        result = np.zeros((2, len(r), 3), complex)
        batch = max(1, TERMS_AT_ONCE // len(shells.orders))
        for region in shells.media:
            members = np.flatnonzero(regions == region)
            for first in range(0, len(members), batch):
                some = members[first : first + batch]
                result[:, some] = self._series(region, xyz[some], r[some])
        outside = regions == shells.outside
        phase = np.exp(-1j * shells.wavenumber * (xyz[outside] @ self._direction))
        result[0, outside] += np.outer(phase, self._polarization)
        result[1, outside] += np.outer(phase, np.cross(self._direction, self._polarization))
        return result[0], result[1] / ETA0

    @abstractmethod
    def _series(self, region: int, xyz: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E and η₀H, each (point, 3), in one region. Outside, the scattered part only."""


def azimuth(xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """phi in radians, and the unit vectors (3, point) away from the z axis and around it."""
    phi = np.arctan2(xyz[:, 1], xyz[:, 0])
    cos, sin, zero = np.cos(phi), np.sin(phi), np.zeros_like(phi)
    return phi, np.stack([cos, sin, zero]), np.stack([-sin, cos, zero])


Z = np.array([[0.0], [0.0], [1.0]])
