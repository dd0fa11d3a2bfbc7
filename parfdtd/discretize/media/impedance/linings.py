"""What surface impedances add to the open pieces beside them.

Faraday's law around a face's piece gains the impedance times H along its wall. That is more permeability: the depth,
times the wall's area in the face's slab, over the piece's volume. An edge's piece that ends on a coat gains that coat's
elastance in series. Both are passive media like any other, so the conductors' own bound keeps them stable.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.media.ade import Response, prewarped, response
from parfdtd.discretize.media.impedance.contacts import Contacts, edge_contacts, face_contacts
from parfdtd.discretize.media.impedance.crack_strip import CrackStrip
from parfdtd.discretize.media.impedance.poles import Fitted, Surface, fitted_capacitance, fitted_depth, fitted_strip
from parfdtd.discretize.media.impedance.selection import Impedances
from parfdtd.discretize.media.impedance.surface import wavenumber
from parfdtd.discretize.media.metal.cut_grid import CutGrid
from parfdtd.discretize.media.metal.mixtures import Lined, Mixed
from parfdtd.discretize.media.subpixel import Averager
from parfdtd.geometry.solids import Scene

_LEVELS = 8  # in a cell, to which the height of a face's centre is rounded
_NO_SHARE = 1e-9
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


class Linings:
    """A term's kind is the number of its surface, among the impedances' and then the cracks' strips; and its height."""

    def __init__(
        self, impedances: Impedances, scene: Scene, clock: Clock, tuning_frequency: float, cell: float
    ) -> None:
        plain = impedances.distinct
        sections = list(dict.fromkeys(crack.section for crack in impedances.cracks))
        self._surfaces: list[Surface] = [
            *plain,
            *(CrackStrip(own, along) for own in sections for along in (True, False)),
        ]
        # Each with the numbers of its coat, and of its strip for H along it.
        self._cracks = [
            (crack, plain.index(crack.section.surface), len(plain) + 2 * sections.index(crack.section))
            for crack in impedances.cracks
        ]
        self._scene = scene
        self._of_solids = impedances.of_solids(scene)
        self._clock = clock
        self._tuned = tuning_frequency
        self._cell = cell
        typical = np.array([tuning_frequency])
        changes = [abs(own.depth(typical)).item() * wavenumber(tuning_frequency) ** 2 * cell for own in plain]
        self._feels_height = np.array([bool(own.coat) for own in plain]) | (np.array(changes) > _NEGLIGIBLE)
        self._is_coated = np.array([bool(own.coat) for own in plain] + [False])

    def _shared(self, contacts: Contacts, axes: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each contact's share of each surface, as the contacts' numbers, the surfaces' and the shares.

        `axes` are those of the contacts' H, and None for E.
        """
        coats = self._of_solids[contacts.solids]
        parts = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        for crack, coat, strip in self._cracks:
            chosen = np.flatnonzero((coats == coat) & (self._scene.owners[contacts.solids] == crack.owner))
            shares = crack.shares(contacts.points[chosen], contacts.normals[chosen])
            along = shares.sum(axis=1) if axes is None else shares[np.arange(len(chosen)), axes[chosen]]
            for number, own in enumerate((along, shares.sum(axis=1) - along), strip):
                has = own > _NO_SHARE
                parts.append((chosen[has], np.full(has.sum(), number), own[has]))
        numbers, surfaces, shares = map(np.concatenate, zip(*parts, strict=True))
        cracked = np.bincount(numbers, shares, len(coats))
        whole = np.flatnonzero(cracked < 1 - _NO_SHARE)
        shares /= np.maximum(cracked, 1)[numbers]
        return np.append(whole, numbers), np.append(coats[whole], surfaces), np.append(1 - cracked[whole], shares)

    def _face_terms(self, grid: CutGrid) -> _Terms:
        contacts = face_contacts(grid, self._scene, self._of_solids >= 0)
        coats = self._of_solids[contacts.solids]
        _, group = np.unique(contacts.pieces.astype(int) * len(self._surfaces) + coats, return_inverse=True)
        heights = np.bincount(group, contacts.weights * contacts.heights) / np.bincount(group, contacts.weights)
        levels = np.rint(np.round(heights[group] / self._cell * _LEVELS, 6)).astype(int) * self._feels_height[coats]
        numbers, surfaces, shares = self._shared(contacts, grid.window.faces["axis"][contacts.pieces])
        pieces = contacts.pieces[numbers]
        amounts = shares * contacts.weights[numbers] / grid.sizes[Half.H][pieces]
        return _Terms(pieces, np.column_stack([surfaces, levels[numbers]]), amounts)

    def _edge_terms(self, grid: CutGrid) -> _Terms:
        contacts = edge_contacts(grid, self._is_coated[self._of_solids])
        numbers, surfaces, shares = self._shared(contacts, None)
        has = np.isin(surfaces, [n for n in np.unique(surfaces) if fitted_capacitance(self._surfaces[n])])
        pieces = contacts.pieces[numbers[has]]
        amounts = (shares * contacts.weights[numbers])[has] / grid.sizes[Half.E][pieces]
        return _Terms(pieces, surfaces[has, None], amounts)

    def _fit(self, half: Half, kind: Sequence[int]) -> Fitted:
        surface = self._surfaces[kind[0]]
        height = kind[-1] * self._cell / _LEVELS
        if half is Half.E:
            fitted = cast(Fitted, fitted_capacitance(surface))
        elif isinstance(surface, CrackStrip):
            fitted = fitted_strip(surface, surface.section.surface, self._cell, height)
        else:
            fitted = fitted_depth(surface, self._cell, height)
        return fitted._replace(material=prewarped(fitted.material, self._clock, self._tuned))

    def _response(self, half: Half, kind: Sequence[int], fitted: Fitted) -> Response:
        own = response(fitted.material, False, self._clock.step)
        if half is Half.H and isinstance(strip := self._surfaces[kind[0]], CrackStrip):
            # It claims no more mass than the coat around it, so that the same edges are slowed.
            around = fitted_depth(strip.section.surface, self._cell, kind[1] * self._cell / _LEVELS)
            own = own._replace(fast=min(own.fast, around.limit / fitted.unit))
        beside_vacuum = own._replace(instant=own.instant + self._cell / fitted.unit)
        return own._replace(compensated=half is Half.H and beside_vacuum.slow)

    def lined(self, grid: CutGrid, half: Half, fields: Sequence[int], plain: Lined) -> Lined:
        terms = self._face_terms(grid) if half is Half.H else self._edge_terms(grid)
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
        )
