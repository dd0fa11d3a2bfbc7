"""Tensor couplings: the off-diagonal part of the gain, in the notation of `emit`.

Each half-step, every component's curl is interpolated along its own axis to the sites, and multiplied by their
matrices. The products are spread back onto the fields with the same weights, so the whole operator is symmetric.

A coupled value is the sum of its *own* part, which the diagonal update makes and the ADE relaxes, and the *rest*. While
both are set aside, the field's array holds the bare curl in their place. So ghosts and halos carry the curl as they
would a field, and a site finds its values by their indices.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce

from parfdtd.components import Half, third_axis
from parfdtd.engine.curl import Row
from parfdtd.engine.emit import Pointer, Records, Value, each
from parfdtd.engine.layout import ALONG_K
from parfdtd.engine.sites import touched_shifts
from parfdtd.engine.tables import EmittedWideTables
from parfdtd.stencils import interpolation_weights

_INNER, _OUTER = interpolation_weights(2)
_WEIGHTS = _OUTER, _INNER, _INNER, _OUTER


def _interpolate(values: list[Value]) -> Value:
    first, second, third, fourth = values
    return (second + third).fma(first.filled(_INNER), (first + fourth) * first.filled(_OUTER))


class Couplings:
    """Those of one half-row, whose WIDE_HALF_ROW is `record`."""

    def __init__(self, row: Row, half: Half, wide: EmittedWideTables, record: Records) -> None:
        self._row = row
        self._wide = wide
        self._tensor = wide.tensor
        self._record = record
        self._shifts = touched_shifts(half)
        fields = row.fields(half, row.starts[half])
        self._fields = fields if len(fields) > 1 else {}

    @contextmanager
    def _each_coupled(self) -> Iterator[tuple[Records, Pointer, Value, Value]]:
        """For each vector of coupled values: its COUPLED, its field, its `place` and its `lanes`."""
        with each(self._record, "coupled") as number:
            coupled = self._tensor.coupled + number
            yield coupled, self._row.values + coupled["offset"], coupled["place"], coupled["lanes"]

    @contextmanager
    def own_parts(self) -> Iterator[None]:
        """Inside it the coupled values are their own parts alone. After it they are zero, ready to take the curl."""
        tensor = self._tensor
        with self._each_coupled() as (_, field, place, lanes):
            own = tensor.own.load(place)
            tensor.rest.store_where(place, field.load(0) - own, lanes)
            field.store_where(0, own, lanes)
        yield
        with self._each_coupled() as (_, field, place, lanes):
            tensor.own.store_where(place, field.load(0), lanes)
            field.store_where(0, field.zeros(), lanes)

    def expose_curls(self) -> None:
        """Moves what the update has added to the own parts, and leaves the curl without its gain."""
        own = self._tensor.own
        with self._each_coupled() as (coupled, field, place, lanes):
            added = field.load(0)
            own.store_where(place, own.load(place) + added, lanes)
            field.store_where(0, added / self._row.tables.palette.load(coupled["gain"]), lanes)

    def gather(self) -> None:
        """Finds the products at this row's sites. The row may be a ghost."""
        tensor = self._tensor
        strides = self._row.tables.strides
        with each(self._record, "sites") as number:
            sites = tensor.sites + number
            k, place, lanes = sites["k"], sites["place"], sites["lanes"]
            curls = {
                axis: _interpolate([field.load(k + strides[axis] * shift) for shift in self._shifts])
                for axis, field in self._fields.items()
            }
            for axis in curls:
                terms = [tensor.matrices[third_axis(axis, o)].load(place) * curls[o] for o in curls if o != axis]
                tensor.products[axis].store_where(place, reduce(Value.__add__, terms), lanes)

    def spread(self) -> None:
        """Makes the coupled values whole again, with their shares of the products at the sites around them."""
        tensor = self._tensor
        with self._each_coupled() as (coupled, field, place, lanes):
            value = tensor.own.load(place) + tensor.rest.load(place)
            for along_k in coupled["site"].either(">=", 0):
                products = tensor.products[ALONG_K] + coupled["site"]
                total = value + _interpolate([products.load(-shift) for shift in self._shifts]) if along_k else value
                field.store_where(0, total, lanes)

        for axis, field in self._fields.items():
            for shift, weight in zip(self._shifts, _WEIGHTS, strict=True) if axis != ALONG_K else ():
                with each(self._record + self._wide.strides[axis] * -shift, "sites") as number:
                    sites = tensor.sites + number
                    k = sites["k"]
                    product = tensor.products[axis].load(sites["place"])
                    field.store_where(k, product.fma(product.filled(weight), field.load(k)), sites["inner_lanes"])
