"""The update of a medium whose principal axes are turned from the grid's, in the notation of `emit`.

Each component's whole curl is interpolated along its own axis to the sites. A site keeps the field along each
principal axis of each material in its cell, and the ADE relaxes each of those by that axis's law. A *turned* value is
then the sum of three `Part`s:

- the sites' fields, spread back with the same weights;
- the ripple, a lossy capacitor on the high-pass difference that the interpolation leaves out;
- at the medium's borders, a share of its own diagonal update.

Each is passive by itself. As in `tensor`, the field's array holds the bare curl between the curl and the spread.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce

from parfdtd.components import Half
from parfdtd.engine import ade
from parfdtd.engine.curl import Row
from parfdtd.engine.emit import Cursor, Pointer, Records, Value, Variable, copy, each
from parfdtd.engine.layout import SPREAD_PARTS, Part
from parfdtd.engine.tables import EmittedWideTables, ValueNumber
from parfdtd.stencils import Stencil, ripple_stencil, site_stencil

_STATES_AHEAD = 1024  # for prefetching: about those of a row or two


def _weighed(values: Pointer, stride: Value, stencil: Stencil) -> Value:
    (shift, weight), *others = stencil
    total = values.load(stride * shift)
    total *= total.filled(weight)
    for shift, weight in others:
        total = values.load(stride * shift).fma(total.filled(weight), total)
    return total


def _transposed(stencil: Stencil) -> Stencil:
    return [(-shift, weight) for shift, weight in stencil]


class TurnedMedia:
    """Those of one half-row, whose WIDE_HALF_ROW is `record`."""

    def __init__(self, row: Row, half: Half, wide: EmittedWideTables, record: Records) -> None:
        self._row = row
        self._tables = wide.anisotropy
        self._record = record
        self._half = half
        self._lanes = row.values.lanes
        self._to_sites = site_stencil(row.reach, half)
        self._to_ripples = ripple_stencil(row.reach, half)

    @contextmanager
    def _each_span(self) -> Iterator[Records]:
        with each(self._record, "turned") as number:
            yield self._tables.turned + number

    @contextmanager
    def _each_vector(self, span: Records) -> Iterator[tuple[Pointer, list[Pointer]]]:
        """The field, and its parts."""
        field, parts = (self._row.values + span[name] for name in ("offset", "parts"))
        with span["length"].loop_from(0, self._lanes) as k:
            yield field + k, [(parts + k).skip(part, self._row.pitch) for part in Part]

    def _number(self, span: Records, which: ValueNumber) -> Value:
        return (self._tables.numbers + span["numbers"]).load(which * self._lanes)

    @contextmanager
    def own_parts(self) -> Iterator[None]:
        """Inside it the values at a border are their own parts alone. After it all are zero, ready to take the curl."""
        with self._each_span() as span, span["gain"].when(">=", 0), self._each_vector(span) as (field, parts):
            field.store_where(0, parts[Part.OWN].load(0), span["lanes"])
        yield
        with self._each_span() as span:
            lanes = span["lanes"]
            for at_border in span["gain"].either(">=", 0):
                with self._each_vector(span) as (field, parts):
                    if at_border:
                        parts[Part.OWN].store_where(0, field.load(0), lanes)
                    field.store_where(0, field.zeros(), lanes)

    def expose_curls(self) -> None:
        """Adds their shares of the update to the own parts, and leaves the curl with vacuum's gain."""
        with self._each_span() as span, span["gain"].when(">=", 0):
            lanes = span["lanes"]
            share = self._number(span, ValueNumber.OWN_SHARE)
            ratio = self._tables.vacuum_gain.broadcast(0) / self._row.tables.palette.load(span["gain"])
            with self._each_vector(span) as (field, parts):
                added, own = field.load(0), parts[Part.OWN]
                own.store_where(0, added.fma(share, own.load(0)), lanes)
                field.store_where(0, added * ratio, lanes)

    def gather(self) -> None:
        """Steps this row's ripples and sites, and fills their images across periodic faces."""
        with self._each_span() as span, span["stride"].when("!=", 0):
            stride = span["stride"]
            decay, gain = (self._number(span, which) for which in (ValueNumber.DECAY, ValueNumber.GAIN))
            with self._each_vector(span) as (field, parts):
                ripple, drive = parts[Part.RIPPLE], gain * _weighed(field, stride, self._to_ripples)
                for part in SPREAD_PARTS:
                    (parts[part] + self._row.ahead).prefetch()
                ripple.store_where(0, ripple.load(0).fma(decay, drive), span["lanes"])
        with each(self._record, "turned_sites") as number:
            span = self._tables.sites + number
            for bits in span["components"].cases(2**3):
                if components := [c for c in self._row.components[self._half] if bits >> c & 1]:
                    self._step_sites(span, components)
        with each(self._record, "part_images") as number:
            image = self._tables.images + number
            copy(self._row.values + image["offset"], self._row.values + image["target"], image["cells"])

    def _curls(self, span: Records, k: Value, components: list[int], numbers: Cursor) -> list[Value]:
        """At one vector of sites. On uneven cells the weights lead its numbers."""
        row = self._row
        fields = row.fields(self._half, row.starts[self._half] + k)
        curls = [Variable(row.values.zeros()) for _ in components]
        for is_even in span["is_even"].either("!=", 0):
            for component, curl in zip(components, curls, strict=True):
                field, stride = fields[component], row.tables.strides[component]
                if is_even:
                    curl.value = _weighed(field, stride, self._to_sites)
                else:
                    terms = [field.load(stride * shift) * self._next(numbers) for shift, _ in self._to_sites]
                    curl.value = reduce(Value.__add__, terms)
        return [curl.value for curl in curls]

    def _next(self, numbers: Cursor) -> Value:
        return numbers.take(self._lanes).load(0)

    def _step_sites(self, span: Records, components: list[int]) -> None:
        """Their numbers and states are in the order that `ports.SiteGroup` gives."""
        tables, lanes = self._tables, self._lanes
        count, chosen = span["axes"], span["lanes"]
        length = count * lanes
        state = Cursor(tables.states + span["state"])
        with (span["k"] + span["length"]).loop_from(span["k"], lanes) as k:
            numbers = Cursor(tables.numbers + span["numbers"])
            law = Cursor(tables.laws + span["law"])
            curls = self._curls(span, k, components, numbers)
            axes = state.take(length)
            sums = [Variable(axes.zeros()) for _ in components]
            for is_mixed in span["is_mixed"].either("!=", 0):
                if is_mixed:
                    with length.loop_from(0, lanes) as at:
                        field = axes.load(at)
                        tables.scratch.store(at, ade.relaxed(law, state, field) - field)
                with length.loop_from(0, lanes) as at:
                    field = axes.load(at)
                    if is_mixed:
                        change = Variable(axes.zeros())
                        with length.loop_from(0, lanes) as other:
                            change.value = tables.scratch.load(other).fma(self._next(numbers), change.value)
                        field += change.value
                    else:
                        field = ade.relaxed(law, state, field)
                    for curl in curls:
                        field = curl.fma(self._next(numbers), field)
                    axes.store(at, field)
                    for place in axes + at, state.value:
                        (place + _STATES_AHEAD).prefetch()
                    for total in sums:
                        total.value = field.fma(self._next(numbers), total.value)
            for component, total in zip(components, sums, strict=True):
                parts = self._row.values + tables.part_offsets[3 * self._half + component]
                parts.skip(Part.SITE, self._row.pitch).store_where(k, total.value, chosen)

    def spread(self) -> None:
        """Makes the turned values whole again."""
        with self._each_span() as span:
            stride, lanes = span["stride"], span["lanes"]
            scale = self._number(span, ValueNumber.RIPPLE_SCALE)
            for has_axis in stride.either("!=", 0):
                with self._each_vector(span) as (field, parts):
                    total = Variable(parts[Part.SITE].load(0))
                    if has_axis:
                        of_sites = _weighed(parts[Part.SITE], stride, _transposed(self._to_sites))
                        ripple = _weighed(parts[Part.RIPPLE], stride, _transposed(self._to_ripples))
                        total.value = ripple.fma(scale, of_sites)
                    with span["gain"].when(">=", 0):
                        total.value += parts[Part.OWN].load(0)
                    field.store_where(0, total.value, lanes)
