"""What plane layers reflect or let through, with all their echoes, for many sets of thicknesses at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.analysis.media import Medium, constants_of
from parfdtd.constants import C0


class Layers(NamedTuple):
    """As transmission lines, at some frequencies."""

    wavenumbers: np.ndarray  # (medium, frequency), along the normal. Air comes first, and the substrate last
    steps: np.ndarray  # (interface, frequency): the reflection of tangential E at each, were it alone
    reflects: bool
    mirror: str | None

    def among(self, frequencies: slice) -> "Layers":
        return self._replace(wavenumbers=self.wavenumbers[:, frequencies], steps=self.steps[:, frequencies])

    def response(self, thicknesses: np.ndarray) -> np.ndarray:
        """For (trial, layer) thicknesses, as (trial, frequency), relative to the mirror, or to air."""
        echo = self.steps[-1]
        through = 1 + echo
        for layer in reversed(range(thicknesses.shape[1])):
            crossing = np.exp(-1j * np.outer(thicknesses[:, layer], self.wavenumbers[layer + 1]))
            behind = echo * crossing**2
            repeats = 1 / (1 + self.steps[layer] * behind)
            echo = (self.steps[layer] + behind) * repeats
            if not self.reflects:
                through = through * crossing * (1 + self.steps[layer]) * repeats
        displaced = np.exp(1j * np.outer(thicknesses.sum(axis=1), self.wavenumbers[0]))  # of the air, by the layers
        if not self.reflects:
            return through * displaced
        return -echo * displaced**2 if self.mirror == "substrate" else -echo


class Setup(NamedTuple):
    media: Sequence[Medium]  # the layers, and then the substrate
    sine: float
    polarization: str
    reflects: bool
    mirror: str | None

    def at(self, f: np.ndarray) -> Layers:
        normals = []
        admittances = []
        for medium in 1, *self.media:
            if (constants := constants_of(medium, f)) is None:
                break
            normals.append(normal := constants.index(self.sine**2))
            is_s = self.polarization == "s"
            admittances.append(normal / constants.permeability if is_s else constants.permittivity / normal)
        before, after = np.array(admittances[:-1]), np.array(admittances[1:])
        steps = (before - after) / (before + after)
        if len(normals) == len(self.media):
            steps = np.vstack([steps, -np.ones(len(f))])
        return Layers(2 * np.pi * f / C0 * np.array(normals), steps, self.reflects, self.mirror)
