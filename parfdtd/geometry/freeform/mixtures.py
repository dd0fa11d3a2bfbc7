"""A random mixture of two materials.

The second one's share follows a beta distribution, which lies between 0 and 1 and has the mean and the spread asked
for. It takes `LEVELS` equally likely values, each a material of its own, picked by a Gaussian field at a cell's middle.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parfdtd.geometry.freeform.base import NO_ROOM, Freeform, Tracing, View
from parfdtd.geometry.freeform.noise import Noise
from parfdtd.geometry.freeform.relief import Relief, ReliefFace
from parfdtd.model import Debye, Drude, Lorentz, Material

LEVELS = 64
_LEAST_SPREAD = 1e-5  # below which a mixture is uniform
_LEAST_WEIGHT = 1e-12  # below which a material's poles are left out
_POLES = [prefix + kind for prefix in ("", "magnetic_") for kind in ("debye", "lorentz", "drude")]


def levels(mean: float, spread: float) -> np.ndarray:
    """The mean share within each of the distribution's quantiles."""
    from scipy.special import betainc, betaincinv

    if spread < _LEAST_SPREAD:
        return np.array([mean])
    size = mean * (1 - mean) / spread**2 - 1
    a, b = mean * size, (1 - mean) * size
    edges = betaincinv(a, b, np.linspace(0, 1, LEVELS + 1))
    # Where the edges round to 1, the first form loses its digits, and where they round to 0, the second.
    rest = betaincinv(b, a, np.linspace(1, 0, LEVELS + 1))
    lower, upper = mean * np.diff(betainc(a + 1, b, edges)), (1 - mean) * -np.diff(betainc(b + 1, a, rest))
    return np.clip(np.where(edges[1:] < 0.5, LEVELS * lower, 1 - LEVELS * upper), 0, 1)


def blend(one: Material, two: Material, share: float) -> Material:
    """Its permittivity and permeability are the weighted means of theirs at every frequency, so it is passive."""
    keys: dict[str, Any] = {key: [] for key in _POLES}
    for key in "permittivity", "permeability", "conductivity", "density":
        first, second = getattr(one, key), getattr(two, key)
        keys[key] = None if None in (first, second) else first + share * (second - first)
    for material, weight in (one, 1 - share), (two, share):
        for key in _POLES if weight > _LEAST_WEIGHT else ():
            keys[key] += [_weakened(pole, weight) for pole in getattr(material, key)]
    return Material(**keys)


def _weakened(pole: Debye | Lorentz | Drude, weight: float) -> Debye | Lorentz | Drude:
    if isinstance(pole, Drude):
        return pole.replace(plasma_frequency=pole.plasma_frequency * math.sqrt(weight))
    return pole.replace(delta=pole.delta * weight)


class Mottle(Freeform):
    """Its parts are the levels. It ends at any rough `faces`."""

    endless = True

    def __init__(self, noise: Noise, count: int, faces: Sequence[ReliefFace] = ()) -> None:
        from scipy.special import ndtri

        self.faces = faces
        self._noise = noise
        self._thresholds = ndtri(np.arange(1, count) / count)
        self.share = 1 / count

    def parts_at(self, points: np.ndarray) -> np.ndarray:
        """Of (3, n) points."""
        return np.searchsorted(self._thresholds, self._noise.at(points))

    def view(self, ends: Sequence[np.ndarray], column_axis: int) -> "_MottleView":
        parts = np.searchsorted(self._thresholds, self._noise([(low + high) / 2 for low, high in ends]))
        if not self.faces:
            return _MottleView(parts.astype(np.int16), np.zeros(parts.shape, bool), None)
        relief = Relief(self.faces).view(ends, column_axis)
        return _MottleView(np.where(relief.parts < 0, -1, parts).astype(np.int16), relief.cut, relief)


@dataclass
class _MottleView:
    parts: np.ndarray
    cut: np.ndarray
    relief: View | None

    def trace(self, work: Tracing) -> int:
        """Only its faces cut cells. Their chords are of each cell's own level."""
        used = work.used
        parts = self.parts[*work.cells.T]
        for part in np.unique(parts):
            if self.relief and used != NO_ROOM:
                own = parts == part
                used = self.relief.trace(
                    work._replace(cells=work.cells[own], spans=work.spans[own], solids=work.solids[part:], used=used)
                )
        return used
