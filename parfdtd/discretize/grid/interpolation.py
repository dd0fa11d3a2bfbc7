"""Weights that carry a field between the staggered grid and any position or time.

They are cubic, except within two cells of an interface. A cubic would ring across a jump, so there they are linear.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.geometry.solids import Scene
from parfdtd.model.grid import SNAP


class Stencil(NamedTuple):
    """Along one axis, each as (position, 4)."""

    indices: np.ndarray
    cubic: np.ndarray
    linear: np.ndarray


def lagrange(samples: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The weights of (n, m) sample positions. A sample that `at` misses only by rounding takes all the weight."""
    offsets = at[:, None] - samples
    weights = np.ones(samples.shape)
    for m in range(samples.shape[1]):
        for other in range(samples.shape[1]):
            if other != m:
                weights[:, m] *= offsets[:, other] / (samples[:, m] - samples[:, other])
    hit = abs(offsets) <= SNAP * (samples[:, 1:2] - samples[:, :1])
    return np.where(hit.any(axis=1, keepdims=True), hit, weights)


def even_cubic(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For samples at the whole numbers: the first of four around each position, and their (n, 4) weights."""
    below = np.floor(at + 1e-9)
    x = at - below
    weights = [-x * (x - 1) * (x - 2) / 6, (x * x - 1) * (x - 2) / 2, -x * (x + 1) * (x - 2) / 2, x * (x * x - 1) / 6]
    return below.astype(np.int32) - 1, np.stack(weights, axis=-1)


def stencil(line: Line, positions: np.ndarray, staggered: bool) -> Stencil:
    around = line.index_below(positions, staggered)[:, None] + np.arange(-1, 3)
    samples = line.position(around, staggered)
    indices, signs = line.fold(around, staggered)
    cubic = lagrange(samples, positions) * signs
    linear = np.pad(lagrange(samples[:, 1:3], positions), ((0, 0), (1, 1))) * signs
    # An entry with no weight points at one that is read anyway.
    heaviest = np.take_along_axis(indices, abs(cubic).argmax(axis=1)[:, None], axis=1)
    return Stencil(np.minimum(np.where(cubic == 0, heaviest, indices), line.size - 1), cubic, linear)


def sideways(line: Line, position: float, staggered: bool, side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Extrapolates from two samples below (-1) or above (1): a stencil's indices and weights, and the span read."""
    ends = line.cell(line.index_below(np.array([position]), staggered) + np.arange(-2, 4), staggered)
    clear = np.flatnonzero(side * (ends[int(side < 0)] - position) >= -SNAP * line.finest)
    pair = line.index_below(np.array([position]), staggered) - 2 + (clear[:2] if side > 0 else clear[-2:])
    indices, signs = line.fold(pair, staggered)
    weights = lagrange(line.position(pair, staggered)[None], np.array([position]))[0] * signs
    span = np.sort([position + side * SNAP * line.finest, line.cell(pair, staggered)[int(side > 0), int(side > 0)]])
    return np.minimum(indices, line.size - 1)[[0, 0, 1, 1]], np.pad(weights, 1), span


def near_interface(scene: Scene, mesh: Mesh, positions: Sequence[np.ndarray]) -> np.ndarray:
    """For all combinations of the positions along each axis, as (x, y, z)."""
    ends = []
    for line, along in zip(mesh.lines, positions, strict=True):
        ends.append(along + (2 - 1e-3) * line.width_at(along) * np.array([[-1], [1]]))
    raster = Raster(scene, ends)
    near = np.zeros(raster.shape, bool)
    near.flat[raster.cut] = True
    return near
