"""Lagrange interpolation along one axis, with enough points that it hides no difference between runs."""

from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.interpolation import lagrange

_COINCIDENT = 1e-6  # of the gap between samples


class Resampling(NamedTuple):
    """From the samples along an axis to other places on it."""

    indices: np.ndarray  # (place, term)
    weights: np.ndarray
    known: np.ndarray  # (place,): whether it is on a sample, or has a whole stencil around it

    def apply(self, values: np.ndarray, axis: int) -> np.ndarray:
        """NaN where it is not known, and wherever a sample that it weighs is NaN."""
        values = np.moveaxis(values, axis, -1)
        total = np.where(self.known, 0.0, np.nan)
        for indices, weights in zip(self.indices.T, self.weights.T, strict=True):
            total = total + weights * values[..., indices]
        return np.moveaxis(total, -1, axis)


def resampling(samples: np.ndarray, places: np.ndarray, reach: int) -> Resampling:
    """With `reach` of the rising `samples` to either side of each place. They need not be evenly spaced."""
    above = np.searchsorted(samples, places)
    neighbours = np.clip([above - 1, above], 0, len(samples) - 1)
    nearest = np.choose(abs(samples[neighbours] - places).argmin(axis=0), neighbours)
    gap = np.diff(samples).min() if len(samples) > 1 else abs(samples[0])
    coincident = abs(samples[nearest] - places) <= _COINCIDENT * gap
    between = ~coincident & (above >= reach) & (above <= len(samples) - reach)

    terms = 2 * reach if between.any() else 1
    indices = np.repeat(nearest[:, None], terms, axis=1)
    weights = np.zeros(indices.shape)
    weights[:, 0] = 1
    if between.any():
        indices[between] = above[between, None] + np.arange(-reach, reach)
        weights[between] = lagrange(samples[indices[between]], places[between])
    return Resampling(indices, weights, coincident | between)
