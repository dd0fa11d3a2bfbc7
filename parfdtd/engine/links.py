"""Lists the links among fields and extra unknowns as what the kernel does: target += weight * source, in order.

A link that a CPML stretches gets a psi of its own, which three more such steps decay, feed and add to the target.
A source in another block gets a copy here, which the caller refreshes after each half-step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.bundles import LINK_LANES, Bundling
from parfdtd.engine.extras import TAG_BITS, Directory, Values, half_of, half_rows_of, sort_keys
from parfdtd.engine.layout import Layout
from parfdtd.engine.piecewise import changes
from parfdtd.engine.tables import LINK_BUNDLE, LinkTables, Profile, make_records

UNSTRETCHED = -1
_RANKS = 3**3 << TAG_BITS  # of sources: by their shifts along three axes, and then by their tags
_PLACE = np.uint32


class Links(NamedTuple):
    """Each step, adds to each target's curl a weight times its source, which the other half-step updates.

    A source's cell is its target's, or one index away along any axes: down for a target of E's kind, and up for one of
    H's. It may lie beyond the block, at a seam or a periodic face.
    """

    targets: Values
    sources: Values
    weights: np.ndarray
    axes: np.ndarray  # of which each is a part of a difference, which a CPML stretches; or UNSTRETCHED

    @classmethod
    def none(cls) -> "Links":
        return cls(Values.none(), Values.none(), np.zeros(0), np.zeros(0, np.int8))


class LinkListing(NamedTuple):
    tables: LinkTables[np.ndarray, np.ndarray]
    half_rows: np.ndarray  # of each bundle
    psi_half_rows: np.ndarray  # of each psi. They follow the extras in the fields' array
    borrowed: Values  # the distinct sources in other blocks. Their copies follow the psi
    stop: int  # the end of all these


class _Steps(NamedTuple):
    half_rows: np.ndarray
    ranks: np.ndarray  # the order in which a target takes them, which does not depend on the block
    targets: np.ndarray
    sources: np.ndarray
    weights: np.ndarray


def _source_places(
    layout: Layout, directory: Directory, sources: Values, wraps: Sequence[bool], first_copy: int
) -> tuple[np.ndarray, Values]:
    """Also returns those that need copies."""
    cells = sources.cells.copy()
    outside = np.zeros(len(cells), bool)
    for axis, size in enumerate(layout.shape):
        beyond = np.flatnonzero((cells[:, axis] < 0) | (cells[:, axis] >= size))
        if wraps[axis]:
            cells[beyond, axis] %= size
        else:
            outside[beyond] = True
    places = np.empty(len(cells), np.int64)
    within = np.flatnonzero(~outside)
    places[within] = directory.places(Values(cells, sources.tags).take(within))
    names, which = np.unique(np.column_stack([cells[outside], sources.tags[outside]]), axis=0, return_inverse=True)
    places[outside] = first_copy + which.ravel()
    return places, Values(names[:, :3], names[:, 3])


def _cpml_numbers(links: Links, profiles: Sequence[np.ndarray]) -> np.ndarray:
    """Each link's (Profile, link) along its axis, at its target. They are zero outside the CPML."""
    numbers = np.zeros((len(Profile), len(links.axes)))
    for axis, profile in enumerate(profiles):
        own = np.flatnonzero(links.axes == axis)
        own = own[np.count_nonzero(profile[:, Profile.CPML_WEIGHT], axis=0)[links.targets.cells[own, axis]] > 0]
        numbers[:, own] = profile[links.targets.tags[own] >> axis & 1, :, links.targets.cells[own, axis]].T
    return numbers


def _bundled(layout: Layout, steps: _Steps, first_psi: int) -> tuple[LinkTables[np.ndarray, np.ndarray], np.ndarray]:
    """Also returns each bundle's half-row. Psi come first, and targets with equally many links go together."""
    order = np.argsort(steps.targets * (2 * _RANKS) + steps.ranks, kind="stable")
    starts = np.flatnonzero(changes(steps.targets[order]))
    counts = np.diff(starts, append=len(order))  # this and the next three are by target
    targets = steps.targets[order[starts]]
    half_rows = steps.half_rows[order[starts]]
    groups = 2 * half_rows + (targets < first_psi)
    by_count = np.argsort(groups * (counts.max(initial=0) + 1) - counts, kind="stable")
    bundling = Bundling.of(groups[by_count], LINK_LANES)
    leaders = by_count[bundling.firsts]
    rounds = np.append(0, np.cumsum(counts[leaders]))

    first_slots = np.empty(len(targets), np.int64)
    first_slots[by_count] = rounds[bundling.bundles] * LINK_LANES + bundling.lanes
    slots = np.repeat(first_slots - starts * LINK_LANES, counts) + np.arange(len(order)) * LINK_LANES
    # A slot that is left over gives no weight to some source of its bundle.
    sources = np.repeat(steps.sources[order[starts[leaders]]].astype(_PLACE), counts[leaders] * LINK_LANES)
    sources[slots] = steps.sources[order]
    weights = np.zeros(len(sources), layout.dtype)
    weights[slots] = steps.weights[order]
    bundles = make_records(LINK_BUNDLE, len(rounds), rounds=rounds)
    places = bundling.places(targets[by_count].astype(_PLACE)).ravel()
    return LinkTables(bundles, places, sources, weights), half_rows[leaders]


def list_links(
    layout: Layout, directory: Directory, links: Links, profiles: Sequence[np.ndarray], wraps: Sequence[bool]
) -> LinkListing:
    """`profiles` and `wraps` are along x, y and z."""
    targets, sources = links.targets, links.sources
    half_rows = half_rows_of(layout, targets)
    ranks = np.zeros(len(half_rows), np.int64)
    for axis in range(3):
        shifts = sources.cells[:, axis] - targets.cells[:, axis]
        if ((shifts != 0) & (shifts != 2 * half_of(targets.tags) - 1)).any():
            raise ValueError("a link lies outside the stencil")
        ranks = 3 * ranks + shifts + 1
    ranks = ranks << TAG_BITS | sources.tags

    _, decays, feeds = _cpml_numbers(links, profiles)
    stretched = np.flatnonzero(feeds)
    psi_keys = 3 * sort_keys(layout, targets.take(stretched)) + links.axes[stretched]
    _, firsts, which = np.unique(psi_keys, return_index=True, return_inverse=True)
    owners = stretched[firsts]  # a link of each psi
    psi = directory.stop + np.arange(len(owners))

    to = directory.places(targets)
    origins, borrowed = _source_places(layout, directory, sources, wraps, directory.stop + len(psi))
    stop = directory.stop + len(psi) + len(borrowed.tags)
    if len(to) and stop > np.iinfo(_PLACE).max:
        raise OverflowError("the links cannot reach all of the block")
    weights = links.weights * directory.gains(targets, to)
    rows_of_psi = half_rows[owners]
    stretching = [
        _Steps(rows_of_psi, np.full(len(psi), -1), psi, psi, decays[owners] - 1),
        _Steps(
            half_rows[stretched],
            ranks[stretched],
            psi[which],
            origins[stretched],
            weights[stretched] * feeds[stretched],
        ),
    ]
    adding = [
        _Steps(half_rows, ranks, to, origins, weights),
        _Steps(rows_of_psi, _RANKS + links.axes[owners].astype(int), to[owners], psi, np.ones(len(psi))),
    ]
    steps = _Steps(*map(np.concatenate, zip(*stretching, *adding, strict=True)))
    del stretching, adding, half_rows, ranks, to, origins, weights  # to lower the peak of memory
    return LinkListing(*_bundled(layout, steps, directory.stop), rows_of_psi, borrowed, stop)
