"""The flat arrays that the kernel reads. Everything that happens in a step is listed by half-row.

A half-row is the E or the H of one row. Its number is 2 * row + `Half`.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from parfdtd.components import Half
from parfdtd.engine.emit import Pointer, Records, Value

# Which halves of a step are meant, as bits.
E_ONLY = 1 << Half.E
H_ONLY = 1 << Half.H
E_AND_H = E_ONLY | H_ONLY

# The signals that one injection weighs: enough for cubic interpolation.
WEIGHTS = 4


class Profile(IntEnum):
    """The numbers that an axis has at each index, for each half-step."""

    INVERSE_SPACING = 0
    CPML_DECAY = 1
    CPML_WEIGHT = 2  # zero outside the CPML


class RowKind(IntEnum):
    """What a row's loop may leave out."""

    GENERAL = 0
    SQUARE = 1  # the inverse spacings along i and j, which are 1
    UNIFORM = 2  # those, and the look-up of H's gain, which is the same all along the row


class Job(IntEnum):
    """What is done to a half-row in a wavefront. The first four are in the order of a half-step."""

    CURL = 0  # the update, but for tensor couplings
    GATHER = 1  # this and the next are only for a half that has those
    SPREAD = 2
    TAP = 3
    FILL = 4  # its ghosts alone, which CURL and SPREAD also fill


class ValueNumber(IntEnum):
    """Those of a turned value; see `anisotropy`."""

    DECAY = 0  # this and the next step its ripple
    GAIN = 1
    RIPPLE_SCALE = 2  # of the ripples that it takes
    OWN_SHARE = 3


HALF_ROW = np.dtype(
    [
        ("pattern", np.int32),  # where its pattern starts in `patterns`
        ("psi", np.int32),  # where its CPML state starts in `psi`, in vectors
        # These six are its first item in each sparse list. The next half-row's first is one past its last.
        ("ade_spans", np.int32),
        ("ade_bundles", np.int32),
        ("injections", np.int32),
        ("curl_couplings", np.int32),
        ("links", np.int32),
        ("tap_spans", np.int32),
        ("cpml_axes", np.int8),  # a bit for each of i and j along which it lies in the CPML
        ("busy", np.int8),  # E_ONLY or H_ONLY if it has more to do than its curl, and otherwise 0
        # These two are the whole row's, and the same in both of its halves.
        ("fusible", np.int8),  # E_AND_H if one loop can take both curls, and otherwise 0
        ("kind", np.int8),  # a `RowKind`
    ],
    align=True,
)

# Consecutive vectors of a row that the CPML along k either touches or does not.
SEGMENT = np.dtype([("vectors", np.int64), ("in_cpml", np.int64)], align=True)

# In the sparse lists, `offset` counts values from the start of the row.
# Consecutive cells that follow one law, from which `ade_listing` makes the next two.
LAW_SPAN = np.dtype(
    [
        ("offset", np.int64),
        ("law", np.int64),  # where it starts among the laws
        ("cells", np.int32),
        ("scratch", np.int32),  # where its changes are set aside. Those of extras follow a whole row's
    ],
    align=True,
)
# In these two, `law`, `state`, `numbers` and `scratch` are places in the arrays of `AdeTables`.
ADE_SPAN = np.dtype(
    [
        ("offset", np.int64),  # of a whole vector
        ("state", np.int64),
        ("law", np.int32),
        ("scratch", np.int32),
        ("start", np.int32),  # this and the next bound its cells, counted from `offset`
        ("stop", np.int32),
    ],
    align=True,
)
ADE_BUNDLE = np.dtype(
    [("numbers", np.int64), ("state", np.int64), ("law", np.int32), ("scratch", np.int32)], align=True
)
INJECTION = np.dtype(
    [
        ("offset", np.int32),
        ("signal", np.int32),  # the first of those that it weighs
    ],
    align=True,
)
CURL_COUPLING = np.dtype(
    [
        ("offset", np.int32),  # or if negative, the bitwise inverse of a place among the half-row's psi
        ("source", np.int32),  # the value that it weighs, also counted from the start of this row
    ],
    align=True,
)
# Each target of a bundle takes one link in each *round*. The next bundle's first round is one past its last.
LINK_BUNDLE = np.dtype([("rounds", np.int32)])
TAP_SPAN = np.dtype(
    [
        ("offset", np.int32),
        ("cells", np.int32),
        ("tap", np.int32),  # the `Tap` that it is a part of
        ("position", np.int32),  # where it goes in that tap's frame
    ],
    align=True,
)

# The rest serve wavefronts. As in HALF_ROW, these are a half-row's first item in each of some more sparse lists.
WIDE_HALF_ROW = np.dtype(
    [(name, np.int32) for name in ("images", "sites", "coupled", "turned", "turned_sites", "part_images")], align=True
)

# Ghosts that repeat other values: one value along k, or one field of a whole row.
IMAGE = np.dtype(
    [
        ("offset", np.int64),  # of the original
        ("target", np.int64),  # also counted from the start of the original's row
        ("sign", np.int64),  # -1, 0 or 1
    ],
    align=True,
)
# The sites of tensor couplings within one vector of a row. Their `lanes` are bits, and `place` is that of lane 0.
SITES = np.dtype(
    [
        ("k", np.int32),
        ("place", np.int32),  # in each array of `matrices` and of `products`
        ("lanes", np.uint16),
        ("inner_lanes", np.uint16),  # those that lie within the row's ends
    ],
    align=True,
)
# The values that sites touch, within one vector of one field.
COUPLED = np.dtype(
    [
        ("offset", np.int32),
        ("place", np.int32),  # in `own` and in `rest`
        ("gain", np.int32),  # where the vector's gains start in the palette
        ("site", np.int32),  # of the field along k, the place in `products` that has the same k; otherwise -1
        ("lanes", np.uint16),
    ],
    align=True,
)
# Whole vectors of one field's turned values, in anisotropic media.
TURNED = np.dtype(
    [
        ("stride", np.int64),  # along the field's own axis
        ("numbers", np.int64),  # where its `ValueNumber`s start
        ("offset", np.int32),
        ("parts", np.int32),  # the offset of its first `Part`
        ("length", np.int32),  # in values
        ("gain", np.int32),  # where each vector's gains start in the palette; -1 if no value has an own part
        ("lanes", np.uint16),
    ],
    align=True,
)
# Whole vectors of sites that belong to one `ports.SiteGroup`.
TURNED_SITES = np.dtype(
    [
        ("numbers", np.int64),
        ("state", np.int64),
        ("k", np.int32),
        ("length", np.int32),
        ("law", np.int32),
        ("axes", np.int32),  # how many
        ("lanes", np.uint16),
        ("components", np.int8),  # a bit for each of i, j and k
        ("is_mixed", np.int8),
        ("is_even", np.int8),
    ],
    align=True,
)
# As IMAGE, for some values of a `Part`.
PART_IMAGE = np.dtype([("offset", np.int64), ("target", np.int64), ("cells", np.int64)], align=True)


def make_records(dtype: np.dtype, count: int, **columns: ArrayLike) -> np.ndarray:
    """`count` records, from an array or a number for each of their names. Those left out are zero."""
    records = np.zeros(count, dtype)
    for name, column in columns.items():
        records[name] = column
    return records


class SparseList(NamedTuple):
    """Things to do each step, and the half-row in which each one is done."""

    half_rows: np.ndarray
    records: np.ndarray


def merge(dtype: np.dtype, parts: Sequence[SparseList]) -> tuple[SparseList, np.ndarray]:
    """One list, sorted by half-row, and where each item came among those given.

    Within a half-row they keep the order given, which decides how their sum is rounded.
    """
    half_rows = np.concatenate([np.zeros(0, np.int64), *(part.half_rows for part in parts)])
    # As bytes, because NumPy joins records one name at a time.
    joined = np.concatenate([np.zeros(0, np.uint8), *(part.records.view(np.uint8) for part in parts)])
    order = np.argsort(half_rows, kind="stable")
    return SparseList(half_rows[order], joined.view(dtype).take(order)), order


# Python fills the kernel's arguments with NumPy arrays and integers. The code that writes the kernel sees the same
# arguments in the notation of `emit`.
ArrayT = TypeVar("ArrayT")
RecordsT = TypeVar("RecordsT")
IntT = TypeVar("IntT")


class AdeTables(NamedTuple, Generic[ArrayT, RecordsT]):
    """The cells that are lossy or dispersive; see `ade`."""

    spans: RecordsT  # of ADE_SPAN
    bundles: RecordsT  # of ADE_BUNDLE
    places: ArrayT  # (bundle, lane): offsets
    laws: ArrayT  # a bundle's is one that has the same counts as its cells' own
    numbers: ArrayT  # of each bundle, (number, lane)
    states: ArrayT
    changes: ArrayT  # scratch space for one row


class LinkTables(NamedTuple, Generic[ArrayT, RecordsT]):
    """Places count from the start of `Tables.values`."""

    bundles: RecordsT  # of LINK_BUNDLE, with one more to end the last
    targets: ArrayT  # (bundle, lane)
    sources: ArrayT  # (round, lane)
    weights: ArrayT  # (round, lane)


class Tables(NamedTuple, Generic[ArrayT, RecordsT, IntT]):
    """What lasts as long as the block. Tuples are along i, j and k. The shapes are those before flattening."""

    values: ArrayT  # the fields, and then the extras; see `Layout`, also for the next five
    origin: IntT
    strides: tuple[IntT, ...]
    extent: tuple[IntT, ...]
    vectors: IntT
    pitch: IntT
    wraps: tuple[IntT, ...]  # whether the block is its own periodic neighbour
    half_rows: RecordsT  # of HALF_ROW, with one more to end the sparse lists

    profiles_across: tuple[ArrayT, ...]  # of i and j, each (index, Half, Profile)
    profile_along: ArrayT  # of k, (vector, Half, Profile, lane)
    segments: RecordsT  # of SEGMENT; every row has the same ones
    segment_count: IntT
    psi: ArrayT  # see `cpml`

    patterns: ArrayT  # (pattern, vector): where that vector's gains start in the palette
    palette: ArrayT  # (entry, component, lane): what multiplies the curl; see `Media`

    ade: AdeTables[ArrayT, RecordsT]
    injections: RecordsT  # of INJECTION
    weights: ArrayT  # (injection, WEIGHTS)
    curl_couplings: RecordsT  # of CURL_COUPLING
    curl_weights: ArrayT  # (curl coupling,)
    links: LinkTables[ArrayT, RecordsT]
    tap_spans: RecordsT  # of TAP_SPAN


class TensorTables(NamedTuple, Generic[ArrayT, RecordsT]):
    """The tensor couplings of both halves; see `tensor`. Tuples are along i, j and k."""

    sites: RecordsT  # of SITES
    matrices: tuple[ArrayT, ...]  # the entry that links the other two axes
    products: tuple[ArrayT, ...]  # scratch space: the matrix times the curl
    coupled: RecordsT  # of COUPLED
    own: ArrayT  # the part of each value that the diagonal update makes
    rest: ArrayT  # scratch space: the other part


class AnisotropyTables(NamedTuple, Generic[ArrayT, RecordsT, IntT]):
    """The anisotropic media of both halves; see `anisotropy`."""

    turned: RecordsT  # of TURNED
    sites: RecordsT  # of TURNED_SITES
    images: RecordsT  # of PART_IMAGE
    numbers: ArrayT  # (number, lane)
    laws: ArrayT
    states: ArrayT  # of each vector of sites: the field along each axis, and then the states of each one's law
    scratch: ArrayT
    vacuum_gain: ArrayT  # one entry, as the palette has it
    jobs: ArrayT  # of each half-row at a reach of 1: a bit for each `Job` that has anything to do there
    part_offsets: tuple[IntT, ...]  # of the first `Part` of Ei, Ej, Ek, Hi, Hj and Hk


class WideTables(NamedTuple, Generic[ArrayT, RecordsT, IntT]):
    """What wavefronts need besides. Its half-rows include those of ghost sites; see `sites.SiteRows`."""

    half_rows: RecordsT  # of WIDE_HALF_ROW, with one more to end the sparse lists
    origin: IntT  # this and the next two are those of `SiteRows`
    strides: tuple[IntT, ...]
    margins: tuple[IntT, ...]

    ghosts: IntT
    signs: ArrayT  # -1, 0 and 1
    images: RecordsT  # of IMAGE: fields of whole rows
    end_images: tuple[RecordsT, ...]  # of IMAGE, for each half: single values, the same in every row
    end_image_counts: tuple[IntT, ...]
    tensor: TensorTables[ArrayT, RecordsT]
    anisotropy: AnisotropyTables[ArrayT, RecordsT, IntT]


class Calls(NamedTuple, Generic[ArrayT]):
    """See `calls`."""

    listed: ArrayT  # (call, column)
    groups: ArrayT  # where each starts, and where the last one stops
    clock: ArrayT  # one call, which writes the time into the log
    log: ArrayT


class Traffic(NamedTuple, Generic[ArrayT, IntT]):
    """What goes into and comes out of one batch of steps. A frame is one tap's values at one step."""

    signals: ArrayT  # (step, signal): the values that injections weigh
    signal_count: IntT
    frames: ArrayT  # (step, tap): where the frame starts in the buffer, or -1 if it is not wanted
    tap_count: IntT
    frame_counts: ArrayT  # (step,): how many are wanted
    buffer: ArrayT
    awake: ArrayT  # (plane,): whether to update it; see `awake_planes`
    calls: Calls[ArrayT]


StoredTables = Tables[np.ndarray, np.ndarray, int]
StoredTraffic = Traffic[np.ndarray, int]
StoredTensorTables = TensorTables[np.ndarray, np.ndarray]
StoredAnisotropyTables = AnisotropyTables[np.ndarray, np.ndarray, int]
StoredWideTables = WideTables[np.ndarray, np.ndarray, int]
EmittedAdeTables = AdeTables[Pointer, Records]
EmittedTensorTables = TensorTables[Pointer, Records]
EmittedWideTables = WideTables[Pointer, Records, Value]
EmittedTables = Tables[Pointer, Records, Value]
EmittedTraffic = Traffic[Pointer, Value]
