"""What surface impedances add to the open pieces beside them.

Faraday's law around a face's piece gains the impedance times H along its wall. That is more permeability: the depth,
times the wall's area in the face's slab, over the piece's volume. An edge's piece that ends on a coat gains that coat's
elastance in series. Both are passive media like any other, so the conductors' own bound keeps them stable.
"""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import NamedTuple, cast

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.ade import Response, prewarped, response
from parfdtd.discretize.media.impedance.contacts import edge_contacts, face_contacts
from parfdtd.discretize.media.impedance.crack_dipoles import Dipoles
from parfdtd.discretize.media.impedance.crack_moment import PLANNED, affordable, moment_of, series_resonator
from parfdtd.discretize.media.impedance.crack_resonators import Resonators, crack_network, resonators_of
from parfdtd.discretize.media.impedance.crack_shares import CrackShares, OnFaces
from parfdtd.discretize.media.impedance.crack_strip import CrackStrip, changes_of
from parfdtd.discretize.media.impedance.cracks import SurfaceCrack
from parfdtd.discretize.media.impedance.poles import (
    NO_LOAN,
    Fitted,
    Loan,
    fitted_capacitance,
    fitted_depth,
    fitted_strip,
    rounded,
)
from parfdtd.discretize.media.impedance.selection import Impedances
from parfdtd.discretize.media.impedance.surface import SurfaceImpedance, wavenumber
from parfdtd.discretize.media.metal.cut_grid import CutGrid
from parfdtd.discretize.media.metal.mixtures import Lined, Mixed
from parfdtd.discretize.media.subpixel import Averager
from parfdtd.engine.layout import Index
from parfdtd.geometry.solids import Scene

_LEVELS = 8  # in a cell, to which the height of a face's centre is rounded
_NO_SHARE = 1e-9
_SIGN = 2  # the column of a kind
_PLENTY = 1e3  # times a crack's moment
_NO_MASS = 1e-12  # cells. A medium must have some
_NEGLIGIBLE = 1e-3  # of a depth: what that height may change it by, and be ignored


class _Terms(NamedTuple):
    """Several may belong to one piece."""

    pieces: np.ndarray
    kinds: np.ndarray  # (term, any): whole numbers that say which fit it takes, and order a piece's terms
    amounts: np.ndarray

    def summed(self) -> "_Terms":
        """One of each kind for each piece, in order."""
        rows, which = np.unique(np.column_stack([self.pieces, self.kinds]), axis=0, return_inverse=True)
        return _Terms(rows[:, 0], rows[:, 1:], np.bincount(which.ravel(), self.amounts, len(rows)))


def _with_slots(mixed: Mixed, pieces: np.ndarray, materials: np.ndarray, fractions: np.ndarray, across: float) -> Mixed:
    """`pieces` rise, and are repeated for each of their new slots."""
    slots = np.arange(len(pieces)) - np.searchsorted(pieces, pieces)
    tables = [np.pad(table, ((0, 0), (0, slots.max() + 1))) for table in mixed[:2]]
    for table, values in zip(tables, (materials, fractions), strict=True):
        table[pieces, mixed.materials.shape[1] + slots] = values
    result = Mixed(tables[0], tables[1], mixed.across.copy())
    result.across[pieces] = across
    return result


class _Crack(NamedTuple):
    crack: SurfaceCrack
    is_coated: np.ndarray  # for each solid, and last for none: whether the crack's coat is on it
    strip: int  # the number of its strip for H along it. That for H across it is the next
    shares: CrackShares
    resonators: Resonators | None  # if it is oblique


class _Shares(NamedTuple):
    """Of the contacts' surfaces. A contact may have several."""

    contacts: np.ndarray
    surfaces: np.ndarray
    shares: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["_Shares"]) -> "_Shares":
        none = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    @classmethod
    def with_coats(cls, coats: np.ndarray, strips: Sequence["_Shares"]) -> tuple["_Shares", np.ndarray]:
        """Each contact's coat takes what the strips leave. Returns too what they had to be divided by."""
        numbers, surfaces, shares = cls.joined(strips)
        cracked = np.bincount(numbers, shares, len(coats))
        crowding = np.maximum(cracked, 1)
        found = cls(
            np.append(np.arange(len(coats)), numbers),
            np.append(coats, surfaces),
            np.append(1 - cracked, shares / crowding[numbers]),
        )
        return cls(*(column[found.shares > _NO_SHARE] for column in found)), crowding


class Linings:
    """A term's kind is the number of its surface, among the impedances' and then the cracks' strips; its height; and
    0. With a sign in place of that, it is the crack's `Moment` on a face, or its `series_resonator` on an edge.
    """

    def __init__(
        self, impedances: Impedances, scene: Scene, mesh: Mesh, order: Index, clock: Clock, tuning_frequency: float
    ) -> None:
        plain = impedances.distinct
        self._scene = scene
        self._of_solids = impedances.of_solids(scene)
        self._clock = clock
        self._tuned = tuning_frequency
        self._cell = cell = rounded(mesh.usual_cell)
        self._surfaces: list[SurfaceImpedance | CrackStrip] = [*plain]
        self._loans: dict[int, Loan] = {}
        self._cracks = [
            self._added(crack, plain.index(crack.section.surface), mesh, order) for crack in impedances.cracks
        ]
        typical = np.array([tuning_frequency])
        changes = [abs(own.depth(typical)).item() * wavenumber(tuning_frequency) ** 2 * cell for own in plain]
        self._feels_height = np.array([bool(own.coat) for own in plain]) | (np.array(changes) > _NEGLIGIBLE)
        self._is_coated = np.array([bool(own.coat) for own in plain] + [False])

    def _added(self, crack: SurfaceCrack, coat: int, mesh: Mesh, order: Index) -> _Crack:
        is_coated = (self._of_solids == coat) & (np.append(self._scene.owners, -1) == crack.owner)
        strip = len(self._surfaces)
        self._surfaces += [CrackStrip(crack.section, along) for along in (True, False)]
        resonators = resonators_of(crack.section, self._clock) if crack.is_oblique else None
        if resonators:
            self._loans[strip] = resonators.loan
        shares = CrackShares(crack, self._scene, is_coated, mesh, order, partial(self._budgets, coat, strip))
        return _Crack(crack, is_coated, strip, shares, resonators)

    def _affordable(self, payer: Sequence[int], moment: Sequence[int]) -> float:
        """By their kinds."""
        depth, addition = (self._fit(Half.H, kind) for kind in (payer, moment))
        return min(affordable(depth, self._mass(payer), addition, self._surfaces[payer[0]].band), _PLENTY)

    def _budgets(self, coat: int, strip: int) -> np.ndarray:
        """As `CrackShares` takes them."""
        kinds = product((coat, strip), (-1, 1), (-_LEVELS // 2, 0, _LEVELS // 2))
        found = [self._affordable([payer, level, 0], [strip, 0, sign]) for payer, sign, level in kinds]
        return np.asarray(PLANNED * np.reshape(found, (2, 2, -1)).min(axis=2))

    def _face_terms(self, grid: CutGrid) -> tuple[_Terms, list[tuple[Resonators, OnFaces]]]:
        """And what the oblique cracks have of the faces."""
        contacts = face_contacts(grid, self._scene, self._of_solids >= 0)
        coats = self._of_solids[contacts.solids]
        _, group = np.unique(contacts.pieces.astype(int) * len(self._surfaces) + coats, return_inverse=True)
        heights = np.bincount(group, contacts.weights * contacts.heights) / np.bincount(group, contacts.weights)
        levels = np.rint(np.round(heights[group] / self._cell * _LEVELS, 6)).astype(int) * self._feels_height[coats]

        strips, found, moments = [], [], []
        for own in self._cracks:
            chosen = np.flatnonzero(own.is_coated[contacts.solids])
            rows, on_faces = own.shares.on_faces(grid, contacts.take(chosen))
            chosen = chosen[rows]
            has = on_faces.moments != 0
            moments.append(_Shares(chosen[has], np.full(has.sum(), own.strip), on_faces.moments[has] * self._cell**3))
            shares = np.trace(on_faces.directions, axis1=1, axis2=2)
            axes = grid.window.faces["axis"][on_faces.pieces]
            along = shares if own.resonators else on_faces.directions[np.arange(len(rows)), axes, axes]
            for number, part in enumerate((along, shares - along), own.strip):
                strips.append(_Shares(chosen, np.full(len(chosen), number), part))
            if own.resonators and len(chosen):
                found.append((own.resonators, on_faces, chosen))
        (numbers, surfaces, shares), crowding = _Shares.with_coats(coats, strips)
        oblique = [(own, faces._replace(areas=faces.areas / crowding[chosen])) for own, faces, chosen in found]
        kinds = np.column_stack([surfaces, levels[numbers], 0 * numbers])
        if moments:
            added = self._afforded(_Shares.joined(moments), _Terms(numbers, kinds, shares), len(coats))
            numbers, kinds, shares = map(np.concatenate, zip((numbers, kinds, shares), added, strict=True))
        pieces = contacts.pieces[numbers]
        return _Terms(pieces, kinds, shares * contacts.weights[numbers] / grid.sizes[Half.H][pieces]), oblique

    def _afforded(self, moments: _Shares, held: _Terms, count: int) -> _Terms:
        """As much of the cracks' moments as leaves each of so many contacts passive. The terms' pieces are contacts."""
        kinds = np.column_stack([moments.surfaces, 0 * moments.surfaces, np.sign(moments.shares).astype(int)])
        amounts = abs(moments.shares)
        near = np.flatnonzero(np.isin(held.pieces, moments.contacts))
        payers, which = np.unique(held.kinds[near], axis=0, return_inverse=True)
        spent = np.zeros(count)
        for kind in np.unique(kinds, axis=0):
            means = np.array([self._affordable(payer, kind) for payer in payers])
            budgets = np.bincount(held.pieces[near], held.amounts[near] * means[which.ravel()], count)
            own = (kinds == kind).all(axis=1)
            spent += np.bincount(moments.contacts[own], amounts[own], count) / np.maximum(budgets, _NO_SHARE)
        return _Terms(moments.contacts, kinds, amounts / np.maximum(spent, 1)[moments.contacts])

    def _edge_terms(self, grid: CutGrid) -> _Terms:
        contacts = edge_contacts(grid, self._is_coated[self._of_solids])
        strips, resonators = [], []
        for own in self._cracks:
            section, chosen = own.crack.section, np.flatnonzero(own.is_coated[contacts.solids])
            shares = own.shares.on_edges(grid, contacts.take(chosen))
            chosen, shares = chosen[shares > 0], shares[shares > 0]
            strips.append(_Shares(chosen, np.full(len(chosen), own.strip), shares / section.crowding))
            if series_resonator(section):
                resonators.append(strips[-1]._replace(shares=shares))
        held, _ = _Shares.with_coats(self._of_solids[contacts.solids], strips)
        has = np.isin(held.surfaces, [n for n in np.unique(held.surfaces) if self._capacitance([n, 0, 0])])
        numbers, surfaces, shares = _Shares.joined([_Shares(*(column[has] for column in held)), *resonators])
        kinds = np.column_stack([surfaces, 0 * numbers, np.arange(len(numbers)) >= has.sum()])
        pieces = contacts.pieces[numbers]
        return _Terms(pieces, kinds, shares * contacts.weights[numbers] / grid.sizes[Half.E][pieces])

    def dipoles(self, grid: CutGrid, fields: Sequence[int], lined: Sequence[Lined]) -> Dipoles | None:
        """Those of the cracks' gaps. `lined` is by `Half`."""
        if not self._cracks or Component.Ex not in fields:
            return None
        contacts = edge_contacts(grid, self._is_coated[self._of_solids])
        gaps, depths = np.zeros((2, len(contacts.pieces)))
        for own in self._cracks:
            section, chosen = own.crack.section, np.flatnonzero(own.is_coated[contacts.solids])
            gaps[chosen] += changes_of(section).gap * own.shares.on_edges(grid, contacts.take(chosen))
            depths[chosen] = max(0, section.surface.mean_depth)
        has = gaps > 0
        changed = [own.changed for own in lined]
        return Dipoles(grid, contacts.take(has), gaps[has], depths[has], changed) if has.any() else None

    def _depth(self, kind: Sequence[int]) -> Fitted:
        surface, height = self._surfaces[kind[0]], kind[1] * self._cell / _LEVELS
        if not isinstance(surface, CrackStrip):
            return fitted_depth(surface, self._cell, height)
        if kind[_SIGN]:
            return moment_of(surface.section).fitted(kind[_SIGN], self._cell)
        return fitted_strip(surface, surface.section.surface, self._cell, height, self._loans.get(kind[0], NO_LOAN))

    def _mass(self, kind: Sequence[int]) -> float:
        """The depth that steadies its face at the highest frequency of the time step.

        A crack claims no more than the coat around it, so that the same edges are slowed.
        """
        surface, limit = self._surfaces[kind[0]], self._depth(kind).limit
        if not isinstance(surface, CrackStrip):
            return limit
        if kind[_SIGN]:
            return min(limit, -_NO_MASS * self._cell)
        around = fitted_depth(surface.section.surface, self._cell, kind[1] * self._cell / _LEVELS)
        return min(limit - self._loans.get(kind[0], NO_LOAN).limit, around.limit)

    def _capacitance(self, kind: Sequence[int]) -> Fitted | None:
        surface = self._surfaces[kind[0]]
        if not isinstance(surface, CrackStrip):
            return fitted_capacitance(surface)
        return (
            series_resonator(surface.section) if kind[_SIGN] else fitted_capacitance(surface, surface.section.surface)
        )

    def _fit(self, half: Half, kind: Sequence[int]) -> Fitted:
        fitted = self._depth(kind) if half is Half.H else cast(Fitted, self._capacitance(kind))
        return Fitted(prewarped(fitted.material, self._clock, self._tuned), fitted.unit)

    def _response(self, half: Half, kind: Sequence[int], fitted: Fitted) -> Response:
        own = response(fitted.material, False, self._clock.step)
        if half is Half.H:
            own = own._replace(fast=self._mass(kind) / fitted.unit)
        beside_vacuum = own._replace(instant=own.instant + self._cell / fitted.unit)
        return own._replace(compensated=half is Half.H and beside_vacuum.slow)

    def lined(self, grid: CutGrid, half: Half, fields: Sequence[int], plain: Lined) -> Lined:
        terms, oblique = self._face_terms(grid) if half is Half.H else (self._edge_terms(grid), [])
        is_stored = np.isin(3 * half + grid.pieces[half]["axis"][terms.pieces], fields)
        if not is_stored.any():
            return plain
        terms = _Terms(*(column[is_stored] for column in terms)).summed()
        kinds, which = np.unique(terms.kinds, axis=0, return_inverse=True)
        fits = [self._fit(half, kind) for kind in kinds.tolist()]
        units = np.array([fitted.unit for fitted in fits])[which.ravel()]
        fractions = terms.amounts * units if half is Half.H else terms.amounts / units
        materials = len(plain.averager.responses) + which.ravel()
        return Lined(
            _with_slots(plain.mixed, terms.pieces, materials, fractions, across=float(half is Half.E)),
            Averager(
                [*plain.averager.responses, *(self._response(half, *own) for own in zip(kinds, fits, strict=True))]
            ),
            np.unique(terms.pieces),
            [fitted.material for fitted in fits],
            crack_network(grid, oblique, self._clock.step) if oblique else None,
        )
