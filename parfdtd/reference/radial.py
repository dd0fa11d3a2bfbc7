"""The radial problem that cylinders and spheres share.

In each order a scalar u and its flux v = (du/dr) / (k₀ w) are continuous across the layers. The weight w is the
permeability when u is a tangential E, and the permittivity when u is a tangential H.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from parfdtd.constants import C0
from parfdtd.errors import InputError
from parfdtd.reference import arguments
from parfdtd.reference.bessel import Waves, waves
from parfdtd.reference.media import Constants, Medium, evaluate


class Shells:
    """Concentric layers at one frequency. Region i lies just inside radius i, and the last is the vacuum around."""

    def __init__(self, radii: ArrayLike, media: Sequence[Medium], frequency: complex, spherical: bool) -> None:
        self.radii = arguments.numbers("radii", radii)
        if self.radii.ndim != 1 or not self.radii.size or (np.diff(self.radii, prepend=0) <= 0).any():
            raise InputError(f"radii = {radii!r}: give a list of positive radii in ascending order, innermost first")
        f = arguments.frequencies(frequency)
        if f.ndim:
            raise InputError(f"frequency = {frequency!r}: give one frequency, and make an object for each")
        self.spherical = spherical
        self.wavenumber = complex(2 * np.pi * f / C0)
        vacuum = Constants(np.array(1 + 0j), np.array(1 + 0j))
        regions = enumerate([*evaluate(media, f, len(self.radii), pec_at=0), vacuum])
        self.media = {region: medium for region, medium in regions if medium is not None}
        self.outside = len(self.radii)
        size = abs(self.wavenumber) * self.radii[-1]
        self.orders = np.arange(int(size + 11 * size ** (1 / 3)) + 6)  # near fields need more than far fields do

    def index(self, region: int) -> complex:
        """Either sign solves a closed layer; this one suits the Hankel function's decay and its branch cut."""
        index = complex(self.media[region].index())
        k = index * self.wavenumber
        return -index if k.imag > 1e-12 * abs(k) or (k.imag >= 0 and k.real < 0) else index

    def waves(self, region: int, r: np.ndarray) -> Waves:
        return waves(self.index(region) * self.wavenumber * r, len(self.orders), self.spherical)


class RadialSolution:
    """u in every order, for an incident regular wave of amplitude 1. If `electric`, u is a tangential E."""

    def __init__(self, shells: Shells, electric: bool) -> None:
        self._shells = shells
        self._weights = {i: complex(m.permeability if electric else m.permittivity) for i, m in shells.media.items()}
        self._logs: dict[int, np.ndarray] = {}  # of the amplitudes in each region, (kind, order)
        u, v, scale = self._march(electric)
        incident = self._logs[shells.outside][0].copy()
        for logs in self._logs.values():
            logs -= incident
        self._logs[shells.outside][0] = -np.inf  # the callers add the plane wave in closed form
        self.scattered = np.exp(self._logs[shells.outside][1])

        # The flux through the surface, since extinction less scattering cancels for a small body.
        wronskian = 1 if shells.spherical else 2 / (np.pi * abs(shells.wavenumber) * shells.radii[-1])
        lossy = not all(medium.lossless for medium in shells.media.values())
        self.absorbed = lossy * (u.conj() * v).imag * np.exp(2 * (scale - incident).real) / wronskian

    def at(self, region: int, basis: Waves) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """u, v and u / w, each (order, point), from the region's waves. Outside, the scattered part only."""
        u, v = self._sum(region, self._logs[region][..., None] + basis.log, basis.slope)
        return u, v, u / self._weights[region]

    def _admittance(self, region: int) -> complex:
        return self._shells.index(region) / self._weights[region]

    def _sum(self, region: int, logs: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = np.exp(logs)
        return terms.sum(axis=0), self._admittance(region) * (terms * slope).sum(axis=0)

    def _march(self, electric: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fill in the amplitudes from the centre outward. Returns u and v on the surface, and their log scale."""
        shells = self._shells
        scale = np.zeros(len(shells.orders))
        u, v = (scale, scale + 1) if electric else (scale + 1, scale)  # on a conducting core
        for region in shells.media:
            log, slope = shells.waves(region, shells.radii[max(region - 1, 0) : region + 1])
            if region == 0:
                self._logs[region] = np.stack([scale, scale - np.inf]).astype(complex)
            else:
                regular, outgoing = slope[..., 0]
                derivative = v / self._admittance(region)
                parts = np.stack([derivative - outgoing * u, regular * u - derivative]) / (regular - outgoing)
                with np.errstate(divide="ignore"):
                    self._logs[region] = np.log(parts) + scale - log[..., 0]
            if region != shells.outside:
                logs = self._logs[region] + log[..., -1]
                scale = logs.real.max(axis=0)
                u, v = self._sum(region, logs - scale, slope[..., -1])
        return u, v, scale
