"""Where a current that flows toward a film's rim ends on the grid.

It ends on charges, which crowd more closely than the grid can hold. So the rim would seem further out than it is. By
the method of Wiener and Hopf, a half-plane seems from afar to end short of its rim by

    1/π ∫ ln K(k) / k² dk

where K is the factor by which its own charges weaken a static field along it that has the wavenumber k. On the grid
the integral ends at π, and has 2 sin(k / 2) for k. The difference between the two is the *setback*. It rises with the
film's strength, to 0.354 for a perfect conductor. Lengths are in cells, and ε is relative to the surroundings'.
"""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_POWER = 4  # of the variable of integration, which crowds the points toward the logarithms at 0 and at infinity
_NODES = np.arange(-3.0, 4)  # across the film
_THINNEST, _THICKEST = 1e-6, 2
_WEAKEST, _STRONGEST = 1e-3, 1e3  # beyond which nothing changes
_LEAST_WAVENUMBER = 2e-3  # below which the two kernels hardly differ, and their rounding would count


class Contact(IntEnum):
    """What a rim touches. Unless it is free, its current flows on and leaves no charges."""

    FREE = 0
    FILM = 1
    SOLID = 2


class Rim(NamedTuple):
    setback: float
    elastance: float  # in series with the film in the last cell, which makes its effect linear in the part covered


def hat_integral(ends: np.ndarray, below: np.ndarray | float, above: np.ndarray | float) -> np.ndarray:
    """From 0, of the function that falls linearly from 1 there to nothing at -`below` and at `above`."""
    held = np.clip(ends, -below, above)
    return held - held * abs(held) / (2 * np.where(held < 0, below, above))


def _true_kernel(k: np.ndarray, susceptibility: float, thickness: float) -> np.ndarray:
    chi, half = susceptibility / thickness, k * thickness / 2
    return (1 + chi) / (1 + chi * np.tanh(half) / (half * (1 + (1 + chi) * np.tanh(half))))


def _grid_kernel(squares: np.ndarray, susceptibility: float, thickness: float) -> np.ndarray:
    """At squares of the grid's wavenumber, for a film that is centred on a node and shared linearly."""

    def shares(places: np.ndarray) -> np.ndarray:
        return hat_integral(thickness / 2 - places, 1, 1) - hat_integral(-thickness / 2 - places, 1, 1)

    along = shares(_NODES) * susceptibility / thickness
    across = 1 / (1 - shares(_NODES[1:] - 1 / 2) * susceptibility / (thickness + susceptibility))
    differences = np.diff(np.eye(len(_NODES)), axis=0)
    beyond = np.sqrt(squares + squares**2 / 4) - squares / 2  # the capacitance of the rest of the grid
    diagonal = np.outer(squares, 1 + along) + np.outer(beyond, abs(_NODES) == _NODES[-1])
    operator = differences.T * across @ differences + diagonal[:, None] * np.eye(len(_NODES))
    potentials = np.linalg.solve(operator, along[None, :, None])[..., 0]
    return np.asarray(susceptibility / (susceptibility - squares * (potentials * along).sum(axis=1)))


@lru_cache(maxsize=256)
def rim_of_film(susceptibility: float, thickness: float) -> Rim:
    """The `susceptibility` is the size of (ε - 1) d."""
    susceptibility = float(np.clip(susceptibility, _WEAKEST, _STRONGEST))
    thickness = float(np.clip(thickness, _THINNEST, _THICKEST))
    parts = ((_ROOTS + 1) / 2) ** _POWER
    weights = _WEIGHTS * _POWER * parts / (_ROOTS + 1)
    k = np.pi * parts
    squares = (2 * np.sin(k / 2)) ** 2
    on_grid = np.log(_grid_kernel(squares, susceptibility, thickness))
    within, beyond = (np.log(_true_kernel(own, susceptibility, thickness)) for own in (k, np.pi / parts))
    setback = weights @ ((within / k**2 - on_grid / squares) * (k > _LEAST_WAVENUMBER) + beyond / np.pi**2)
    return Rim(max(0.0, float(setback)), float(np.expm1(weights @ on_grid) / susceptibility))
