"""Which of many plane waves need be run, and how the others follow from those.

Over a target of size a, plane waves from all around span only about 2ka independent fields. So a few are picked, one
at a time, each the wave that those before it match worst over a box around the target. That is Cholesky's factorization
with pivoting of the waves' overlaps, as in Harbrecht, Peters and Schneider, "On the low-rank approximation by the
pivoted Cholesky decomposition". Any other wave e is then a sum ê of those, and a small rest.

The scattering S(receiver, transmitter) is linear in both, and reciprocity makes it symmetric. So

    S(e, e) = 2 S(e, ê) - S(ê, ê) + S(e - ê, e - ê)

in which the runs give the first two terms, and the last is as small as the square of the rest.

Wave 2n is v, and wave 2n + 1 is h, from direction n. Their phases are zero at the middle of the box.
"""

from collections.abc import Sequence

import numpy as np

from parfdtd.constants import C0

_REST = 1e-5  # the mean square over the box that may be left of any wave
_TIE = 1e-3  # relative: waves that are matched this nearly as badly are taken in order, so that rounding picks none
_NOISE = 1e-10  # the square of the runs' own relative errors, which the weights must not magnify


class Waves:
    def __init__(self, basis: np.ndarray, sizes: np.ndarray) -> None:
        self.basis = basis  # the radial, theta and phi unit vectors, as (3, direction, 3)
        self.sizes = sizes  # of the box, in metres; zero along an axis that the model lacks

    @property
    def count(self) -> int:
        return 2 * self.basis.shape[1]

    def envelopes(self, chosen: np.ndarray, frequency: float) -> np.ndarray:
        """As (chosen wave, wave): the mean over the box of the phase factor between them."""
        radial = self.basis[0]
        envelope = np.ones((len(chosen), len(radial)))
        for cosines, size in zip(radial.T, self.sizes, strict=True):
            envelope *= np.sinc(size * frequency / C0 * np.subtract.outer(cosines[chosen // 2], cosines))
        return np.repeat(envelope, 2, axis=1)

    def powers(self, frequency: float) -> np.ndarray:
        """Each wave's overlap with itself."""
        return np.ones(self.count)

    def overlaps(self, chosen: np.ndarray, frequency: float) -> np.ndarray:
        """As (chosen wave, wave): the mean over the box of (E·E* + η²H·H*) / 2."""
        _, along_theta, along_phi = self.basis
        electric = np.stack([along_theta, along_phi], axis=1).reshape(-1, 3)
        magnetic = np.stack([-along_phi, along_theta], axis=1).reshape(-1, 3)
        return self.envelopes(chosen, frequency) * (electric[chosen] @ electric.T + magnetic[chosen] @ magnetic.T) / 2

    def picked(self, frequency: float, most: int, given: Sequence[int] = ()) -> np.ndarray:
        """The waves to run, after those `given`. It stops at one more than `most`.

        In vacuum they serve this frequency and any lower.
        """
        sizes = self._sizes_of_waves(frequency)
        rests = 1.0 * (self.powers(frequency) > 0)
        factor = np.empty((min(self.count, most + 1), self.count), self.overlaps(np.zeros(1, int), frequency).dtype)
        chosen = list(given)
        rank = 0
        while rests.max() > _REST and len(chosen) < len(factor):
            wave = max(given, key=rests.__getitem__, default=None)
            if wave is None or rests[wave] <= _REST:
                wave = int(np.argmax(rests >= rests.max() * (1 - _TIE)))
                chosen.append(wave)
            row = self.overlaps(np.array([wave]), frequency)[0] / (sizes[wave] * sizes)
            factor[rank] = (row - factor[:rank, wave].conj() @ factor[:rank]) / np.sqrt(rests[wave])
            rests -= abs(factor[rank]) ** 2
            rank += 1
        return np.array(chosen or [0])

    def _sizes_of_waves(self, frequency: float) -> np.ndarray:
        """A wave that never reaches the box counts as 1."""
        powers = self.powers(frequency)
        return np.sqrt(np.where(powers > 0, powers, 1))

    def backscatter(self, chosen: np.ndarray, frequency: float, bistatic: np.ndarray) -> np.ndarray:
        """As (direction, receiver's polarization, transmitter's), from S as (receiving wave, chosen wave)."""
        overlaps = self.overlaps(chosen, frequency)
        weights = np.linalg.solve(
            overlaps[:, chosen] + np.diag(_NOISE * self._sizes_of_waves(frequency)[chosen] ** 2), overlaps
        ).T
        weights[chosen] = np.eye(len(chosen))
        own, weights, matched = (a.reshape(-1, 2, len(chosen)) for a in (bistatic, weights, weights @ bistatic[chosen]))
        once = np.einsum("dan,dbn->dab", own, weights)
        # In this order the terms cancel where both waves were run, and leave what the runs gave.
        return once + (once - np.einsum("dan,dbn->dab", matched, weights)).swapaxes(1, 2)

    def change(self, chosen: np.ndarray, frequency: float, bistatic: np.ndarray, found: np.ndarray) -> float:
        """How much the `found` backscatter changes without the last two runs, over its peak."""
        fewer = max(1, len(chosen) - 2)
        return float(
            abs(self.backscatter(chosen[:fewer], frequency, bistatic[:, :fewer]) - found).max() / abs(found).max()
        )
