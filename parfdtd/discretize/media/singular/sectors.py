"""The static E at an edge where dielectrics meet, as in Meixner, "The behavior of electromagnetic fields at edges".

The potential u of the edge in one medium maps the open space to the half plane Re u > 0. Surfaces that leave the edge
become rays there, which divide it into equal sectors of their own permittivities. In each, the potential is a constant
times one power of u. Its real part is continuous, and so is the permittivity times its imaginary part.
"""

import numpy as np

SECTORS = 48  # so that right angles and half ones lie between sectors, around a foil or a square corner
_WIDTH = np.pi / SECTORS
_GREATEST_POWER = 2.0
_HALVINGS = 40


class SectorFields:
    """For (section, sector) permittivities, anticlockwise from one face of the metal to the other."""

    def __init__(self, permittivities: np.ndarray) -> None:
        self._permittivities = permittivities
        low, high = np.zeros(len(permittivities)), np.full(len(permittivities), _GREATEST_POWER)
        for _ in range(_HALVINGS if len(permittivities) else 0):
            middle = (low + high) / 2
            falls_short = (self._entering(middle)[:, 1:].real > 0).all(axis=1)
            low, high = np.where(falls_short, middle, low), np.where(falls_short, high, middle)
        self.powers = low
        self._starts = self._entering(low)

    def _entering(self, powers: np.ndarray) -> np.ndarray:
        """The potential at |u| = 1 as it enters each sector, and last as it reaches the metal."""
        turns = np.exp(1j * powers * _WIDTH)
        ratios = self._permittivities / np.hstack([self._permittivities[:, 1:], self._permittivities[:, -1:]])
        values = [np.full(len(powers), -1j)]
        for ratio in ratios.T:
            turned = values[-1] * turns
            values.append(turned.real + 1j * ratio * turned.imag)
        found = np.transpose(values)
        return np.asarray(found / found.real.max(axis=1, keepdims=True))

    def constants(self, powered: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What multiplies each value of u to its section's power, and the permittivity there."""
        powers = self.powers[which]
        sectors = np.clip(np.floor(np.angle(powered) / (powers * _WIDTH) + SECTORS / 2).astype(int), 0, SECTORS - 1)
        turns = np.exp(1j * powers * _WIDTH * (SECTORS / 2 - sectors))
        return self._starts[which, sectors] * turns, self._permittivities[which, sectors]
