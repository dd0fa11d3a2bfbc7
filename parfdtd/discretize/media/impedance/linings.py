"""What surface impedances add to the open pieces beside them.

Faraday's law around a face's piece gains the impedance times H along its wall. That is more permeability: the depth,
times the wall's area in the face's slab, over the piece's volume. An edge's piece that ends on a coat gains that coat's
elastance in series. Both are passive media like any other, so the conductors' own bound keeps them stable.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.media.ade import Response, prewarped, response
from parfdtd.discretize.media.impedance.contacts import Contacts, edge_contacts, face_contacts
from parfdtd.discretize.media.impedance.poles import Fitted, fitted_capacitance, fitted_depth
from parfdtd.discretize.media.impedance.selection import Impedances
from parfdtd.discretize.media.impedance.surface import wavenumber
from parfdtd.discretize.media.metal.cut_grid import CutGrid
from parfdtd.discretize.media.metal.mixtures import Lined, Mixed
from parfdtd.discretize.media.subpixel import Averager
from parfdtd.geometry.solids import Scene

_LEVELS = 8  # in a cell, to which the height of a face's centre is rounded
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
    def __init__(
        self, impedances: Impedances, scene: Scene, clock: Clock, tuning_frequency: float, cell: float
    ) -> None:
        self._surfaces = impedances.distinct
        self._scene = scene
        self._of_solids = impedances.of_solids(scene)
        self._clock = clock
        self._tuned = tuning_frequency
        self._cell = cell
        typical = np.array([tuning_frequency])
        changes = [abs(own.depth(typical)).item() * wavenumber(tuning_frequency) ** 2 * cell for own in self._surfaces]
        self._feels_height = np.array([bool(own.coat) for own in self._surfaces]) | (np.array(changes) > _NEGLIGIBLE)
        self._has_elastance = np.array([fitted_capacitance(own) is not None for own in self._surfaces] + [False])

    def _face_terms(self, grid: CutGrid, contacts: Contacts) -> _Terms:
        surfaces = self._of_solids[contacts.solids]
        _, group = np.unique(contacts.pieces * len(self._surfaces) + surfaces, return_inverse=True)
        heights = np.bincount(group, contacts.weights * contacts.heights) / np.bincount(group, contacts.weights)
        levels = np.rint(np.round(heights[group] / self._cell * _LEVELS, 6)).astype(int) * self._feels_height[surfaces]
        amounts = contacts.weights / grid.sizes[Half.H][contacts.pieces]
        return _Terms(contacts.pieces, np.column_stack([surfaces, levels]), amounts)

    def _edge_terms(self, grid: CutGrid, contacts: Contacts) -> _Terms:
        amounts = contacts.weights / grid.sizes[Half.E][contacts.pieces]
        return _Terms(contacts.pieces, self._of_solids[contacts.solids, None], amounts)

    def _fit(self, half: Half, kind: Sequence[int]) -> Fitted:
        surface = self._surfaces[kind[0]]
        fitted = (
            fitted_depth(surface, self._cell, kind[1] * self._cell / _LEVELS)
            if half is Half.H
            else fitted_capacitance(surface)
        )
        assert fitted
        return fitted._replace(material=prewarped(fitted.material, self._clock, self._tuned))

    def _response(self, half: Half, fitted: Fitted) -> Response:
        own = response(fitted.material, False, self._clock.step)
        beside_vacuum = own._replace(instant=own.instant + self._cell / fitted.unit)
        return own._replace(compensated=half is Half.H and beside_vacuum.slow)

    def lined(self, grid: CutGrid, half: Half, plain: Lined) -> Lined:
        if half is Half.H:
            contacts = face_contacts(grid, self._scene, self._of_solids >= 0)
        else:
            contacts = edge_contacts(grid, self._has_elastance[self._of_solids])
        if not len(contacts.pieces):
            return plain
        terms = (self._face_terms if half is Half.H else self._edge_terms)(grid, contacts).summed()
        kinds, which = np.unique(terms.kinds, axis=0, return_inverse=True)
        fits = [self._fit(half, kind) for kind in kinds.tolist()]
        units = np.array([fitted.unit for fitted in fits])[which.ravel()]
        fractions = terms.amounts * units if half is Half.H else terms.amounts / units
        materials = len(plain.averager.responses) + which.ravel()
        return Lined(
            _with_slots(plain.mixed, terms.pieces, materials, fractions, across=float(half is Half.E)),
            Averager([*plain.averager.responses, *(self._response(half, fitted) for fitted in fits)]),
            np.unique(terms.pieces),
            [fitted.material for fitted in fits],
        )
