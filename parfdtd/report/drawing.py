"""What the plots share: axes in sensible units, text that stays text, and little reading of large arrays."""

import math
import os
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from parfdtd.errors import InputError
from parfdtd.model.units import pretty

MOST_PIXELS = 500
MOST_CURVES = 8
_PREFIXED = ("m", "s", "Hz", "V", "V/m", "A/m", "W", "W/m", "W/m^2", "W/m^3", "W/kg")

Plots = Iterator[tuple[str, Any]]  # captions, and Matplotlib figures


@contextmanager
def plain_text() -> Iterator[None]:
    """Otherwise a dollar sign in a name would start a formula."""
    from matplotlib import rc_context

    with rc_context({"text.parse_math": False}):
        yield


def new_figure(columns: int = 1, rows: int = 1, height: float = 3.6) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def save(figure: Any, path: str | os.PathLike[str]) -> None:
    try:
        figure.savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        raise InputError(f"--plot {path}: {error}; give a .png, .pdf or .svg file in a folder that exists") from None


def unit_for(largest: float, units: str) -> tuple[float, str]:
    """The size and the name of a unit that suits a value."""
    if units not in _PREFIXED or not 1e-18 < largest < 1e18:
        return 1.0, {"degree": "°", "deg": "°", "1": ""}.get(units, units.replace("^2", "²"))
    largest *= 2  # so that 0.9 V is not 900 mV
    number, name = pretty(largest, units).split()
    return 10.0 ** round(math.log10(largest / float(number))), name.replace("^2", "²").replace("^3", "³")


def largest(values: Any) -> float:
    values = abs(np.asarray(values))
    return float(values[np.isfinite(values)].max(initial=0))


def scaled(data: xr.DataArray, name: Any = None) -> tuple[np.ndarray, str]:
    """The values and their label."""
    name = textwrap.shorten(str(name or data.name), 40, placeholder="…")
    if data.dtype.kind not in "fiu":
        return data.values, name
    size, unit = unit_for(largest(data), data.attrs.get("units", ""))
    return data.values / size, f"{name} ({unit})" if unit else name


def told(point: xr.DataArray) -> str:
    """A coordinate's value, like "scan = 3 mm"."""
    value, units = point.item(), point.attrs.get("units", "")
    if isinstance(value, str):
        return f"{point.name} = {value[-40:]}"
    size, unit = unit_for(abs(value) / 2, units)
    return f"{point.name} = {value / size:.4g}{' ' * (unit not in ('', '°'))}{unit}"


def place(data: xr.DataArray, dims: Any) -> str:
    return ", ".join(told(data[dim]) for dim in dims if dim in data.coords)


def spread(count: int, most: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def middle(data: Any, dims: Any) -> tuple[Any, str]:
    """At the middle of some axes, and the words for that."""
    chosen = data.isel({dim: data.sizes[dim] // 2 for dim in dims})
    return chosen, place(chosen, dims)


def thinned(data: xr.DataArray, dims: Any, most: int = MOST_PIXELS) -> xr.DataArray:
    return data.isel({dim: slice(None, None, -(-data.sizes[dim] // most)) for dim in dims})


def curves(axes: Any, data: xr.DataArray, along: Any, name: Any = None) -> None:
    """Against one axis, with a curve for each of a few combinations of the others."""
    others = [dim for dim in data.dims if dim != along and data.sizes[dim] > 1]
    data = data.squeeze([dim for dim in data.dims if dim != along and dim not in others], drop=True)
    shape = [data.sizes[dim] for dim in others]
    picks = [dict(zip(others, np.unravel_index(n, shape), strict=True)) for n in spread(math.prod(shape), MOST_CURVES)]
    lines = [data.isel(pick).load() for pick in picks]
    size, unit = unit_for(max(map(largest, lines)), data.attrs.get("units", ""))
    x, label = scaled(data[along])
    for line in lines:
        axes.plot(x, line.values / size, "o-" if len(x) < 16 else "-", lw=1.2, ms=4, label=place(line, others) or None)
    axes.set(xlabel=label, ylabel=f"{name or data.name}{f' ({unit})' * bool(unit)}")
    axes.grid(alpha=0.3)
    if axes.get_legend_handles_labels()[1]:
        axes.legend(fontsize="small")


def image(axes: Any, data: xr.DataArray, name: Any = None, limit: float | None = None, bar: bool = True) -> Any:
    """Of two axes, the first across. Signed values are coloured evenly about zero."""
    (x, across), (y, up) = (scaled(data[dim]) for dim in data.dims)
    limit = limit or largest(data) or 1.0
    size, unit = unit_for(limit, data.attrs.get("units", ""))
    signed = bool((data < 0).any()) or bool(data.attrs.get("signed"))
    colours = {"cmap": "RdBu_r" if signed else "viridis", "vmin": -limit / size * signed, "vmax": limit / size}
    mesh = axes.pcolormesh(x, y, data.values.T / size, shading="nearest", rasterized=True, **colours)
    axes.set(xlabel=across, ylabel=up)
    if bar:
        axes.figure.colorbar(mesh, ax=axes, label=f"{name or data.name}{f' ({unit})' * bool(unit)}", shrink=0.9)
    return mesh
