"""The slots' circuits as extra unknowns and links, and their loads on the faces beside them."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.metal.cut_grid import CutGrid
from parfdtd.discretize.media.metal.mixtures import Mixed
from parfdtd.discretize.media.network import Network, Part, extra_tags, volumes
from parfdtd.discretize.media.slots.circuit import GROUND, Circuit, Couplings
from parfdtd.discretize.media.subpixel import Averager
from parfdtd.discretize.raster.metal.pieces import NONE
from parfdtd.engine.extras import Extras, Values
from parfdtd.engine.links import UNSTRETCHED

_ALL_AXES = 1 << np.arange(3)


def _wrapped(cells: np.ndarray, mesh: Mesh) -> np.ndarray:
    """Into the grid, or just to its walls."""
    cells = cells.copy()
    for axis, line in enumerate(mesh.lines):
        cells[:, axis] = cells[:, axis] % line.cells if line.periodic else np.clip(cells[:, axis], 0, line.cells)
    return cells


def _named(cells: np.ndarray, staggered: np.ndarray, half: Half, mesh: Mesh) -> Values:
    """They are numbered within each cell."""
    _, homes = np.unique(_wrapped(cells, mesh), axis=0, return_inverse=True)
    order = np.argsort(homes.ravel(), kind="stable")
    serials = np.empty(len(order), int)
    serials[order] = np.arange(len(order)) - np.searchsorted(homes.ravel()[order], homes.ravel()[order])
    return Values(cells, extra_tags(Part.SLOTS, half, staggered, serials))


def _extras(
    values: Values, parts: np.ndarray, half: Half, scales: np.ndarray, averager: Averager, mesh: Mesh
) -> Extras:
    """From (value, material) capacitances or reluctances. A value times its scale is its voltage or its force."""
    if not len(parts):
        return Extras.none()
    totals = parts.sum(axis=1)
    materials = np.argsort(-parts, axis=1, kind="stable")[:, : np.count_nonzero(parts, axis=1).max()]
    fractions = np.take_along_axis(parts, materials, axis=1) / totals[:, None]
    mixed = Mixed(materials, fractions, np.full(len(parts), float(half is Half.H)))
    gain, law, laws = averager.coefficients(mixed.cells())
    inverses = 1 / totals if half is Half.E else totals
    gains = np.asarray(gain) * inverses * volumes(mesh, Values(_wrapped(values.cells, mesh), values.tags)) / scales**2
    return Extras(
        values,
        gains,
        np.full(len(gains), -1) if law is None else np.asarray(law),
        np.zeros(0) if laws is None else laws,
    )


class _Joined(NamedTuple):
    """Circuits as one, with each node's size of cell."""

    circuit: Circuit
    sizes: np.ndarray

    @classmethod
    def of(cls, circuits: Sequence[Circuit]) -> "_Joined":
        moved = []
        first = 0
        for own in circuits:
            numbers = np.append(first + np.arange(len(own.homes)), GROUND)
            couplings = own.couplings._replace(nodes=numbers[own.couplings.nodes])
            moved.append(
                own._replace(originals=numbers[own.originals], branches=numbers[own.branches], couplings=couplings)
            )
            first += len(own.homes)
        couplings = Couplings(*map(np.concatenate, zip(*(own.couplings for own in moved), strict=True)))
        columns = map(np.concatenate, zip(*(own[:-2] for own in moved), strict=True))
        return cls(
            Circuit._make([*columns, couplings, 0.0]),
            np.concatenate([np.full(len(own.homes), own.size) for own in moved]),
        )


def _shifted(values: Values, shift: np.ndarray) -> Values:
    return Values(values.cells + shift, values.tags)


class SlotNetworks:
    """Of all the narrow slots. They are lines, so every rank holds them whole."""

    def __init__(self, circuits: Sequence[Circuit], averagers: Sequence[Averager], mesh: Mesh) -> None:
        circuit, self.scales = _Joined.of(circuits)
        homes, originals = circuit.homes, np.append(circuit.originals, GROUND)
        self.couplings = circuit.couplings
        self.is_live = originals != GROUND
        turns = [(-line.cells, 0, line.cells) if line.periodic else (0,) for line in mesh.lines]
        self.shifts = np.array(list(product(*turns, *[(0,)] * (3 - mesh.dimensions))))

        own = np.flatnonzero(circuit.originals == np.arange(len(homes)))
        named = _named(homes[own], np.zeros(len(own), int), Half.E, mesh)
        tags = np.zeros(len(originals), named.tags.dtype)
        tags[own] = named.tags
        self.nodes = Values(homes, tags[circuit.originals])
        electric = _extras(named, circuit.capacitances[own], Half.E, self.scales[own], averagers[Half.E], mesh)

        kept = np.flatnonzero(self.is_live[circuit.branches].any(axis=1))
        branches = circuit.branches[kept]
        ends = np.where(branches == GROUND, branches[:, ::-1], branches)
        one, two = homes[ends[:, 0]], homes[ends[:, 1]]
        named = _named(np.minimum(one, two), (one != two) @ _ALL_AXES, Half.H, mesh)
        lengths = self.scales[ends[:, 0]] ** (mesh.dimensions - 2)
        magnetic = _extras(named, circuit.reluctances[kept], Half.H, lengths, averagers[Half.H], mesh)

        rows, sides = np.nonzero(self.is_live[branches])
        nodes = branches[rows, sides]
        weights = (2 * sides - 1) * self.scales[nodes] * lengths[rows]
        extras = Extras.joined([electric, magnetic])
        self._network = Network(extras, self.nodes.take(nodes), named.take(rows), weights, circuit.axes[kept][rows])

    @property
    def cells(self) -> np.ndarray:
        """Those of the faces that they drive, with the periodic images."""
        return (self.couplings.cells + self.shifts[:, None]).reshape(-1, 3)

    def on(self, grid: CutGrid) -> "SlotFaces":
        """Its window must treat the `cells` as cut."""
        return SlotFaces(self, grid)

    def own_networks(self, owned: Callable[[Values, bool], np.ndarray]) -> list[Network]:
        """Within the slots. `owned` says which values, or which links' values of E, to give."""
        found = []
        (values, gains, law, laws), electric, magnetic, weights, axes = self._network
        for shift in self.shifts:
            chosen = np.flatnonzero(owned(_shifted(values, shift), False))
            extras = Extras(_shifted(values.take(chosen), shift), gains[chosen], law[chosen], laws)
            links = np.flatnonzero(owned(_shifted(electric, shift), True))
            ends = (_shifted(end.take(links), shift) for end in (electric, magnetic))
            found.append(Network(extras, next(ends), next(ends), weights[links], axes[links]))
        return found


class SlotFaces:
    """The pieces of a window's faces that the slots drive."""

    def __init__(self, slots: SlotNetworks, grid: CutGrid) -> None:
        self._slots, self._grid = slots, grid
        window, couplings = grid.window, slots.couplings
        places = slots.cells - window.origin
        within = np.flatnonzero(((places >= 0) & (places < window.closed.shape)).all(axis=1))
        shifts, numbers = np.divmod(within, len(couplings.axes) or 1)
        wholes = 3 * window.listed.numbers[tuple(places[within].T)] + couplings.axes[numbers]

        # Of a face's pieces, the filament is in the one whose edges lie furthest out on its side of the metal.
        is_open = np.flatnonzero(window.areas > 0)
        keys = (3 * window.faces["cell"] + window.faces["axis"])[is_open]
        first = np.searchsorted(keys, wholes)
        counts = np.searchsorted(keys, wholes, "right") - first
        rows = np.repeat(np.arange(len(wholes)), counts)
        pieces = is_open[np.arange(len(rows)) + (first + counts - np.cumsum(counts))[rows]]
        heights = (self._middles(pieces) * couplings.outward[numbers[rows]]).sum(axis=1)
        order = np.lexsort((-heights, rows))
        best = order[np.diff(rows[order], prepend=-1) != 0]
        self._pieces, self._numbers, self._shifts = pieces[best], numbers[rows[best]], shifts[rows[best]]

    def _middles(self, pieces: np.ndarray) -> np.ndarray:
        """Of the edges around some pieces of faces, in metres."""
        window = self._grid.window
        is_wanted = np.zeros(len(window.faces) + 1, bool)
        is_wanted[pieces] = True
        is_wanted[NONE] = False
        rows, sides = np.nonzero(is_wanted[window.edges["faces"]])
        edges = window.edges[rows]
        cells = window.cells_of(edges)
        points = np.zeros((len(edges), 3))
        for axis, line in enumerate(window.mesh.lines):
            along = (edges["axis"] == axis) * edges["span"].mean(axis=1) * line.width(cells[:, axis], True)
            points[:, axis] = line.position(cells[:, axis]) + along
        faces = edges["faces"][np.arange(len(edges)), sides]
        sums = np.transpose([np.bincount(faces, along, len(window.faces))[pieces] for along in points.T])
        return sums / np.maximum(1, np.bincount(faces, minlength=len(window.faces))[pieces])[:, None]

    @property
    def loads(self) -> np.ndarray:
        """What each of the window's pieces of faces must add to its open area."""
        added = np.bincount(self._pieces, self._slots.couplings.loads[self._numbers], len(self._grid.window.faces))
        return added / self._grid.volumes[Half.H]

    def networks(self, owned: Callable[[Values, bool], np.ndarray]) -> list[Network]:
        """As `SlotNetworks.own_networks`, with the links to the faces."""
        slots = self._slots
        nodes = slots.couplings.nodes[self._numbers]
        live = np.flatnonzero(slots.is_live[nodes])
        electric = _shifted(slots.nodes.take(nodes[live]), slots.shifts[self._shifts[live]])
        chosen = np.flatnonzero(owned(electric, True))
        live = live[chosen]
        keys = (self._shifts[live] * len(slots.is_live) + nodes[live]) * len(self._grid.window.faces) + self._pieces[
            live
        ]
        _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.bincount(
            groups, slots.couplings.lengths[self._numbers[live]] * slots.scales[nodes[live]], len(first)
        )
        magnetic = self._grid.values[Half.H].take(self._pieces[live[first]])
        links = Network(
            Extras.none(), electric.take(chosen[first]), magnetic, weights, np.full(len(first), UNSTRETCHED)
        )
        return [*slots.own_networks(owned), links]
