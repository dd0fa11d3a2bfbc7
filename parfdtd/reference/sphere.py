"""Mie's series for a layered sphere.

The vector harmonics are those of Bohren and Huffman, "Absorption and Scattering of Light by Small Particles",
conjugated for exp(+jωt).
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from parfdtd.reference.arguments import numbers
from parfdtd.reference.media import Medium
from parfdtd.reference.radial import RadialSolution, Shells
from parfdtd.reference.scatterer import Scatterer, Z, azimuth


class LayeredSphere(Scatterer):
    """In vacuum, with radii and media innermost first.

    The incident wave travels along +z, with E = 1 V/m at the origin along +x.
    """

    def __init__(self, radii: ArrayLike, media: Sequence[Medium], frequency: complex) -> None:
        shells = Shells(radii, media, frequency, spherical=True)
        self._solutions = [RadialSolution(shells, electric) for electric in (True, False)]
        n = shells.orders
        multiplicity = np.where(n == 0, 0, 2 * n + 1)  # there is no monopole
        self._incident = (-1j) ** (n % 4) * multiplicity / np.maximum(n * (n + 1), 1)
        areas = 2 * np.pi * multiplicity / abs(shells.wavenumber) ** 2
        super().__init__(shells, self._solutions, areas, travel=2, polarization=0)

    def far_field(self, theta: ArrayLike, phi: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The limit of r exp(jkr) times the scattered E_theta and E_phi, in V. The angles are broadcast."""
        polar, around = np.radians(numbers("theta", theta)), np.radians(numbers("phi", phi))
        outgoing = 1j ** ((self._shells.orders + 1) % 4) / self._shells.wavenumber
        u, dual = ((outgoing * solution.scattered)[:, None] for solution in self._solutions)
        parts = self._tangential(u, -1j * dual, *self._angular(polar.ravel()))
        return parts[0].reshape(polar.shape) * np.cos(around), -parts[1].reshape(polar.shape) * np.sin(around)

    def rcs(self, theta: ArrayLike, phi: ArrayLike) -> np.ndarray:
        """The bistatic radar cross section in m²."""
        e_theta, e_phi = self.far_field(theta, phi)
        return 4 * np.pi * (abs(e_theta) ** 2 + abs(e_phi) ** 2)

    @property
    def backscatter(self) -> float:
        """The monostatic radar cross section in m²."""
        return float(self.rcs(180, 0))

    def _angular(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The functions π and τ, each (order, angle)."""
        orders = self._shells.orders
        cos = np.cos(theta)
        pi = np.zeros((len(orders), len(theta)))
        pi[1] = 1
        for n in range(2, len(orders)):
            pi[n] = ((2 * n - 1) * cos * pi[n - 1] - n * pi[n - 2]) / (n - 1)
        column = orders[1:, None]
        tau = np.zeros_like(pi)
        tau[1:] = column * cos * pi[1:] - (column + 1) * pi[:-1]
        return pi, tau

    def _tangential(self, u: np.ndarray, dual_flux: np.ndarray, pi: np.ndarray, tau: np.ndarray) -> list[np.ndarray]:
        """The theta and phi components, times kr and without their dependence on phi."""
        return [self._incident @ (a * u + 1j * b * dual_flux) for a, b in ((pi, tau), (tau, pi))]

    def _series(self, region: int, xyz: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n = self._shells.orders
        kr = self._shells.wavenumber * r
        phi, away, around = azimuth(xyz)
        theta = np.arctan2(np.hypot(xyz[:, 0], xyz[:, 1]), xyz[:, 2])
        cos, sin = np.cos(theta), np.sin(theta)
        outward, southward = sin * away + cos * Z, cos * away - sin * Z
        pi, tau = self._angular(theta)
        basis = self._shells.waves(region, r)
        electric, magnetic = (solution.at(region, basis) for solution in self._solutions)

        def field(own: tuple[np.ndarray, ...], dual: tuple[np.ndarray, ...], angle: np.ndarray) -> np.ndarray:
            _, flux, weighted = dual
            polar, azimuthal = self._tangential(own[0], flux, pi, tau)
            radial = 1j * sin * ((n * (n + 1) * self._incident) @ (pi * weighted)) / kr
            meridional = radial * outward + polar * southward
            return ((np.cos(angle) * meridional - np.sin(angle) * azimuthal * around) / kr).T

        # By duality H is E with the two families exchanged, turned a quarter about z.
        return field(electric, magnetic, phi), field(magnetic, electric, phi - np.pi / 2)
