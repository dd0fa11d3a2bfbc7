"""What conductors do to the coefficients of a box of cells, and the extra unknowns and links that they add."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.metal.cut_grid import TURNS, CutGrid, Slowed
from parfdtd.discretize.media.metal.mixtures import Lined, Mixed, of_pieces
from parfdtd.discretize.media.metal.stars import NONE
from parfdtd.discretize.media.network import Network, Part, extra_tags, volumes
from parfdtd.discretize.media.singular.on_grid import NearCreases
from parfdtd.discretize.media.subpixel import Cells
from parfdtd.discretize.raster.metal.window import Window
from parfdtd.engine.extras import Extras, Values
from parfdtd.engine.layout import Index
from parfdtd.engine.links import UNSTRETCHED
from parfdtd.engine.piecewise import Piecewise, changes
from parfdtd.geometry.solids import Scene

_FIRST_RESTORER = 2**10  # their serials come after those of the pieces


class SlotFaces(Protocol):
    @property
    def loads(self) -> np.ndarray: ...

    def networks(self, owned: Callable[[Values, bool], np.ndarray]) -> list[Network]: ...


class Slots(Protocol):
    """The narrow slots, as `slots.network` describes them."""

    @property
    def cells(self) -> np.ndarray: ...

    def on(self, grid: CutGrid) -> SlotFaces: ...


class Dipoles(Protocol):
    """Those of cracks, as `impedance.crack_dipoles` describes them."""

    @property
    def room(self) -> np.ndarray: ...

    def joined(self, slowed: Slowed, gains: np.ndarray) -> Slowed: ...


class Surroundings(Protocol):
    """The media around the conductors, as a `MediaPlan` knows them."""

    @property
    def mesh(self) -> Mesh: ...
    @property
    def fields(self) -> tuple[Component, ...]: ...
    @property
    def axis_order(self) -> Index: ...
    @property
    def slots(self) -> Slots | None: ...
    @property
    def constants(self) -> np.ndarray: ...

    def stepped_cells(self, field: Component, indices: Sequence[np.ndarray]) -> Cells | None: ...
    def touched_by_films(self, field: Component, indices: Sequence[np.ndarray]) -> np.ndarray | None: ...
    def lined(self, grid: CutGrid, half: Half, mixed: Mixed) -> Lined: ...
    def dipoles(self, grid: CutGrid, lined: Sequence[Lined]) -> Dipoles | None: ...


class Conformal:
    """At ranges of indices along the model's axes. Lists of two are indexed by `Half`, and then by piece."""

    def __init__(self, scene: Scene, media: Surroundings, indices: Sequence[np.ndarray]) -> None:
        self._media = media
        self._mesh = media.mesh
        permittivities = np.maximum(abs(media.constants[Half.E]), 1)
        creases = NearCreases(scene, media.mesh, indices, permittivities)
        also = np.vstack([creases.cells, media.slots.cells]) if media.slots else creases.cells
        self.grid = grid = CutGrid(Window(scene, media.mesh, indices, media.axis_order, also))
        self._slots = media.slots.on(grid) if media.slots else None
        self.mixtures = [self._mixtures(half) for half in Half]
        self.lined = [media.lined(grid, half, self.mixtures[half]) for half in Half]
        self._fast = [self._inverse(half) for half in Half]
        mixed = 1 / self.mixtures[Half.E].cells().inverse_spans(permittivities).values
        singular = creases.factors(grid.window, media.touched_by_films, mixed)
        lengths, areas = grid.sizes[Half.E] * singular.edges, grid.sizes[Half.H] / singular.faces
        grid.quickening = singular.edges
        fluxes = singular.fields / singular.edges
        is_stored = np.isin(grid.window.edges["axis"], media.fields)
        # A permeability below 1 quickens a face just as a small area does, and a surface impedance steadies it.
        self._masses = areas / np.maximum(self._fast[Half.H], 1)
        steadied = self.lined[Half.H].changed
        self._masses[steadied] = areas[steadied] / self._fast[Half.H][steadied]
        gains = lengths * self._fast[Half.E] * is_stored
        dipoles = media.dipoles(grid, self.lined)
        self._room = dipoles.room if dipoles else np.zeros(len(gains))
        self.slowed = grid.slowed(gains + self._room, self._masses, fluxes)
        if dipoles:
            self.slowed = dipoles.joined(self.slowed, gains)
        if self._slots:
            areas = areas + self._slots.loads * np.maximum(self._fast[Half.H], 1)
        # What multiplies each piece's gain, and so divides its response at every frequency.
        self.factors = [self.slowed.gains / self._fast[Half.E], 1 / np.where(areas > 0, areas, np.inf)]

    def _mixtures(self, half: Half) -> Mixed:
        grid, order = self.grid, list(self._media.axis_order)
        found: list[Mixed | None] = []
        chosen = [np.flatnonzero(grid.pieces[half]["axis"] == axis) for axis in range(3)]
        for axis, pieces in enumerate(chosen):
            field = Component.of(half, axis)
            found.append(None)
            if field not in self._media.fields or not len(pieces):
                continue
            at = grid.values[half].cells[pieces].T.copy()
            indices = []
            for other, line in enumerate(self._mesh.lines):
                folded = line.fold(at[other], field.is_staggered(other))[0]
                indices.append(np.flatnonzero(np.bincount(folded)))
                at[other] = np.searchsorted(indices[-1], folded)
            if cells := self._media.stepped_cells(field, indices):
                found[-1] = Mixed.of(cells, np.ravel_multi_index(tuple(at[order]), cells.spans.shape))
        return of_pieces(grid, half, found, chosen)

    def _inverse(self, half: Half) -> np.ndarray:
        """Of each piece's permittivity or permeability at the highest frequencies."""
        mixed, averager, *_ = self.lined[half]
        return mixed.cells().inverse_spans(averager.fast).values

    def _is_stored(self, half: Half) -> np.ndarray:
        return np.isin(3 * half + self.grid.pieces[half]["axis"], self._media.fields)

    def linings(self, half: Half) -> Extras:
        """The fields' own values in the window's own cells that surface impedances change, without `cell_factors`."""
        values, changed = self.grid.values[half], self.lined[half].changed
        chosen = changed[(self._is_stored(half) & ~self.grid.is_split[half] & self._owned(values, (0, 0, 0)))[changed]]
        return self._extras(half, values.take(chosen), chosen, np.ones(len(chosen)))

    def with_own_media(self, half: Half) -> tuple[Values, np.ndarray, np.ndarray]:
        """The lossy extras and `linings`, with the pieces whose media they have, and what multiplies their gains."""
        grid, (mixed, averager, changed, *_) = self.grid, self.lined[half]
        relaxes = (averager.relaxes[mixed.materials] & (mixed.fractions > 0)).any(axis=1)
        is_own = grid.is_split[half] | np.isin(np.arange(len(relaxes)), changed)
        pieces = np.flatnonzero(is_own & relaxes & self._is_stored(half) & (self.factors[half] > 0))
        values, factors = grid.values[half].take(pieces), self.factors[half][pieces]
        if half is Half.E:
            restorers, scales = self.restorers
            chosen = np.flatnonzero((scales > 0) & relaxes[self.slowed.restorers["edge"]])
            values = Values.joined([values, restorers.take(chosen)])
            pieces = np.append(pieces, self.slowed.restorers["edge"][chosen])
            factors = np.append(factors, np.ones(len(chosen)))
        owned = np.flatnonzero(self._owned(values, (0, 0, 0)))
        return values.take(owned), pieces[owned], factors[owned]

    def cell_factors(self, field: Component) -> Piecewise:
        """What multiplies the gains of the field itself, indexed (i, j, k). It is 0 where that is closed or split."""
        return self.grid.over_cells(field, self.factors[field.half], self._media.axis_order)

    @cached_property
    def _greatest_edge_gains(self) -> np.ndarray:
        return np.where(self._room > 0, self.slowed.gains, self.grid.greatest_gains(self._masses))

    def greatest_gains(self, field: Component) -> Piecewise:
        """That the time step allows, relative to vacuum's, indexed (i, j, k)."""
        headroom = self._mesh.headroom
        gains = self._greatest_edge_gains if field.is_electric else headroom * self.factors[Half.H]
        return self.grid.over_cells(field, gains, self._media.axis_order, whole=headroom)

    @cached_property
    def restorers(self) -> tuple[Values, np.ndarray]:
        """Their names, and what multiplies the weights of `Slowed.restored`. That is 0 for one that is never driven.

        One whose field runs through a wall is odd there: it lives on an electric wall, with half of its volume.
        """
        found = self.slowed.restorers
        cells = self.grid.window.listed.indices[found["node"]] + self.grid.window.origin
        staggered = np.zeros(len(found), np.int32)
        scales = self._fast[Half.E][found["edge"]] ** -0.5
        serials = _FIRST_RESTORER + 8 * found["serial"]
        for axis, line in enumerate(self._mesh.lines):
            for end, face in enumerate(() if line.periodic else line.faces):
                odd = (
                    (cells[:, axis] == end * line.cells)
                    & (found["odd"] >> axis & 1 == 1)
                    & (staggered >> axis & 1 == 0)
                )
                scales[odd] *= 0 if face == "pmc" else 2**0.5
                staggered[odd] |= 1 << axis
                cells[odd, axis] -= end
                serials[odd] += end << axis
        values = Values(cells, extra_tags(Part.CONDUCTORS, Half.E, staggered, serials))
        return values, scales * np.sqrt(volumes(self._mesh, values))

    @property
    def restorer_gains(self) -> np.ndarray:
        """At the highest frequencies, relative to vacuum's."""
        return self._fast[Half.E][self.slowed.restorers["edge"]]

    def _extras(self, half: Half, values: Values, pieces: np.ndarray, factors: np.ndarray) -> Extras:
        """They have the media of some pieces."""
        if not len(pieces):
            return Extras.none()
        mixed, averager, *_ = self.lined[half]
        gain, law, laws = averager.coefficients(mixed.take(pieces).cells())
        gains = np.asarray(gain) * factors
        return Extras(
            values,
            gains,
            np.full(len(gains), -1) if law is None else np.asarray(law),
            np.zeros(0) if laws is None else laws,
        )

    def _owned(self, values: Values, beyond: Sequence[int]) -> np.ndarray:
        """Whether each lies in the window's own cells, or so many above them along each axis."""
        window = self.grid.window
        found = np.ones(len(values.tags), bool)
        for axis in range(self._mesh.dimensions):
            own = window.indices[axis][window.own[axis]]
            found &= (values.cells[:, axis] >= own[0]) & (values.cells[:, axis] <= own[-1] + beyond[axis])
        return found

    def _split_network(self, beyond: Sequence[int]) -> Network:
        grid = self.grid
        extras = []
        for half in Half:
            chosen = np.flatnonzero(
                grid.is_split[half] & self._is_stored(half) & self._owned(grid.values[half], (0, 0, 0))
            )
            extras.append(self._extras(half, grid.values[half].take(chosen), chosen, self.factors[half][chosen]))
        faces, weights = grid.links
        is_needed = grid.is_split[Half.E][:, None] | np.append(grid.is_split[Half.H], False)[faces]
        is_stored = np.isin(grid.window.edges["axis"], self._media.fields) & self._owned(grid.values[Half.E], beyond)
        edges, sides = np.nonzero(is_needed & (faces != NONE) & is_stored[:, None])
        electric, magnetic = grid.values[Half.E].take(edges), grid.values[Half.H].take(faces[edges, sides])
        axes = (grid.window.edges["axis"][edges] + TURNS[sides]) % 3
        return Network(Extras.joined(extras), electric, magnetic, weights[edges, sides], axes)

    def _restoring_network(self, beyond: Sequence[int]) -> Network:
        grid, (values, scales) = self.grid, self.restorers
        chosen = np.flatnonzero((scales > 0) & self._owned(values, (0, 0, 0)))
        extras = self._extras(Half.E, values.take(chosen), self.slowed.restorers["edge"][chosen], np.ones(len(chosen)))

        terms = self.slowed.restored[((scales > 0) & self._owned(values, beyond))[self.slowed.restored["restorer"]]]
        faces, weights = (table[terms["edge"]] for table in grid.links)
        rows, sides = np.nonzero(faces != NONE)
        restorers, faces = terms["restorer"][rows].astype(np.int64), faces[rows, sides]
        weights = weights[rows, sides] * terms["weight"][rows] * scales[restorers]
        axes = (grid.window.edges["axis"][terms["edge"]][rows] + TURNS[sides]) % 3
        absorbs = np.zeros(len(scales), bool)
        for axis, line in enumerate(self._mesh.lines):
            below, above = line.layers
            absorbs |= (below > 0) & (values.cells[:, axis] <= below) | (above > 0) & (
                values.cells[:, axis] >= line.cells - above
            )
        axes[~absorbs[restorers]] = UNSTRETCHED

        # The two edges of a face at the node make one link. Around a small face they nearly cancel.
        keys = (restorers * len(grid.window.faces) + faces) * 4 + axes + 1
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(changes(keys[order]))
        firsts = order[starts]
        sums = np.add.reduceat(weights[order], starts) if len(starts) else weights
        return Network(
            extras, values.take(restorers[firsts]), grid.values[Half.H].take(faces[firsts]), sums, axes[firsts]
        )

    def networks(self, beyond: Sequence[int] = (1, 1, 1)) -> list[Network]:
        """The links that reach above the window's own cells are left out along an axis where `beyond` is 0."""
        found = [self._split_network(beyond), self._restoring_network(beyond)]
        if resonant := self.lined[Half.H].resonant:
            (values, gains, law, laws), electric, magnetic, weights, axes = resonant.network
            own, links = np.flatnonzero(self._owned(values, (0, 0, 0))), np.flatnonzero(self._owned(electric, beyond))
            extras = Extras(values.take(own), gains[own], law[own], laws)
            found.append(Network(extras, electric.take(links), magnetic.take(links), weights[links], axes[links]))
        if self._slots:
            found += self._slots.networks(lambda values, linked: self._owned(values, beyond if linked else (0, 0, 0)))
        return found
