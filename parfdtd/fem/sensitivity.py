"""How far the mesh's error in the wavenumber moves a solution. A sharp resonance multiplies it by twice its Q."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from parfdtd.fem.space import Space
from parfdtd.fem.triangulation import cross

Steps = TypeVar("Steps", float, np.ndarray)


def slip(order: int, step: Steps) -> Steps:
    """The relative error of a wavenumber, on elements that are `step` radians long."""
    return step**2 / 32 if order == 1 else step**4 / 2500


def sensitivity(
    space: Space,
    k: float,
    alpha: np.ndarray,
    beta: np.ndarray,
    values: np.ndarray,
    respond: Callable[[np.ndarray], np.ndarray],
) -> float:
    """The RMS change of `values` within the bounds, over their own RMS, if each element's wavenumber were put right.

    `respond` solves the same equations for another load.
    """
    corners = space.positions[space.nodes[:, :3]]
    low, high = space.domain.plan.bounds
    middles = corners.mean(axis=1)
    areas = abs(cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])) / 2
    areas *= ((middles >= low) & (middles <= high)).all(axis=1)
    steps = k * np.sqrt(abs(beta / alpha)[space.materials] * areas * 4 / np.sqrt(3))
    # A quadrature on the sides' middles for quadratic elements, and on the corners for linear ones.
    nodes = space.nodes[:, -3:]
    load = np.zeros(len(values), complex)
    weights = 2 * slip(space.order, steps) * k**2 * beta[space.materials] * areas / 3
    np.add.at(load, nodes, weights[:, None] * values[nodes])
    change, whole = (np.linalg.norm(np.sqrt(areas)[:, None] * u[nodes]) for u in (respond(load), values))
    return float(change / whole) if whole else 0.0
