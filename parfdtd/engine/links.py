"""Lists the links among fields and extra unknowns as what the kernel does: target += weight * source, in order.

A link that a CPML stretches gets a psi of its own, which three more such steps decay, feed and add to the target.
A source in another block gets a copy here, which the caller refreshes after each half-step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.engine.extras import TAG_BITS, Directory, Values, half_of, half_rows_of, sort_keys
from parfdtd.engine.layout import Layout
from parfdtd.engine.tables import LINK, Profile, SparseList, make_records

UNSTRETCHED = -1
_DECAY, _FEED, _ADD = range(3)  # the stages of a half-row's links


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
    links: SparseList  # of LINK
    weights: np.ndarray
    psi_half_rows: np.ndarray  # of each psi. They follow the extras in the fields' array
    borrowed: Values  # the distinct sources in other blocks. Their copies follow the psi
    stop: int  # the end of all these


class _Steps(NamedTuple):
    half_rows: np.ndarray
    ranks: np.ndarray  # the order within a half-row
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
    stage = 3**3 << TAG_BITS

    _, decays, feeds = _cpml_numbers(links, profiles)
    stretched = np.flatnonzero(feeds)
    psi_keys = 3 * sort_keys(layout, targets.take(stretched)) + links.axes[stretched]
    _, firsts, which = np.unique(psi_keys, return_index=True, return_inverse=True)
    owners = stretched[firsts]  # a link of each psi
    psi = directory.stop + np.arange(len(owners))

    to = directory.places(targets)
    origins, borrowed = _source_places(layout, directory, sources, wraps, directory.stop + len(psi))
    stop = directory.stop + len(psi) + len(borrowed.tags)
    if len(to) and stop > np.iinfo(LINK["target"]).max:
        raise OverflowError("the links cannot reach all of the block")
    weights = links.weights * directory.gains(targets, to)
    parts = [
        _Steps(half_rows[owners], np.full(len(psi), _DECAY * stage), psi, psi, decays[owners] - 1),
        _Steps(
            half_rows[stretched],
            _FEED * stage + ranks[stretched],
            psi[which],
            origins[stretched],
            weights[stretched] * feeds[stretched],
        ),
        _Steps(half_rows, _ADD * stage + ranks, to, origins, weights),
        _Steps(
            half_rows[owners], (_ADD + 1) * stage + links.axes[owners].astype(int), to[owners], psi, np.ones(len(psi))
        ),
    ]
    steps = _Steps(*map(np.concatenate, zip(*parts, strict=True)))
    # A target takes its sources in an order that does not depend on the block. Neighbouring steps seldom share one.
    order = np.argsort(steps.half_rows * ((_ADD + 2) * stage) + steps.ranks, kind="stable")
    records = make_records(LINK, len(order), target=steps.targets[order], source=steps.sources[order])
    listed = SparseList(steps.half_rows[order], records)
    return LinkListing(listed, steps.weights[order].astype(layout.dtype), half_rows[owners], borrowed, stop)
