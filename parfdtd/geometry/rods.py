"""Meshes that are as slender as wires."""

from typing import NamedTuple

import numpy as np

_SLENDEREST = 8  # lengths over widths, below which a body is no rod
_ALIKE = 0.05  # of its area, by which a rod may differ from a prism
_PANELS = 96  # around a section


class Rod(NamedTuple):
    ends: np.ndarray  # (2, 3)
    radius: float  # of the round wire that has the same capacitance and inductance
    width: float  # the greatest across it


def _areas(corners: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2


def _capacity(outline: np.ndarray) -> tuple[float, np.ndarray]:
    """A closed (n, 2) outline's logarithmic capacity, and the centre of the charge that it holds."""
    arcs = np.append(0, np.cumsum(np.linalg.norm(np.diff(outline, axis=0), axis=1)))
    middles = (np.arange(_PANELS) + 0.5) * arcs[-1] / _PANELS
    points = np.transpose([np.interp(middles, arcs, along) for along in outline.T])
    # A row of line charges stands for a surface if each has a radius of their pitch over 2 pi.
    logarithms = np.log(
        np.maximum(np.linalg.norm(points[:, None] - points, axis=2) / arcs[-1], 1 / (2 * np.pi * _PANELS))
    )
    charges = np.linalg.lstsq(logarithms, np.ones(_PANELS))[0]
    return float(arcs[-1] * np.exp(1 / charges.sum())), charges @ points / charges.sum()


def straight_rod(corners: np.ndarray, windings: np.ndarray) -> Rod | None:
    """If some (triangle, corner, axis) are a slender prism with a convex section. A sheet has a winding of 0."""
    from scipy.spatial import ConvexHull

    vertices = np.unique(corners.reshape(-1, 3), axis=0)
    middle = vertices.mean(axis=0)
    frame = np.linalg.eigh(np.cov(vertices.T))[1].T[::-1]
    along, *across = frame @ (vertices - middle).T
    section = np.transpose(across)
    length, width = np.ptp(along), np.ptp(section, axis=0).max()
    if not length > _SLENDEREST * width > 0:
        return None
    hull = ConvexHull(np.vstack([section, 1e-9 * width * np.eye(2)]))
    if abs(_areas(corners) @ (2 - windings) / (hull.area * length + 2 * hull.volume) - 1) > _ALIKE:
        return None
    radius, centre = _capacity(hull.points[np.append(hull.vertices, hull.vertices[0])])
    return Rod(middle + centre @ frame[1:] + np.outer([along.min(), along.max()], frame[0]), radius, float(width))


def girth_radius(corners: np.ndarray) -> float:
    """A closed mesh's area over twice its whole mean curvature: a wire's radius, or about a plate's half width."""
    _, numbers = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    numbers = numbers.reshape(-1, 3)
    edges = np.sort(np.stack([numbers, np.roll(numbers, -1, axis=1)], axis=2).reshape(-1, 2), axis=1)
    order = np.lexsort(edges.T)
    shared = np.flatnonzero((edges[order[1:]] == edges[order[:-1]]).all(axis=1))
    one, two = order[shared], order[shared + 1]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    sides = (np.roll(corners, -1, axis=1) - corners).reshape(-1, 3)[one]
    lengths = np.linalg.norm(sides, axis=1)
    sines = (np.cross(normals[one // 3], normals[two // 3]) * sides).sum(axis=1)
    bends = np.arctan2(sines, lengths * (normals[one // 3] * normals[two // 3]).sum(axis=1))
    return float(_areas(corners).sum() / (lengths @ bends)) if lengths @ bends > 0 else np.inf
