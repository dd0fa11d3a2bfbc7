"""The series for a layered circular cylinder at normal incidence."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from parfdtd.reference.arguments import check_choice, numbers
from parfdtd.reference.media import Medium
from parfdtd.reference.radial import RadialSolution, Shells
from parfdtd.reference.scatterer import Scatterer, Z, azimuth


class LayeredCylinder(Scatterer):
    """Along z, in vacuum, with radii and media innermost first.

    The incident wave travels along +x, with E = 1 V/m at the origin along +z ("TM") or +y ("TE").
    """

    def __init__(self, radii: ArrayLike, media: Sequence[Medium], frequency: complex, mode: str) -> None:
        check_choice("mode", mode, "TM", "TE")
        shells = Shells(radii, media, frequency, spherical=False)
        self._electric = mode == "TM"
        self._solution = RadialSolution(shells, self._electric)
        self._multiplicity = np.where(shells.orders == 0, 1, 2)  # orders n and −n are summed together
        areas = 4 * self._multiplicity / abs(shells.wavenumber)
        super().__init__(shells, [self._solution], areas, travel=0, polarization=2 if self._electric else 1)

    def far_field(self, phi: ArrayLike) -> np.ndarray:
        """The limit of √ρ exp(jkρ) times the scattered Ez (TM) or Ephi (TE), shaped like phi."""
        harmonics = np.cos(np.radians(numbers("phi", phi))[..., None] * self._shells.orders)
        return np.sqrt(2j / (np.pi * self._shells.wavenumber)) * (
            harmonics @ (self._multiplicity * self._solution.scattered)
        )

    def rcs(self, phi: ArrayLike) -> np.ndarray:
        """The scattering width in m. Backscatter is at phi = 180."""
        return 2 * np.pi * abs(self.far_field(phi)) ** 2

    def _series(self, region: int, xyz: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n = self._shells.orders
        phi, outward, around = azimuth(xyz)
        u, v, weighted = self._solution.at(region, self._shells.waves(region, r))
        incident = self._multiplicity * (-1j) ** (n % 4)
        cos, sin = np.cos(np.outer(n, phi)), np.sin(np.outer(n, phi))
        axial = (incident @ (u * cos) * Z).T
        radial = (n * incident) @ (weighted * sin) / (self._shells.wavenumber * r)
        transverse = 1j * (radial * outward + incident @ (v * cos) * around).T
        return (axial, -transverse) if self._electric else (transverse, axial)
