"""Values and axes in sensible units."""

import math
import textwrap
from collections.abc import Hashable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from parfdtd.schema.units import pretty

_PREFIXED = ("m", "s", "Hz", "V", "V/m", "A", "A/m", "W", "W/m", "W/m^2", "W/m^3", "W/kg")
_SYMBOLS = {"degree": "°", "deg": "°", "1": ""}
_LONGEST = 40


def largest(values: ArrayLike) -> float:
    values = abs(np.asarray(values))
    return float(values[np.isfinite(values)].max(initial=0))


def unit_for(value: float, units: str) -> tuple[float, str]:
    """The size and the name of a unit that suits values up to this one."""
    size = 1.0
    if units in _PREFIXED and 1e-18 < value < 1e18:
        number, units = pretty(2 * value, units).split()  # twice, so that 0.9 V is not 900 mV
        size = 10.0 ** round(math.log10(2 * value / float(number)))
    return size, _SYMBOLS.get(units, units).replace("^2", "²").replace("^3", "³").replace("*", "·")


def titled(name: Hashable, unit: str) -> str:
    return textwrap.shorten(str(name), 60, placeholder="…") + (f" ({unit})" if unit else "")


def scaled(data: xr.DataArray) -> tuple[float, str]:
    """The size of the unit that suits a coordinate, and its axis's label."""
    size, unit = unit_for(largest(data), data.attrs.get("units", ""))
    return size, titled(data.name, unit)


def in_words(value: float | str, units: str = "") -> str:
    if isinstance(value, str):  # the end of a file's name says most
        return value if len(value) <= _LONGEST else f"…{value[-_LONGEST:]}"
    size, unit = unit_for(abs(value) / 2, units)
    space = "" if unit in ("", "°") else " "
    return f"{value / size:.4g}{space}{unit}"


def told(point: xr.DataArray) -> str:
    """A coordinate's value, like "scan = 3 mm"."""
    value = point.item()
    units = point.attrs.get("units", "")
    if digits := {"m": 14, "degree": 11, "deg": 11, "s": 20}.get(units):  # a range may miss zero by its rounding
        value = round(value, digits) + 0.0
    return f"{point.name} = {in_words(value, units)}"
