"""What a caller adds to the update: injections, couplings and taps. Indices are along x, y and z, within the block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half, handedness
from parfdtd.engine import cpml
from parfdtd.engine.extras import Directory, Values
from parfdtd.engine.layout import ALONG_I, ALONG_J, ALONG_K, Layout
from parfdtd.engine.media import Media
from parfdtd.engine.tables import CURL_COUPLING, INJECTION, TAP_SPAN, WEIGHTS, SparseList, make_records, merge


class Injection(NamedTuple):
    """Each step, adds to the curl at each cell a weighted sum of that step's signals, from neighbouring columns."""

    field: int
    cells: np.ndarray  # (n, 3)
    columns: np.ndarray  # (n,): the first signal
    weights: np.ndarray  # (n, at most WEIGHTS)
    tags: np.ndarray | None = None  # (n,): to drive extra unknowns, in place of the field


class CurlCoupling(NamedTuple):
    """Each step, adds to the curl at each cell a weight times a value of the other field, in the order given.

    That value is one that the stencil reaches from the cell, along an axis across `source`. It may be a ghost.
    At a reach above 1 the term is a part of the difference along that axis, so a CPML stretches it too.
    """

    field: int
    source: int
    cells: np.ndarray  # (n, 3)
    axis: int
    shifts: np.ndarray  # (n,): the source's index along the axis, less the cell's
    weights: np.ndarray  # (n,): with the sign and the inverse spacing


class TensorCoupling(NamedTuple):
    """The off-diagonal part of the gain of E or of H, at distinct sites; see `tensor`. It needs a reach above 1.

    Sites are nodes for E, and the cells' centres for H. They include those outside the block that touch its values.
    No value that a site touches may have a gain of zero.
    """

    half: Half
    sites: np.ndarray  # (n, 3)
    matrices: np.ndarray  # (n, 3): the yz, zx and xy entries, in the units of a gain. Below 3D only xy counts.


class SiteGroup(NamedTuple):
    """Kinds of anisotropic site that keep the field along equally many principal axes, with the same laws.

    In a step each of those fields relaxes, and then takes `intake` times the interpolated curls, which have vacuum's
    gain. With `mixing`, it takes that matrix times the changes of all, in place of its own change. The site's field is
    the sum of `outflow` times each.
    """

    components: tuple[int, ...]  # those of x, y and z that it couples
    laws: list[np.ndarray]  # by axis, each with one branch; see `ade`
    intake: np.ndarray  # (kind, axis, component)
    outflow: np.ndarray  # (kind, axis, component)
    mixing: np.ndarray | None = None  # (kind, axis, axis)
    weights: np.ndarray | None = None  # (kind, component, value): on uneven cells, for those of `site_stencil`


class Anisotropy(NamedTuple):
    """The turned media of E or of H; see `anisotropy`. Kinds are (x, y, z) over the block, and -1 is none.

    All values that a site or a ripple touches must be turned, and none may lie on or beyond a wall. One with no own
    share must have vacuum's gain and no law, and no other's gain may be zero.
    """

    half: Half
    vacuum_gain: float
    sites: np.ndarray  # their kinds, which count through the groups
    groups: list[SiteGroup]
    values: dict[Component, tuple[np.ndarray, np.ndarray]]  # their kinds, and (kind, `ValueNumber`)


class Tap(NamedTuple):
    """Copies spans of one field's values along k, one after another."""

    field: int
    cells: np.ndarray  # (n, 3): where each span starts
    counts: np.ndarray  # (n,)
    tags: np.ndarray | None = None  # (n,): to read extra unknowns, one a span. `field` then only says which half
    offsets: np.ndarray | None = None  # (n,): to read `Part`s, from `Layout.offset`. `field` likewise

    @property
    def size(self) -> int:
        return int(self.counts.sum())


def box_tap(order: Sequence[int], field: int, indices: Sequence[np.ndarray]) -> Tap:
    """All combinations of the ascending indices along each axis. `unpack_box` gives the values their shape."""
    along = indices[order[ALONG_K]]
    starts = np.flatnonzero(np.diff(along, prepend=-2) != 1)
    grids = np.meshgrid(indices[order[ALONG_I]], indices[order[ALONG_J]], along[starts], indexing="ij")
    cells = np.stack([grids[list(order).index(axis)].ravel() for axis in range(3)], axis=1).astype(np.int32)
    counts = np.broadcast_to(np.diff(starts, append=len(along)), grids[0].shape).ravel()
    return Tap(field, cells, counts)


def unpack_box(order: Sequence[int], values: np.ndarray, indices: Sequence[np.ndarray]) -> np.ndarray:
    """(n, values of a `box_tap`) as (n, x, y, z)."""
    shaped = values.reshape(len(values), *(len(indices[axis]) for axis in order))
    return shaped.transpose(0, *(1 + np.argsort(order)))


def _locate(layout: Layout, directory: Directory, port: Injection | Tap) -> tuple[np.ndarray, np.ndarray]:
    """The half-rows of its cells, and their offsets there."""
    if port.tags is not None:
        return directory.offsets(Values(port.cells, port.tags))
    half_rows, k = layout.locate(port.field, port.cells)
    if isinstance(port, Tap) and port.offsets is not None:
        return half_rows, port.offsets + k
    return half_rows, layout.offset(port.field) + k


def list_injections(
    layout: Layout, media: Media, directory: Directory, injections: Sequence[Injection]
) -> tuple[SparseList, np.ndarray]:
    """`Tables.injections`, and `Tables.weights` in the same order."""
    parts = []
    weights = [np.zeros((0, WEIGHTS), layout.dtype)]
    for injection in injections:
        field, cells, columns, given, tags = injection
        half_rows, offsets = _locate(layout, directory, injection)
        gains = media.gain_at(field, cells) if tags is None else directory.gains(Values(cells, tags))
        records = make_records(INJECTION, len(cells), offset=offsets, signal=columns)
        parts.append(SparseList(half_rows, records))
        padded = np.zeros((len(cells), WEIGHTS), layout.dtype)
        with np.errstate(over="ignore"):  # the run then reports that it blew up
            padded[:, : given.shape[1]] = given * gains[:, None]
        weights.append(padded)
    merged, order = merge(INJECTION, parts)
    return merged, np.concatenate(weights)[order]


def list_curl_couplings(
    layout: Layout,
    media: Media,
    couplings: Sequence[CurlCoupling],
    profiles: Sequence[np.ndarray],
    placement: cpml.Placement,
) -> tuple[SparseList, np.ndarray]:
    """`Tables.curl_couplings`, and `Tables.curl_weights` in the same order. `profiles` are along x, y and z."""
    parts = []
    weights = [np.zeros(0, layout.dtype)]
    for field, source, cells, axis, shifts, given in couplings:
        lowest = Component(field).half - layout.reach
        if Component(source).axis == axis or ((shifts < lowest) | (shifts >= lowest + 2 * layout.reach)).any():
            raise ValueError(f"a curl coupling of {Component(field).name} lies outside the stencil")
        half_rows, k = layout.locate(field, cells)
        sources = layout.offset(source) + k + shifts.astype(np.int64) * layout.strides[layout.order.index(axis)]
        records = make_records(CURL_COUPLING, len(cells), offset=layout.offset(field) + k, source=sources)
        parts.append(SparseList(half_rows, records))
        weights.append((given * media.gain_at(field, cells)).astype(layout.dtype))

        # The term's share of psi is added beforehand, so it must make up for the decay that follows.
        inverse, decay, weight = profiles[axis][Component(field).half]
        inside = np.flatnonzero(((weight != 0) & (inverse != 0))[cells[:, axis]])
        if layout.reach > 1 and len(inside):
            at = cells[inside, axis]
            places = cpml.psi_places(layout, placement, field, source, cells[inside])
            records = make_records(CURL_COUPLING, len(inside), offset=~places, source=sources[inside])
            parts.append(SparseList(half_rows[inside], records))
            differences = given[inside] * handedness(Component(field).axis, axis) / inverse[at]
            weights.append((differences * weight[at] / decay[at]).astype(layout.dtype))
    merged, order = merge(CURL_COUPLING, parts)
    return merged, np.concatenate(weights)[order]


def list_taps(layout: Layout, directory: Directory, taps: Sequence[Tap]) -> SparseList:
    """`Tables.tap_spans`."""
    parts = []
    for number, tap in enumerate(taps):
        half_rows, offsets = _locate(layout, directory, tap)
        positions = np.cumsum(tap.counts) - tap.counts
        records = make_records(TAP_SPAN, len(offsets), offset=offsets, cells=tap.counts, tap=number, position=positions)
        parts.append(SparseList(half_rows, records))
    merged, _ = merge(TAP_SPAN, parts)
    return merged
