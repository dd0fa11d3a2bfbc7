"""Echoes, and the depths that they come from."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from parfdtd.analysis.copies import Echoes, find_copies
from parfdtd.analysis.signals import analytic, paired
from parfdtd.analysis.traces import Amount, Amounts, along_time, amount, checked, even, step_of
from parfdtd.constants import C0
from parfdtd.errors import InputError
from parfdtd.model.materials import Material
from parfdtd.schema.units import listed, pretty

MOST_ECHOES = 100


def echoes(
    trace: xr.DataArray, reference: xr.DataArray | None = None, threshold: float = 0.1, count: int = 10
) -> xr.Dataset:
    """`time` and signed `amplitude` along an `echo` axis, in order of time, and NaN where a trace has fewer.

    At most the `count` strongest, down to `threshold` times a trace's strongest. With a reference they are the delays
    and factors of its copies that best make up the trace. Without one they are the peaks of the envelope.

    Copies that cannot be told apart are given as fewer, with a warning, and `resolved` is False for those.
    """
    level = amount("threshold", threshold, below=1)
    most = int(amount("count", count, above=0.99, below=MOST_ECHOES + 1))
    if reference is None:
        traces = [even(checked(trace))]
        origin = float(traces[0].time[0])
    else:
        *traces, _ = paired(trace, reference)
        origin = float(traces[0].time[0] - traces[1].time[0])

    def find(*rows: np.ndarray) -> np.ndarray:
        found = np.full((3, most), np.nan)
        if all(np.isfinite(row).all() and row.any() for row in rows):
            own = _peaks(rows[0], level, most) if len(rows) == 1 else find_copies(rows[0], rows[1], level, most)
            found[:, : len(own.places)] = np.stack(own)[:, np.argsort(own.places)]
        return found.ravel()

    every = along_time(find, *traces, to=xr.Variable("echo", np.arange(3 * most)), each=True).drop_vars("echo")
    places, sizes, resolved = (every.isel(echo=slice(n * most, (n + 1) * most)) for n in range(3))
    time = (origin + step_of(traces[0]) * places).assign_attrs(units="s")
    found = xr.Dataset({"time": time, "amplitude": sizes, "resolved": resolved}).dropna("echo", how="all")
    found["resolved"] = found.resolved != 0
    if not found.resolved.all():
        warnings.warn(_unresolved(found), stacklevel=2)
    return found


def _unresolved(found: xr.Dataset) -> str:
    times = found.time.values[~found.resolved.values]
    traces = ~found.resolved.all("echo")
    span = " to ".join(dict.fromkeys(pretty(float(f"{time:.3g}"), "s") for time in (times.min(), times.max())))
    among = f" in {int(traces.sum()):,} of {traces.size:,} traces" if traces.size > 1 else ""
    return (
        f"the echoes near {span}{among} overlap too closely to be told apart, or lack the reference's shape, so those"
        " whose `resolved` is False may each stand for several or for none; use a shorter pulse, or fit a layered model"
        " (parfdtd.reference.LayerStack) to the trace"
    )


def _peaks(values: np.ndarray, level: float, most: int) -> Echoes:
    """Each takes the sign of the trace's largest swing under it."""
    from scipy.signal import find_peaks

    size = abs(analytic(values))
    at, found = find_peaks(size, prominence=level * size.max(), width=0)
    strongest = np.argsort(-size[at])[:most]
    at = at[strongest]
    starts = found["left_ips"][strongest]
    ends = found["right_ips"][strongest]
    signs = [np.sign(max(values[int(a) : int(b) + 2], key=abs)) for a, b in zip(starts, ends, strict=True)]
    slope = (size[at + 1] - size[at - 1]) / 2
    bend = size[at + 1] - 2 * size[at] + size[at - 1]
    shift = -slope / np.minimum(bend, -1e-300)
    return Echoes(at + shift, signs * (size[at] + slope * shift / 2), np.ones(len(at), bool))


def depths(
    delays: ArrayLike,
    index: float | Material | Sequence[float | Material],
    thicknesses: Amounts = (),
    angle: Amount = 0,
    frequency: Amount | None = None,
) -> np.ndarray | xr.DataArray:
    """In metres below the surface, shaped like `delays`, which are seconds after the surface's own echo.

    `index` is a refractive index or a Material, or one for each layer; `thicknesses` are those of all but the last.
    `angle` is that of incidence, in air. A dispersive material needs the `frequency` at which to take its group delay.
    """
    layers = [amount("thicknesses", value, "m") for value in listed(thicknesses)]
    if len(media := listed(index)) != len(layers) + 1:
        raise InputError(
            f"thicknesses has {len(layers)} entries; give one for each of the {len(media)} layers but the last"
        )
    sine = math.sin(math.radians(amount("angle", angle, "deg", -90, 90)))
    # An echo that comes before the surface's is from the air above it.
    slowness = 2 / C0 * np.array([_group_index(medium, sine, frequency) for medium in (1, *media)])
    if not isinstance(delays, xr.DataArray):
        delays = np.asarray(delays)
    if delays.dtype.kind not in "fiu":
        raise InputError("delays: give numbers of seconds, like found.time - found.time.isel(echo=0)")
    arrivals = np.cumsum([0, *(slowness[1:-1] * layers)])
    depth = delays / slowness[0]
    for arrival, change in zip(arrivals, np.diff(1 / slowness), strict=True):
        depth = depth + change * np.maximum(delays - arrival, 0)
    return depth.rename("depth").assign_attrs(units="m") if isinstance(depth, xr.DataArray) else depth


def _group_index(medium: float | Material, sine: float, frequency: Amount | None) -> float:
    """Along the normal: the slope of f·√(n² − sin²θ) against f."""
    f = np.array([0.9999, 1.0001]) * (1 if frequency is None else amount("frequency", frequency, "Hz"))
    if not isinstance(medium, Material):
        index = np.full(2, amount("index", medium))
    elif frequency is None and (medium.poles(False) or medium.poles(True) or medium.fit.material.conductivity):
        raise InputError("frequency is missing; a dispersive material needs it, so give the centre of the echoes' band")
    else:
        index = medium.complex_index(f)
    normal = np.sqrt(index**2 - sine**2 + 0j).real
    if (group := float((np.diff(f * normal) / np.diff(f)).item())) <= 0:
        raise InputError(f"index = {index[0]:.4g}: no pulse crosses that layer at this angle and frequency; check them")
    return group
