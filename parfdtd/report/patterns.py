"""Results in frequency that are not regions: far fields, fields along a line, and powers."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from parfdtd.constants import AXES, FIELDS
from parfdtd.report.drawing import Plots, curves, largest, new_figure

_DEPTH = 60  # dB
_TOTALS = ["scattering_cross_section", "extinction_cross_section", "radiated_power", "absorbed_power", "absorptance"]
_TOTALS += ["power", "reflectance", "transmittance"]


def _longest(data: xr.DataArray) -> str:
    return str(max(data.dims, key=lambda dim: data.sizes[dim] * (dim in data.indexes)))


def plot_totals(data: xr.Dataset, sweep: Sequence[str]) -> Plots:
    if names := [name for name in _TOTALS if name in data and data[name].size > 1]:
        figure, panels = new_figure(len(names))
        for axes, name in zip(panels, names, strict=True):
            curves(axes, data[name], _longest(data[name]), name.replace("_", " "))
        yield ", ".join(name.replace("_", " ") for name in names), figure


def plot_far_field(data: xr.Dataset, sweep: Sequence[str]) -> Plots:
    if "rcs" in data:
        solid = data.rcs.attrs["units"] == "m^2"
        power, name, units = data.rcs, *(("RCS", "dBsm") if solid else ("scattering width", "dB re 1 m"))
    elif "directivity" in data:
        power, name, units = data.directivity, "directivity", "dBi"
    else:
        power, name, units = abs(data.E_theta) ** 2 + abs(data.E_phi) ** 2, "far field", "dB"
    levels = 10 * np.log10(np.maximum(power, (largest(power) or 1) * 10 ** (-_DEPTH / 10)))
    figure, (axes,) = new_figure()
    curves(axes, levels.assign_attrs(units=units), _longest(power), name)
    yield name, figure
    yield from plot_totals(data, sweep)


def plot_points(data: xr.Dataset, sweep: Sequence[str]) -> Plots:
    """Against the coordinate that varies, or against the distance along the points if several do."""
    places = data.position.values.reshape(-1, *data.position.shape[-2:])[0]
    varying = np.flatnonzero(np.ptp(places, axis=0))
    along, values = "distance", np.append(0, np.cumsum(np.linalg.norm(np.diff(places, axis=0), axis=1)))
    if len(varying) == 1 and (np.diff(places[:, varying[0]]) > 0).all():
        along, values = AXES[varying[0]], places[:, varying[0]]
    data = data.drop_vars("position").assign_coords({along: ("point", values, {"units": "m"})}).swap_dims(point=along)
    for name in (name for name in FIELDS if name in data):
        figure, (left, right) = new_figure(2)
        field, against = data[name], _longest(data[name])
        curves(left, abs(field).assign_attrs(field.attrs), against, f"|{name}|")
        curves(right, field.copy(data=np.angle(field, deg=True)).assign_attrs(units="degree"), against, "phase")
        yield name, figure
