"""The films in a window of the grid: their smear, their jumps, and the network that those make."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.network import Network, Part, extra_tags
from parfdtd.discretize.media.sheets.cut_faces import Located, cut_faces, side_axes, side_offsets, side_senses
from parfdtd.discretize.media.sheets.films import Ply, Response
from parfdtd.discretize.media.sheets.impedance import Laws, instant_constant
from parfdtd.discretize.media.sheets.jumps import Jumps, jumps_in, loan_of
from parfdtd.discretize.media.sheets.lattice import Lattice, find
from parfdtd.discretize.media.sheets.rims import Contact, hat_integral
from parfdtd.discretize.media.sheets.stiffness import Slowness, added_masses
from parfdtd.engine.extras import Extras, Values, field_tag

# Nodes around a window. A jump's mass depends on its cells, their edges' slowing, and so the faces around those.
_MARGIN = 4
_REACH = 2.5  # cells from a film, within which nodes are located: a face's diagonal, and its patch beyond a rim
_STEEPEST = 1.5
_LEAST_SHARE = 1e-12
_MOST_TAKEN = 0.99  # of an edge's 1/ε, where films overlap
_LEAST_SPLIT = 1e-9
_LEAST_KEPT = 0.5  # of a sheet, for which its mass is raised. With more mass it could resonate in the band
_STAGGERING = 7  # the bits of a tag


class Share(NamedTuple):
    """A ply's part of some edges of one field."""

    response: Response
    ply: Ply
    cells: np.ndarray
    fractions: np.ndarray


class Touched(NamedTuple):
    """The values of one field that films change."""

    keys: np.ndarray  # ascending
    cells: np.ndarray
    factors: np.ndarray  # of their gains
    slowness: Slowness


class Law(NamedTuple):
    """What a sheet's jumps were given; see `impedance`."""

    jumps: Jumps
    values: Values
    laws: Laws


def holds(window: np.ndarray, cells: np.ndarray, margin: int = 0) -> np.ndarray:
    return ((cells >= window[:, 0] - margin) & (cells <= window[:, 1] + margin)).all(axis=1)


def _smear(lattice: Lattice, response: Response, located: Located, axis: int) -> Iterator[Share]:
    """A ply is divided linearly between the nearest edges along the axis that crosses it most steeply. So it keeps
    both its amount and its place.
    """
    nodes, near = located.nodes, located.near
    field = lattice.edge_field(axis)
    upper = find(lattice.keys(nodes), lattice.keys(nodes + lattice.steps[axis]))
    is_smooth = abs(near.height[upper] - near.height) <= _STEEPEST * lattice.lengths(nodes)[:, axis]
    lower = np.flatnonzero((upper >= 0) & is_smooth)
    nodes, upper = nodes[lower], upper[lower]
    height, inset = ((values[lower] + values[upper]) / 2 for values in (near.height, near.inset))
    is_free = np.maximum(located.contacts[lower], located.contacts[upper]) == Contact.FREE
    inset -= is_free * located.setback * (near.inset[upper] - near.inset[lower]) ** 2 / lattice.lengths(nodes)[:, axis]
    normal = near.normal[lower] + near.normal[upper]
    normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), np.finfo(float).eps)

    # Along each axis: the value's own width, and the distances to the next ones below and above.
    is_along = np.arange(3) == axis
    own = np.where(is_along, lattice.lengths(nodes), lattice.widths(nodes))
    diagonal = lattice.steps.sum(axis=0)
    below = np.where(is_along, lattice.widths(nodes), lattice.lengths(nodes - diagonal))
    above = np.where(is_along, lattice.widths(nodes + diagonal), lattice.lengths(nodes))
    steepest = abs(normal * own).argmax(axis=1)[:, None]
    slope, width, below, above = (np.take_along_axis(v, steepest, axis=1)[:, 0] for v in (normal, own, below, above))
    slope = np.where(slope == 0, np.finfo(float).eps, slope)
    coverage = np.clip(1 / 2 + inset / (abs(slope) * width), 0, 1)
    for ply in response.plies:
        first, last = (hat_integral((end - height) / slope, below, above) for end in ply[:2])
        fractions = abs(last - first) / width * coverage
        kept = fractions > _LEAST_SHARE
        yield Share(response, ply, lattice.edge_cells(nodes[kept], field.axis), fractions[kept])


class Patch:
    """Its values are right within a (3, 2) `window` of first and last indices, and the same in any window."""

    def __init__(
        self, responses: Sequence[Response], mesh: Mesh, fields: Sequence[Component], window: np.ndarray, step: float
    ) -> None:
        self._lattices = [Lattice(mesh, half) for half in Half]
        self._fields = fields
        self._step = step
        self.window = window
        self.shares: dict[int, list[Share]] = {field: [] for field in fields}
        self._jumps: list[list[Jumps]] = [[] for _ in Half]
        serial = 0
        for response in responses:
            self._add(response, serial)
            serial += len(response.sheets)
        self._touched: dict[int, Touched] = {}

    def _add(self, response: Response, first_serial: int) -> None:
        lattice, film = self._lattices[response.half], response.film
        window = self.window + np.outer(lattice.steps.sum(axis=0), [-_MARGIN, _MARGIN])
        reach = max(map(abs, film.ends)) + _REACH * film.widest
        nodes = lattice.nodes_within(reach, film.outline.clearance, window)
        if not len(nodes):
            return
        points = lattice.positions(nodes)
        near = film.locate(points)
        located = Located(
            nodes, near, film.contacts(points, near), response.rim.setback, film.widest, response.contrast
        )
        for axis in range(3):
            if (field := lattice.edge_field(axis)) in self._fields:
                self.shares[field] += _smear(lattice, response, located, axis)
        for serial, sheet in enumerate(response.sheets, first_serial):
            normals = [normal for normal in range(3) if lattice.face_field(normal) in self._fields]
            found = [cut_faces(lattice, located, sheet.height, normal) for normal in normals]
            corners = np.unique(np.concatenate([faces.corners for faces in found]))
            from_metal = np.zeros(len(nodes))
            from_metal[corners] = film.from_metal(points[corners])
            for normal, faces in zip(normals, found, strict=True):
                if len(faces.nodes):
                    at_corners = near.normal[faces.corners], from_metal[faces.corners]
                    self._jumps[response.half].append(
                        jumps_in(lattice, response, sheet, serial, normal, faces, *at_corners)
                    )

    def _sides(self, jumps: Jumps) -> Iterator[tuple[int, Component, np.ndarray]]:
        """Each side that is linked, with its field and its cells."""
        lattice, normal = self._lattices[jumps.response.half], jumps.normal
        for side in np.flatnonzero(side_senses(lattice, normal)).tolist():
            axis = side_axes(normal)[side]
            nodes = jumps.faces.nodes + side_offsets(lattice, normal)[side]
            yield side, lattice.edge_field(axis), lattice.edge_cells(nodes, axis)

    def touched(self, field: int) -> Touched:
        if field not in self._touched:
            self._touched[field] = self._gathered(Component(field))
        return self._touched[field]

    def _gathered(self, field: Component) -> Touched:
        # Cells, and what is added there: to the part of 1/ε that a factor takes, that a mixture takes, and the slowing.
        parts = [(np.zeros((0, 3), int), 0, np.zeros(0))]
        for response, ply, cells, fractions in self.shares.get(field, ()):
            if response.mixes:
                parts.append((cells, 1, fractions * (1 - 1 / instant_constant(ply.material, field.half))))
            else:
                parts.append((cells, 0, fractions * response.strength(ply).real))
        for jumps in self._jumps[field.half]:
            parts += [(cells, 2, jumps.slowing[:, side]) for side, own, cells in self._sides(jumps) if own == field]
        cells = np.concatenate([own for own, _, _ in parts])
        kinds = np.concatenate([np.full(len(own), kind) for own, kind, _ in parts])
        keys, first, rows = np.unique(self._lattices[0].keys(cells), return_index=True, return_inverse=True)
        sums = np.bincount(3 * rows + kinds, np.concatenate([own for *_, own in parts]), 3 * len(keys))
        by_factor, by_mixture, slowing = sums.reshape(-1, 3).T
        factors = (1 - np.minimum(by_factor, _MOST_TAKEN)) / (1 + slowing)
        least = 1 / (factors * (1 - np.minimum(by_mixture, _MOST_TAKEN) / np.maximum(1, self._mixed(field, keys))))
        return Touched(keys, cells[first], factors, Slowness(least, slowing))

    def _mixed(self, field: Component, keys: np.ndarray) -> np.ndarray:
        """The shares that are mixed in. Where films overlap they may add up to more than a cell."""
        total = np.zeros(len(keys))
        for share in self.shares.get(field, ()):
            total[find(keys, self._lattices[0].keys(share.cells))] += share.fractions * share.response.mixes
        return total

    def slowness(self, field: int, cells: np.ndarray) -> Slowness:
        touched = self.touched(field)
        places = find(touched.keys, self._lattices[0].keys(cells))
        return Slowness(np.append(touched.slowness.least, 1)[places], np.append(touched.slowness.slowing, 0)[places])

    def _values(self, jumps: Jumps, field: Component, cells: np.ndarray) -> Values:
        serial = 2 * jumps.serial + jumps.response.half
        tag = extra_tags(Part.SHEETS, field.half, field_tag(field) & _STAGGERING, serial)
        return Values(cells, np.full(len(cells), tag, np.int32))

    def _law(self, jumps: Jumps, added: np.ndarray) -> Law:
        response, impedance, extent = jumps.response, jumps.sheet.impedance, jumps.extent
        lattice = self._lattices[response.half]
        slowed = np.zeros(len(added))
        for side, field, cells in self._sides(jumps):
            least, slowing = self.slowness(field, cells)
            widths = lattice.widths(jumps.faces.nodes + side_offsets(lattice, jumps.normal)[side])
            volume = jumps.faces.lengths[:, side] * widths.prod(axis=1) / widths[:, field.axis]
            slowed += jumps.slowing[:, side] * jumps.along[:, side] * least / (1 + slowing) * volume
        slowed *= response.surroundings(response.half) / jumps.faces.conductance
        mass = jumps.mass + added
        if response.film.planes and not impedance.resonates:
            # What is lent meets none of the inductance within the cell, so what is kept must meet more.
            whole = impedance.susceptibility(response.film.reference)
            kept = np.maximum(abs(1 - (jumps.smeared + slowed) / whole), _LEAST_KEPT)
            mass = np.maximum(mass, jumps.mass / kept**2)
        cells = lattice.face_cells(jumps.faces.nodes, jumps.normal)
        values = self._values(jumps, lattice.face_field(jumps.normal), cells)
        damping = np.zeros(len(mass))
        for axis, rates in enumerate(response.film.damping if impedance.resonates else ()):
            own = rates[values.tags >> axis & 1, np.clip(cells[:, axis], 0, rates.shape[1] - 1)]
            damping = np.maximum(damping, own)
        return Law(jumps, values, impedance.laws(mass, extent, loan_of(jumps, slowed, added), jumps.rim, damping))

    @cached_property
    def laws(self) -> list[Law]:
        found: list[Law] = []
        for lattice, jumps in zip(self._lattices, self._jumps, strict=True):
            if jumps:
                added = added_masses(lattice, jumps, self.slowness, self._step)
                found += map(self._law, jumps, added)
        return found

    def networks(self, window: np.ndarray) -> Iterator[Network]:
        """Of the extras in a window that lies within its own."""
        differences: dict[tuple[int, int], list[tuple[np.ndarray, np.ndarray]]] = {}
        for jumps, values, (gains, entries) in self.laws:
            half, faces = jumps.response.half, jumps.faces
            senses = side_senses(self._lattices[half], jumps.normal)
            ends: list[Values] = []
            rows, weights, axes = [], [], []
            for side, field, cells in self._sides(jumps):
                link = senses[side] * faces.lengths[:, side] * faces.depth
                split = faces.splits[:, side]
                mean = Values(cells, np.full(len(cells), field_tag(field), np.int32))
                difference = self._values(jumps, field, cells)
                for end, part in (mean, jumps.weights[:, side]), (difference, split):
                    chosen = np.flatnonzero((abs(part) > _LEAST_SPLIT) & holds(window, values.cells, 1))
                    ends.append(end.take(chosen))
                    rows.append(chosen)
                    weights.append((link * part)[chosen])
                    axes.append(np.full(len(chosen), side_axes(jumps.normal)[side - 1]))
                cut = np.flatnonzero((split > _LEAST_SPLIT) & holds(window, cells, 0))
                mass = split[cut] * jumps.response.surroundings(half) * self.slowness(field, cells[cut]).least
                differences.setdefault((int(difference.tags[0]), field), []).append((cells[cut], 1 / mass))
            own = np.flatnonzero(holds(window, values.cells, 0))
            extras = Extras(values.take(own), gains[own], np.arange(len(own)) * entries.shape[1], entries[own].ravel())
            pair = Values.joined(ends), values.take(np.concatenate(rows))
            yield Network(extras, pair[half], pair[half.other], np.concatenate(weights), np.concatenate(axes))

        for (tag, _), parts in differences.items():
            cells, gains = map(np.concatenate, zip(*parts, strict=True))
            first = np.unique(self._lattices[0].keys(cells), return_index=True)[1]
            values = Values(cells[first], np.full(len(first), tag, np.int32))
            extras = Extras(values, gains[first], np.full(len(first), -1), np.zeros(0))
            yield Network(extras, Values.none(), Values.none(), np.zeros(0), np.zeros(0, int))
