"""Which part of a dataset a plot shows, so that little of a large one is read; and the words for that part."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from parfdtd.analysis.traces import Labelled
from parfdtd.report.labels import largest, told

MOST_PIXELS = 500
MOST_CURVES = 8
MOST_SAMPLES = 2**20  # of a curve


def spread(count: int, most: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def thinned(data: xr.DataArray, dims: Iterable[Hashable], most: int = MOST_PIXELS) -> xr.DataArray:
    return data.isel({dim: slice(None, None, -(-data.sizes[dim] // most) or 1) for dim in dims})


def middle(data: Labelled, dims: Iterable[Hashable]) -> Labelled:
    return data.isel({dim: data.sizes[dim] // 2 for dim in dims})


def own_axes(data: Labelled) -> Labelled:
    """Of one case of a sweep: each axis that differs between the cases is an axis again, without its padding."""
    for dim in [dim for dim in map(str, data.dims) if dim.endswith("_index") and dim not in data.coords]:
        own = dim.removesuffix("_index")
        data = data.isel({dim: slice(np.isfinite(data[own].values).sum())}).swap_dims({dim: own})
    return data


def settings(data: xr.DataArray) -> list[str]:
    """The coordinates that have been narrowed down to one value."""
    return [told(point) for point in data.coords.values() if not point.ndim]


def placed(places: Sequence[str]) -> str:
    """To follow a title."""
    return f", at {', '.join(places)}" if places else ""


def above_rounding(data: xr.Dataset, names: list[str]) -> list[str]:
    """The fields that are more than rounding beside the others of their kind."""
    sizes = {name: max(map(largest, few_curves(data[name], data[name].dims[-1]).lines), default=0) for name in names}
    return [name for name in names if sizes[name] >= 1e-6 * max(sizes[other] for other in names if other[0] == name[0])]


class CurveSet(NamedTuple):
    lines: list[xr.DataArray]  # in memory
    labels: list[str]  # what sets each apart
    shared: list[str]  # the settings that all have
    available: int

    def changed(self, change: Callable[[np.ndarray], np.ndarray], units: str | None = None) -> "CurveSet":
        attrs = {} if units is None else {"units": units}
        return self._replace(lines=[line.copy(data=change(line.values)).assign_attrs(attrs) for line in self.lines])

    def note(self, said: Sequence[str] = ()) -> str:
        """To follow a title: what the curves share, less what it has `said`, and whether some are left out."""
        some = f" ({len(self.lines)} of {self.available:,} curves)" if len(self.lines) < self.available else ""
        return placed([word for word in self.shared if word not in said]) + some


def few_curves(data: xr.DataArray, along: Hashable) -> CurveSet:
    """Against one axis, for a few combinations of the others. Those that a run never reached are left out."""
    others = {dim: size for dim, size in data.sizes.items() if dim != along}
    data = thinned(data, [along], MOST_SAMPLES)
    count = math.prod(others.values())
    picks = (
        dict(zip(others, np.unravel_index(n, [*others.values()]), strict=True)) for n in spread(count, MOST_CURVES)
    )
    lines = [line for pick in picks if np.isfinite((line := own_axes(data.isel(pick).load())).values).any()]
    words = [settings(line) for line in lines]
    shared = [word for first in words[:1] for word in first if all(word in own for own in words)]
    return CurveSet(lines, [", ".join(word for word in own if word not in shared) for own in words], shared, count)
