"""All that a stepper remembers, in an order that depends on neither the vector width nor the blocks.

Rows are never split among ranks. So each kind of state is a stream: the values of each row in turn, with i slowest.
Checkpoints store the streams, so their names and their order are a part of that format.
"""

from collections.abc import Callable
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.engine import cpml
from parfdtd.engine.ade_listing import AdeListing
from parfdtd.engine.anisotropy_listing import AnisotropyListing, site_state_counts, site_state_places
from parfdtd.engine.extras import Directory
from parfdtd.engine.jit import Kernel
from parfdtd.engine.layout import ALONG_I, ALONG_J, Layout, Part
from parfdtd.engine.links import LinkListing
from parfdtd.engine.ports import Tap
from parfdtd.engine.sites import TensorListing
from parfdtd.engine.tables import SparseList, StoredTables

EXTRA_STREAMS = "extras", "extra_cpml", "extra_poles"
_CPML_COMBINATIONS = 4  # along neither of i and j, along either, or along both


class Stream(NamedTuple):
    """A block's part of a stream. `get` and `put` take a range of its planes, and flat values."""

    dtype: np.dtype
    counts: np.ndarray  # of the values in each plane
    get: Callable[[int, int], np.ndarray]
    put: Callable[[int, int, np.ndarray], object]
    stored: Callable[[int, int], np.ndarray] | None = None  # the same values and perhaps others, if that is quicker

    def is_nonzero(self, start: int, stop: int) -> bool:
        if not self.counts[start:stop].any():
            return False
        values = (self.stored or self.get)(start, stop)
        return bool(values.max() != 0 or values.min() != 0)


def _of_slices(values: np.ndarray, ends: np.ndarray) -> Stream:
    """Plane i is values[ends[i] : ends[i + 1]]."""

    def stored(start: int, stop: int) -> np.ndarray:
        return values[ends[start] : ends[stop]]

    def get(start: int, stop: int) -> np.ndarray:
        return stored(start, stop).ravel()

    def put(start: int, stop: int, flat: np.ndarray) -> None:
        part = stored(start, stop)
        part[...] = flat.reshape(part.shape)

    counts = np.diff(ends) * int(np.prod(values.shape[1:]))
    return Stream(values.dtype, counts, get, put, stored)


def tapped(tap: Tap, values: np.ndarray, across: int, planes: int) -> Stream:
    """Of (n, the tap's values), whose cells must be in order. `across` says which of x, y and z is i."""
    counts = np.bincount(tap.cells[:, across], tap.counts, planes).astype(np.int64)
    return _of_slices(values.T, np.append(0, np.cumsum(counts)))


def _field_stream(layout: Layout, tables: StoredTables, field: int, part: Part | None = None) -> Stream:
    values = layout.view(tables.values, field, part=part).transpose(layout.order)
    return _of_slices(values, np.arange(len(values) + 1))


def _cpml_stream(layout: Layout, tables: StoredTables, half: Half) -> Stream:
    """For each row: the axes along which it lies in the CPML; for each, the components; for each, the cells."""
    half_rows = tables.half_rows[:-1].reshape(layout.extent[ALONG_I], layout.extent[ALONG_J], len(Half))[..., half]
    offsets = [cpml.psi_offsets(layout, tables, half, axes) for axes in range(_CPML_COMBINATIONS)]

    def places(start: int, stop: int) -> np.ndarray:
        axes = half_rows["cpml_axes"][start:stop].ravel()
        firsts = half_rows["psi"][start:stop].ravel().astype(np.int64) * layout.lanes
        # Consecutive rows with the same axes are taken together.
        bounds = [0, *(np.flatnonzero(np.diff(axes)) + 1), len(axes)]
        parts = [np.add.outer(firsts[low:high], offsets[axes[low]]).ravel() for low, high in pairwise(bounds)]
        return np.concatenate(parts)

    def get(start: int, stop: int) -> np.ndarray:
        return tables.psi.take(places(start, stop))

    def put(start: int, stop: int, flat: np.ndarray) -> None:
        tables.psi.put(places(start, stop), flat)

    plane_stops = np.append(len(tables.psi), half_rows["psi"][:, -1].astype(np.int64) * layout.lanes)

    def stored(start: int, stop: int) -> np.ndarray:
        return tables.psi[plane_stops[stop] : plane_stops[start]]

    lengths = np.array([len(own) for own in offsets])
    return Stream(tables.psi.dtype, lengths[half_rows["cpml_axes"]].sum(axis=1), get, put, stored)


def _copy_states(places: np.ndarray, states: np.ndarray, flat: np.ndarray, to_flat: bool) -> None:
    """Between `states`, at those STATE_PLACES, and `flat`, which is (cell, state)."""
    n = 0
    for number in range(len(places)):
        own = places[number]
        for cell in range(own.lane, own.lane + own.cells):
            lane = cell & (own.width - 1)  # the width is a power of two
            first = own.start + (cell - lane) * own.states + lane
            for state in range(own.states):
                if to_flat:
                    flat[n] = states[first + state * own.width]
                else:
                    states[first + state * own.width] = flat[n]
                n += 1


copy_states = Kernel(_copy_states)


def _plane_starts(layout: Layout, half_rows: np.ndarray) -> np.ndarray:
    """How many of some items come before each plane, and before the end."""
    return np.searchsorted(half_rows, len(Half) * layout.extent[ALONG_J] * np.arange(layout.extent[ALONG_I] + 1))


def _ade_stream(layout: Layout, states: np.ndarray, listed: SparseList) -> Stream:
    """For each row: its fields, or else its extras; for each, the cells that follow a law; for each, its states."""
    places = listed.records
    places_before = _plane_starts(layout, listed.half_rows)
    states_before = np.append(0, np.cumsum(places["cells"].astype(np.int64) * places["states"]))[places_before]

    def get(start: int, stop: int) -> np.ndarray:
        flat = np.empty(states_before[stop] - states_before[start], layout.dtype)
        copy_states(places[places_before[start] : places_before[stop]], states, flat, True)
        return flat

    def put(start: int, stop: int, flat: np.ndarray) -> None:
        copy_states(places[places_before[start] : places_before[stop]], states, flat, False)

    return Stream(states.dtype, np.diff(states_before), get, put)


def ade_streams(layout: Layout, tables: StoredTables, relaxing: AdeListing) -> dict[str, Stream]:
    found = (_ade_stream(layout, tables.ade.states, listed) for listed in relaxing.state_places)
    return dict(zip(("poles", "extra_poles"), found, strict=True))


def tensor_streams(tensor: TensorListing) -> dict[str, Stream]:
    """For each row: the fields of one half; for each, the own parts of the values that sites touch."""
    return {f"tensor_{half.name}": _of_slices(tensor.tables.own, ends) for half, ends in tensor.plane_starts.items()}


def anisotropy_streams(layout: Layout, tables: StoredTables, listing: AnisotropyListing) -> dict[str, Stream]:
    """The parts that last from step to step, and for each half-row its sites; for each, its states."""
    states = listing.tables.states

    def get(start: int, stop: int) -> np.ndarray:
        return states.take(site_state_places(layout, listing, start, stop))

    def put(start: int, stop: int, flat: np.ndarray) -> None:
        states.put(site_state_places(layout, listing, start, stop), flat)

    found = {"turned_sites": Stream(states.dtype, site_state_counts(layout, listing), get, put)}
    for field, part in product(map(Component, layout.turned), (Part.RIPPLE, Part.OWN)):
        found[f"{field.name}_{part.name.lower()}"] = _field_stream(layout, tables, field, part)
    return found if layout.turned else {}


def extra_streams(layout: Layout, tables: StoredTables, directory: Directory, linked: LinkListing) -> dict[str, Stream]:
    """The extra unknowns and their links' psi, each by half-row, then by k, and then by tag."""
    return {
        "extras": _of_slices(tables.values, directory.start + _plane_starts(layout, directory.half_rows)),
        "extra_cpml": _of_slices(tables.values, directory.stop + _plane_starts(layout, linked.psi_half_rows)),
    }


def streams(layout: Layout, tables: StoredTables) -> dict[str, Stream]:
    found = {Component(field).name: _field_stream(layout, tables, field) for field in layout.fields}
    return found | {f"cpml_{half.name}": _cpml_stream(layout, tables, half) for half in Half}
