"""The faces of a lattice that a sheet cuts, from its signed distance at their corners.

A face's corners go round it, and side n joins corner n to the next.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.components import other_axes
from parfdtd.discretize.media.sheets.lattice import Lattice, find
from parfdtd.discretize.media.sheets.rims import Contact
from parfdtd.geometry.distance import Nearness

_CORNERS = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
_STARTS = [0, 1, 3, 0]  # the lower corner of each side
SENSES = np.array([1, 1, -1, -1])  # of the sides, in the circulation
_ROUNDING = 1e-9  # of a cell
_LEAST = 1e-6  # of a face's part of a sheet, relative to a whole one
_SLIVER = 2e-3  # of a face, by which a film that ends on a node may seem to pass it
_STEEPEST = 1.5  # slope of a distance. A steeper one has jumped between two parts of an open surface
_WIDEST_PATCH = 2  # cells


def side_axes(normal: int) -> np.ndarray:
    return np.tile(other_axes(normal), 2)


def corner_offsets(lattice: Lattice, normal: int) -> np.ndarray:
    return _CORNERS @ lattice.steps[list(other_axes(normal))]


def side_offsets(lattice: Lattice, normal: int) -> np.ndarray:
    return corner_offsets(lattice, normal)[_STARTS]


def side_senses(lattice: Lattice, normal: int) -> np.ndarray:
    """Zero for two sides that are the same edge, as they are in a 2D model's upright faces."""
    return SENSES * (side_axes(normal)[::-1] < lattice.mesh.dimensions)


class Located(NamedTuple):
    """The nodes near a film, in the order of their keys."""

    nodes: np.ndarray
    near: Nearness
    contacts: np.ndarray  # of the nearest rim
    setback: float  # of a free rim, in cells
    cell: float  # the longest side of any
    contrast: float  # the ε or μ above the film, over that below


class CutFaces(NamedTuple):
    """Those with one normal. A *fraction* is the part above the sheet."""

    nodes: np.ndarray  # (n, 3): the lowest corners
    corners: np.ndarray  # (n, 4): their places among the nodes that were located
    sides: np.ndarray  # (n, 4) fractions
    drops: np.ndarray  # (n, 4): the fractions of the sides' voltages, which differ from those on a substrate
    area: np.ndarray  # its fraction
    slopes: np.ndarray  # (n, 2): the normal's components along the first two sides
    heights: np.ndarray  # (n, 4): of the sides' middles
    lengths: np.ndarray  # (n, 4): of the sides
    depth: np.ndarray  # of the face's slab
    chord: np.ndarray
    coverage: np.ndarray  # the part of the sheet's patch in the slab that lies within the rim
    crossing: np.ndarray  # the square of the cosine between the chord and the rim's normal
    is_free: np.ndarray  # whether that rim touches nothing
    splits: np.ndarray  # (n, 4): f (1 - f), which weighs the difference on each side
    shared: np.ndarray  # whether the sheet runs along a side, so that the face beyond takes half of it

    @property
    def sine(self) -> np.ndarray:
        """Of the angle between its normal and the sheet's."""
        return np.minimum(np.hypot(*self.slopes.T), 1)

    @property
    def conductance(self) -> np.ndarray:
        """The jump is one component of the current, so the area of the sheet is weighted by the square of the sine."""
        return self.chord * self.depth * self.sine * self.coverage / (1 + self.shared)

    def take(self, chosen: np.ndarray) -> "CutFaces":
        return CutFaces(*(values[chosen] for values in self))


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below == 0, 1, below)


def _area_above(heights: np.ndarray) -> np.ndarray:
    """By four triangles about the middle, which is exact for a plane."""
    middle = np.broadcast_to(heights.mean(axis=1, keepdims=True), heights.shape)
    low, mid, high = np.sort([heights, np.roll(heights, -1, axis=1), middle], axis=0)
    tip_above = _ratio(high, high - mid) * _ratio(high, high - low)
    tip_below = _ratio(low, low - mid) * _ratio(low, low - high)
    return np.select([low > 0, high < 0, mid < 0], [1, 0, tip_above], 1 - tip_below).mean(axis=1)


def _part_inside(inset: np.ndarray, one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """Of a parallelogram, along whose sides the inset changes by so much. `inset` is at its middle."""
    wide, narrow = np.maximum(one, two), np.minimum(one, two)
    reach = np.maximum((wide + narrow) / 2 - abs(inset), 0)
    lesser = np.where(reach < narrow, _ratio(reach**2, 2 * wide * narrow), _ratio(reach - narrow / 2, wide))
    return np.where(inset > 0, 1 - lesser, lesser)


def cut_faces(lattice: Lattice, located: Located, level: float, normal: int) -> CutFaces:
    """Of the sheet at a height."""
    nodes, near = located.nodes, located.near
    widths, lengths = lattice.widths(nodes), lattice.lengths(nodes)
    dimensions = lattice.mesh.dimensions
    size = widths[:, :dimensions].max(axis=1)
    at_nodes = near.height - level
    at_nodes[abs(at_nodes) < _ROUNDING * size] = 0
    axes = side_axes(normal)
    lowest = np.flatnonzero(abs(at_nodes) <= _STEEPEST * np.linalg.norm(lengths[:, :dimensions], axis=1))
    corners = find(lattice.keys(nodes), lattice.keys(nodes[lowest, None] + corner_offsets(lattice, normal)))
    heights = at_nodes[corners]
    least, most = heights.min(axis=1), heights.max(axis=1)
    is_smooth = abs(heights - np.roll(heights, -1, axis=1)) <= _STEEPEST * lengths[lowest][:, axes]
    cut = (corners >= 0).all(axis=1) & (least <= 0) & (most >= 0) & (least < most) & is_smooth.all(axis=1)
    lowest, corners, heights, least, most = (values[cut] for values in (lowest, corners, heights, least, most))
    lengths, size = lengths[lowest][:, axes], size[lowest]

    # A corner on the sheet counts as across it from the others.
    heights = np.where(heights == 0, np.where(least < 0, 1e-30, -1e-30)[:, None] * size[:, None], heights)
    following = np.roll(heights, -1, axis=1)
    crosses = (heights > 0) != (following > 0)
    sides = np.where(crosses, _ratio(np.maximum(heights, following), abs(heights - following)), heights > 0)
    rises = (following - heights) * SENSES / lengths
    runs = (sides[:, :2] - sides[:, 2:]) * lengths[:, :2]
    chord = np.hypot(*runs.T)
    slopes = (rises[:, :2] + rises[:, 2:]) / 2

    insets = near.inset[corners]
    at_sheet = insets + (np.roll(insets, -1, axis=1) - insets) * _ratio(heights, heights - following)
    inner, outer = np.where(crosses, at_sheet, -np.inf).max(axis=1), np.where(crosses, at_sheet, np.inf).min(axis=1)
    crossing = np.minimum(_ratio(inner - outer, chord), 1) ** 2 if normal < dimensions else np.ones(len(chord))
    depth = widths[lowest, normal]
    breadth = np.minimum(depth / np.maximum(np.hypot(*slopes.T), _ROUNDING), _WIDEST_PATCH * size)
    if axes[0] >= dimensions or axes[1] >= dimensions:
        crossing[:] = 0
    contacts = located.contacts[corners]
    contact = contacts.max(axis=1, initial=0)
    setback = (
        (contact == Contact.FREE) * located.setback * crossing * _ratio(np.hypot(*(runs * lengths[:, :2]).T), chord)
    )
    coverage = _part_inside((inner + outer) / 2 - setback, inner - outer, breadth * np.sqrt(1 - crossing))
    # A current that flows on into a solid meets no more than a whole face's impedance.
    coverage += (contact == Contact.SOLID) * (coverage > _SLIVER) * crossing * (1 - coverage)
    # The differences hold the sheet's own charges. At a joint they would be in series with its current, like a slit.
    is_at_joint = np.maximum(contacts, np.roll(contacts, -1, axis=1)) != Contact.FREE
    splits = sides * (1 - sides) * np.where(is_at_joint, np.clip(at_sheet / located.cell - 1, 0, 1), 1)
    # As far as a side is normal to the sheet, its two parts are in series.
    across = np.minimum(rises**2, 1)
    crosswise = sides + (1 - sides) * located.contrast
    drops = sides + across * sides * (1 / crosswise - 1)
    splits *= 1 + across * ((1 + located.contrast) / (2 * crosswise) - 1)
    faces = CutFaces(
        nodes[lowest],
        corners,
        sides,
        drops,
        _area_above(heights),
        slopes,
        level + (heights + following) / 2,
        lengths,
        depth,
        chord,
        coverage,
        crossing,
        contact == Contact.FREE,
        splits,
        (least == 0) | (most == 0),
    )
    return faces.take(faces.conductance > _LEAST * depth * lengths[:, :2].prod(axis=1) / size)
