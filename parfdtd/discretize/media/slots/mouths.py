"""How the grid sees a slot's mouth: as filaments of magnetic current that run beside it, half a cell out.

A filament adds the slot's voltage to the circulation around each face that it passes through. It is unbroken, so it
leaves magnetic charge only where the voltage changes. The grid then holds the field beyond some *radius* of the mouth,
and the slot's own circuit holds the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.slots.stations import indices_of

_FILAMENTS = 8
_STANDOFF = 0.49  # cells. Any further, and they would pass through faces that do not touch the nearest node
_REACH = 0.999  # cells from a node, within which they are kept
_DIGITS = 9  # so that a point in one of the grid's planes is in it exactly, as its periodic image is
# A source on a lattice is at the potential that a continuum has at this share of a cell's diagonal from it, as in
# Peaceman, "Interpretation of well-block pressures in numerical reservoir simulation with nonsquare grid blocks".
_OWN_RADIUS = math.exp(-np.euler_gamma) / 4
_WINDOW = 4.0  # cells along a slot, over which sources are summed
_SAMPLES = 161  # in a quadrature over it
_SAME = 0.25  # cells, within which two sources are on one face


class Mouth(NamedTuple):
    """A line of points on the metal. Each stretch between two has the voltage of one of the slot's nodes."""

    points: np.ndarray  # (n + 1, 3). In 2D they are a unit of length apart, along z
    outward: np.ndarray
    across: np.ndarray
    nodes: np.ndarray  # (n,)


class Crossings(NamedTuple):
    """Of faces, by filaments."""

    stretches: np.ndarray
    cells: np.ndarray  # (n, 3)
    axes: np.ndarray
    counts: np.ndarray  # the share of the voltage, with the sign of the filament's direction
    vertices: np.ndarray  # (filament, point, 3): fractional indices of the whole filaments


def crossings_of(mouth: Mouth, homes: np.ndarray, sizes: np.ndarray, mesh: Mesh) -> Crossings:
    """`homes` (stretch, 3) are the grid's nodes that the faces must touch. `sizes` are a cell's."""
    angles = np.pi * (np.arange(_FILAMENTS) + 0.5)[:, None, None] / _FILAMENTS
    spokes = np.cos(angles) * mouth.across + np.sin(angles) * mouth.outward
    offsets = _STANDOFF * spokes / np.linalg.norm(spokes / sizes, axis=2, keepdims=True)
    points = indices_of(mouth.points + offsets, mesh).round(_DIGITS)  # (filament, point, axis)
    before, after = np.vstack([homes[:1], homes]), np.vstack([homes, homes[-1:]])
    points = np.clip(points, np.maximum(before, after) - _REACH, np.minimum(before, after) + _REACH)
    if mesh.dimensions == 2:
        points[:, :, 2] = np.sign(mouth.points[:, 2]) / 2
    starts, stops = points[:, :-1] - homes, points[:, 1:] - homes
    filaments, stretches, axes = np.nonzero((starts > 0) != (stops > 0))
    starts, steps = starts[filaments, stretches], (stops - starts)[filaments, stretches]
    along = np.arange(len(axes)), axes
    offsets = starts - steps * (starts[along] / steps[along])[:, None]
    offsets[along] = 0
    cells = homes[stretches] - (offsets < 0)
    return Crossings(stretches, cells, axes, np.sign(steps[along]) / _FILAMENTS, points)


class _Sources(NamedTuple):
    """At places in a frame that follows the mouth: across it, out from it, and along it."""

    stretches: np.ndarray
    places: np.ndarray
    strengths: np.ndarray  # (source, component): a vector's in that frame, or a scalar. They are lengths


def _sources(mouth: Mouth, crossings: Crossings, sizes: np.ndarray, mesh: Mesh) -> tuple[list[_Sources], np.ndarray]:
    """The currents on the faces, and the charges in the cells where the voltage steps; and the junctions' distances."""
    middles, outward, across = ((vectors[:-1] + vectors[1:]) / 2 for vectors in mouth[:3])
    frames = np.stack([across, outward, np.cross(across, outward)], axis=1)
    frames /= np.linalg.norm(frames, axis=2, keepdims=True)
    steps = np.diff(mouth.points, axis=0)
    frames[:, 2] *= np.sign((frames[:, 2] * steps).sum(axis=1, keepdims=True))
    lengths = np.linalg.norm(steps, axis=1) if mesh.dimensions == 3 else sizes[2:]
    distances = np.append(0, np.cumsum(lengths))

    def placed(stretches: np.ndarray, cells: np.ndarray, normals: np.ndarray) -> np.ndarray:
        centers = np.zeros(cells.shape)
        for axis, line in enumerate(mesh.lines):
            centers[:, axis] = np.where(normals == axis, *(line.position(cells[:, axis], own) for own in (False, True)))
        places = (frames[stretches] * (centers - middles[stretches])[:, None]).sum(axis=2)
        places[:, 2] += (distances[:-1] + lengths / 2)[stretches]
        return places

    own, axes = crossings.stretches, crossings.axes
    currents = _Sources(
        own, placed(own, crossings.cells, axes), (crossings.counts * sizes[axes])[:, None] * frames[own, :, axes]
    )
    if mesh.dimensions == 2:
        return [currents, currents], distances
    cells = np.floor(np.concatenate([crossings.vertices[:, :-1], crossings.vertices[:, 1:]])).astype(int).reshape(-1, 3)
    own = np.tile(np.arange(len(lengths)), 2 * _FILAMENTS)
    charges = _Sources(own, placed(own, cells, np.full(len(own), -1)), lengths[own, None] / (2 * _FILAMENTS))
    return [currents, charges], distances


def _window(distances: np.ndarray) -> np.ndarray:
    return np.exp(-((distances / _WINDOW) ** 4))


def _radii(
    sources: _Sources, distances: np.ndarray, sizes: np.ndarray, axes: np.ndarray, is_endless: bool
) -> np.ndarray:
    """Those of a smooth line with the same energy, when only pairs of points within a window along it count.

    `axes` are those that the stretches follow most. A line that `is_endless` repeats itself.
    """
    lengths = np.diff(distances)
    cell = sizes.max()
    count = math.ceil(2 * _WINDOW * cell / distances[-1]) if is_endless else 0
    repeats = np.arange(-count, count + 1) * distances[-1]
    places = (sources.places + repeats[:, None, None] * [0, 0, 1]).reshape(-1, 3)
    strengths = np.tile(sources.strengths, (len(repeats), 1))
    images = strengths * ([1, -1, 1] if strengths.shape[1] > 1 else 1)
    extent = distances[0] + repeats[0], distances[-1] + repeats[-1]
    reference = cell / 2
    excess = np.zeros(len(lengths))
    for n, length in enumerate(lengths):
        # A source's own term makes a straight line of them exact.
        lattice = _OWN_RADIUS * np.linalg.norm(np.delete(sizes, axes[n]))
        own_term = 2 * (math.log(2 * sizes[axes[n]] / lattice) - np.euler_gamma) / sizes[axes[n]]
        own = sources.stretches == n
        near = abs(places[:, 2] - distances[n] - length / 2) < 2 * _WINDOW * cell
        across, outward, along = (sources.places[own, None] - places[near]).transpose(2, 0, 1)
        heights = np.maximum(0, sources.places[own, 1, None] + places[near, 1])
        apart = np.sqrt(across**2 + outward**2 + along**2)
        direct = np.where(apart < _SAME * sizes.min(), own_term, 1 / np.maximum(apart, _SAME * sizes.min()))
        mirrored = np.minimum(1 / np.sqrt(across**2 + heights**2 + along**2 + lattice**2), max(own_term, 1 / cell))
        pairs = [(sources.strengths[own, None] * others[near]).sum(axis=2) for others in (strengths, images)]
        energy = (_window(along / cell) * (direct * pairs[0] + mirrored * pairs[1])).sum() / 2

        offsets = np.linspace(-2 * _WINDOW, 2 * _WINDOW, _SAMPLES) * cell
        overlaps = np.diff(np.clip(distances[n : n + 2, None] + offsets, *extent), axis=0)[0]
        excess[n] = energy - np.trapezoid(overlaps * _window(offsets / cell) / np.hypot(offsets, reference), offsets)
    middles = distances[:-1] + lengths / 2
    weights = _window(2 * (middles[:, None] - middles + repeats[:, None, None]) / cell).sum(axis=0)
    return reference * np.exp(-(weights * excess).sum(axis=1) / (2 * (weights * lengths).sum(axis=1)))


def radii_of(mouth: Mouth, crossings: Crossings, sizes: np.ndarray, mesh: Mesh, is_endless: bool) -> np.ndarray:
    """(Half, stretch): beyond which the grid holds the electric field, and the magnetic. They allow for the images."""
    if mesh.dimensions == 2:
        sizes = np.append(sizes[:2], sizes[:2].max())
    sources, distances = _sources(mouth, crossings, sizes, mesh)
    steps = abs(np.diff(mouth.points, axis=0)) / sizes
    axes = (steps > steps.max(axis=1, keepdims=True) * (1 - 10.0**-_DIGITS)).argmax(axis=1)
    return np.array([_radii(own, distances, sizes, axes, is_endless) for own in sources])
