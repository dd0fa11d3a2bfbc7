"""Lists the cells that follow a law: long spans as whole vectors, and the cells of short ones in bundles.

Each cell at an interface has a law of its own. But there are few *forms* of law, which differ in their counts of
branches and sections, and the cells of a bundle need share only that.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.engine.ade import Branch, FirstOrder, Head, SecondOrder
from parfdtd.engine.bundles import ADE_LANES, Bundling
from parfdtd.engine.extras import Directory
from parfdtd.engine.layout import Layout, aligned_zeros
from parfdtd.engine.media import Media
from parfdtd.engine.piecewise import ranges
from parfdtd.engine.tables import ADE_BUNDLE, ADE_SPAN, LAW_SPAN, AdeTables, SparseList, make_records, merge

_SHORTEST_SPAN = 5  # cells that repay the work of starting a span. It changes no result

# Where the states of some consecutive cells lie. They are stored as (vector, state, lane), from `lane` on.
STATE_PLACES = np.dtype(
    [("start", np.int64), ("cells", np.int32), ("states", np.int16), ("lane", np.int8), ("width", np.int8)], align=True
)


class AdeListing(NamedTuple):
    tables: AdeTables[np.ndarray, np.ndarray]  # with neither states nor scratch space, which each stepper has to itself
    state_count: int
    scratch_count: int
    span_rows: np.ndarray  # this and the next are half-rows
    bundle_rows: np.ndarray
    # Of STATE_PLACES, in the order in which checkpoints hold them: those of the fields, and those of the extras.
    state_places: tuple[SparseList, SparseList]

    def fresh_tables(self) -> AdeTables[np.ndarray, np.ndarray]:
        states, changes = (aligned_zeros(n, self.tables.laws.dtype) for n in (self.state_count, self.scratch_count))
        return self.tables._replace(states=states, changes=changes)


def _renumbered(keys: np.ndarray) -> np.ndarray:
    """From zero and without gaps, for small keys."""
    return np.asarray((np.cumsum(np.bincount(keys) > 0) - 1)[keys])


def _forms(laws: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A small number for each law, which is the same for those of one form."""
    branches = laws[starts + Head.BRANCHES].astype(np.int64)
    forms = _renumbered(branches)
    at = starts + len(Head)
    for branch in range(max(1, branches.max(initial=0))):
        own = np.flatnonzero(branches > branch) if branch else slice(None)
        length = np.full(len(starts), len(Branch))
        for kind, section in (Branch.FIRST_ORDER_SECTIONS, FirstOrder), (Branch.SECOND_ORDER_SECTIONS, SecondOrder):
            counts = np.zeros(len(starts), np.int64)
            counts[own] = laws[at[own] + kind]
            if counts.any():
                forms = _renumbered(forms * (counts.max() + 1) + counts)
                length += len(section) * counts
        at += length
    return forms


def _number_places(law: np.ndarray) -> np.ndarray:
    """Of the entries that are not counts, in the law with which this array begins."""
    places: list[int] = []
    at = len(Head)
    for _ in range(max(1, int(law[Head.BRANCHES]))):
        first_order, second_order = law[at + Branch.FIRST_ORDER_SECTIONS], law[at + Branch.SECOND_ORDER_SECTIONS]
        stop = at + len(Branch) + int(len(FirstOrder) * first_order + len(SecondOrder) * second_order)
        places += [at + Branch.SHARE, at + Branch.LOSS, *range(at + len(Branch), stop)]
        at = stop
    return np.array(places)


def _in_kernel_order(half_rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Where each item starts, if the highest row comes first."""
    order = np.argsort(-(half_rows // len(Half)), kind="stable")
    starts = np.empty(len(sizes), np.int64)
    starts[order] = np.cumsum(sizes[order]) - sizes[order]
    return starts


class _Spans:
    """The long ones, widened to whole vectors. Their states come first."""

    def __init__(self, layout: Layout, listed: SparseList, laws: np.ndarray) -> None:
        self.half_rows, given = listed
        lane = given["offset"] % layout.lanes
        stop = lane + given["cells"]
        length = stop + -stop % layout.lanes
        states = laws[given["law"] + Head.STATES].astype(np.int64)
        starts = _in_kernel_order(self.half_rows, length * states)
        scratch = given["scratch"] - lane
        self.state_count = int(length @ states)
        self.scratch_stop = int((scratch + length).max(initial=0))
        self.records = make_records(
            ADE_SPAN, len(given), offset=given["offset"] - lane, start=lane, stop=stop, scratch=scratch, state=starts
        )
        self.law_starts, self.which_law = np.unique(given["law"], return_inverse=True)
        self.state_places = make_records(
            STATE_PLACES, len(given), start=starts, cells=given["cells"], states=states, lane=lane, width=layout.lanes
        )


class _Bundles:
    """Of the short spans' cells. Their states, and their changes that are set aside, follow those of the long spans."""

    def __init__(self, listed: SparseList, laws: np.ndarray, spans: _Spans) -> None:
        half_rows, given = listed
        forms = _forms(laws, given["law"])
        examples = np.empty(forms.max(initial=-1) + 1, np.int64)
        examples[forms] = given["law"]
        self.law_starts = examples

        span_of = np.repeat(np.arange(len(given)), given["cells"])  # for each cell
        groups = (half_rows * len(examples) + forms)[span_of]
        order = np.argsort(groups, kind="stable")
        span_of = span_of[order]
        bundling = Bundling.of(groups[order], ADE_LANES)
        self.half_rows = half_rows[span_of[bundling.firsts]]
        self.which_law = forms[span_of[bundling.firsts]]
        self.places = bundling.places(ranges(given["offset"], given["cells"])[order]).ravel()

        number_places = [_number_places(laws[example:]) for example in examples]
        number_counts = np.array([len(own) for own in number_places], np.int64)[self.which_law] * ADE_LANES
        number_starts = _in_kernel_order(self.half_rows, number_counts)
        self.numbers = aligned_zeros(int(number_counts.sum()), laws.dtype)
        cell_forms = forms[span_of]
        for form, places in enumerate(number_places):
            own = np.flatnonzero(cell_forms == form)
            targets = number_starts[bundling.bundles[own]] + bundling.lanes[own]
            sources = given["law"][span_of[own]]
            for number, place in enumerate(places):
                self.numbers[number * ADE_LANES :][targets] = laws[place:][sources]

        states = laws[examples + Head.STATES].astype(np.int64)[self.which_law]
        starts = spans.state_count + _in_kernel_order(self.half_rows, states * ADE_LANES)
        self.state_count = int(states.sum()) * ADE_LANES
        earlier_in_half_row = np.arange(len(starts)) - np.searchsorted(self.half_rows, self.half_rows)
        scratch = spans.scratch_stop + earlier_in_half_row * ADE_LANES
        self.scratch_stop = int(scratch.max(initial=spans.scratch_stop)) + ADE_LANES
        self.records = make_records(ADE_BUNDLE, len(starts), numbers=number_starts, state=starts, scratch=scratch)

        self.state_places = make_records(STATE_PLACES, len(order), cells=1, width=ADE_LANES)
        self.state_places["start"][order] = starts[bundling.bundles]
        self.state_places["states"][order] = states[bundling.bundles]
        self.state_places["lane"][order] = bundling.lanes


def _chosen(listed: SparseList, mask: np.ndarray) -> SparseList:
    return SparseList(*(own.compress(mask) for own in listed))


def _state_places(
    layout: Layout, listed: SparseList, is_long: np.ndarray, spans: _Spans, bundles: _Bundles
) -> tuple[SparseList, SparseList]:
    half_rows, given = listed
    span_of = np.repeat(np.arange(len(given)), np.where(is_long, 1, given["cells"]))
    places = np.empty(len(span_of), STATE_PLACES)
    for own, are_long in (spans, True), (bundles, False):  # as bytes, because NumPy copies records one name at a time
        places.view(f"V{places.itemsize}")[is_long[span_of] == are_long] = own.state_places.view(f"V{places.itemsize}")
    found = SparseList(half_rows[span_of], places)
    is_extra = (given["scratch"] >= layout.row_size)[span_of]
    has_states = places["states"] > 0
    return _chosen(found, has_states & ~is_extra), _chosen(found, has_states & is_extra)


def _kept_laws(laws: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those laws alone, and where each then starts."""
    forms = _forms(laws, starts)
    _, examples = np.unique(forms, return_index=True)
    lengths = np.array([_number_places(laws[starts[example] :])[-1] + 1 for example in examples], np.int64)
    lengths = np.minimum(lengths[forms] + len(Branch), len(laws) - starts)  # counts may follow the last number
    return laws[ranges(starts, lengths)], np.cumsum(lengths) - lengths


def list_ade(layout: Layout, media: Media, directory: Directory) -> AdeListing:
    listed, laws = media.hand_over_laws()
    if len(directory.laws):
        listed, _ = merge(LAW_SPAN, [listed, directory.law_spans(len(laws))])
        laws = np.concatenate([laws, directory.laws], dtype=laws.dtype)
    is_long = listed.records["cells"] >= _SHORTEST_SPAN
    spans = _Spans(layout, _chosen(listed, is_long), laws)
    bundles = _Bundles(_chosen(listed, ~is_long), laws, spans)
    kept, starts = _kept_laws(laws, np.append(spans.law_starts, bundles.law_starts))
    spans.records["law"] = starts[spans.which_law]
    bundles.records["law"] = starts[len(spans.law_starts) + bundles.which_law]
    tables = AdeTables(
        spans=spans.records,
        bundles=bundles.records,
        places=bundles.places,
        laws=kept,
        numbers=bundles.numbers,
        states=kept[:0],
        changes=kept[:0],
    )
    state_count = spans.state_count + bundles.state_count
    state_places = _state_places(layout, listed, is_long, spans, bundles)
    return AdeListing(tables, state_count, bundles.scratch_stop, spans.half_rows, bundles.half_rows, state_places)
