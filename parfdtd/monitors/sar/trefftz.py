"""A field at a point, from the solution of Helmholtz's equation that best fits the samples around it.

On the coarse cells of orders 4 and 8 a window spans a wavelength, which no quadratic can follow. But within one
material each component solves that equation, and few of its solutions matter near a point. They are the harmonic
polynomials of degree l, each times 0F1(; l + d/2; -k²r²/4) in d dimensions, which makes a Bessel function of r.

The fit is the likeliest field, given how large each degree is in a wave, and how far the samples scatter.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

_DEGREE = 4
_WIDTH = 2.0  # in cells, of the Gaussian that weighs the samples
_LEAST_SLOPE = 0.3  # of a field, over a cell: near a surface it varies with the shape, however long the wave
_MOST_PHASE = 2.0  # radians across a cell. A wave that is not resolved is taken for this one
_GREATEST_SCATTER = 0.3  # of a sample over the field, at a stiffness of 1
_DIGITS = 6  # to which offsets in cells must agree, for points to share their functions


class _Harmonics(NamedTuple):
    """Polynomials whose Laplacian is zero. The first is 1, and the others vanish at the origin."""

    powers: np.ndarray  # (monomial, axis)
    coefficients: np.ndarray  # (monomial, polynomial): their mean squares are 1 in a wave of unit wavenumber
    degrees: np.ndarray  # (polynomial,)


@cache
def _harmonics(dimensions: int) -> _Harmonics:
    """They are orthogonal under Fischer's inner product, so a penalty on their sizes favours no direction."""
    from scipy.linalg import null_space

    powers = np.array([own for own in product(range(_DEGREE + 1), repeat=dimensions) if sum(own) <= _DEGREE])
    norms = np.sqrt([math.prod(map(math.factorial, own)) for own in powers])
    laplacian = np.zeros((len(powers), len(powers)))
    for axis, twice in enumerate(2 * np.eye(dimensions, dtype=int)):
        laplacian += (powers[:, None] == powers - twice).all(axis=-1) * powers[:, axis] * (powers[:, axis] - 1)
    columns = []
    degrees = []
    for degree in range(_DEGREE + 1):
        monomials = np.eye(len(powers))[:, powers.sum(axis=1) == degree] / norms[:, None]
        harmonic = monomials @ null_space(laplacian @ monomials)
        count = harmonic.shape[1]
        columns.append(harmonic / math.sqrt(math.factorial(degree) * max(1, count)))
        degrees += [degree] * count
    return _Harmonics(powers, np.hstack(columns), np.array(degrees))


def _solutions(places: np.ndarray, phase_squared: complex) -> np.ndarray:
    """At (sample, axis) places in cells, as (sample, solution). Each is as large as it is likely to be in the field."""
    from scipy.special import hyp0f1

    dimensions = places.shape[1]
    powers, coefficients, degrees = _harmonics(dimensions)
    phase_squared /= max(1, abs(phase_squared) / _MOST_PHASE**2)
    slope = math.sqrt(abs(phase_squared) + _LEAST_SLOPE**2)
    polynomials = (places[:, None] ** powers).prod(axis=-1) @ coefficients
    radial = hyp0f1(np.arange(_DEGREE + 1) + dimensions / 2, -phase_squared * (places**2).sum(axis=1)[:, None] / 4)
    return polynomials * radial[:, degrees] * slope**degrees


def _fit_alike(trust: np.ndarray, values: np.ndarray, solutions: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """For points whose samples lie alike. `trust` and `values` are (point, sample)."""
    count = solutions.shape[1]
    products = (solutions.conj()[:, :, None] * solutions[:, None]).reshape(len(solutions), -1)
    normal = (trust @ products.view(float)).view(complex).reshape(-1, count, count)
    penalties = np.tile(_GREATEST_SCATTER**2 * stiffness[:, None], count) * trust.max(axis=1, keepdims=True)
    penalties[:, 0] = 0  # the value itself is free
    normal[:, *np.diag_indices(count)] += penalties + np.finfo(float).tiny
    return np.linalg.solve(normal, ((trust * values) @ solutions.conj())[..., None])[:, 0, 0]


def fit_waves(
    trust: np.ndarray,
    values: Iterable[np.ndarray],
    wavenumbers: np.ndarray,
    offsets: Sequence[np.ndarray],
    widths: np.ndarray,
    stiffness: np.ndarray,
) -> np.ndarray:
    """As (frequency, point), from (point, x, y, z) `values` and a squared wavenumber at each frequency.

    `offsets` are the samples' along each axis as (point, sample), in cells whose `widths` are (point, axis).
    `trust` and `stiffness` are as in `least_squares.fit`.
    """
    dimensions = sum(along.shape[1] > 1 for along in offsets)
    cells = widths[:, :dimensions].max(axis=1)
    layouts = np.hstack([*offsets[:dimensions], widths[:, :dimensions] / cells.max()])
    _, firsts, kinds = np.unique(layouts.round(_DIGITS), axis=0, return_index=True, return_inverse=True)
    found = np.empty((len(wavenumbers), len(trust)), complex)
    for row, own, square in zip(found, values, wavenumbers, strict=True):
        for kind, first in enumerate(firsts):
            alike = kinds.ravel() == kind
            grids = np.meshgrid(*(along[first] for along in offsets[:dimensions]), indexing="ij")
            in_cells = np.stack(grids, axis=-1).reshape(-1, dimensions)
            nearness = np.exp(-(in_cells**2).sum(axis=1) / (2 * _WIDTH**2))
            weights = trust[alike].reshape(-1, len(in_cells)) * nearness
            places = in_cells * widths[first, :dimensions] / cells[first]
            solutions = _solutions(places, complex(square * cells[first] ** 2))
            row[alike] = _fit_alike(weights, own[alike].reshape(weights.shape), solutions, stiffness[alike])
    return found
