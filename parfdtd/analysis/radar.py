"""Work on a monostatic monitor's data: circular polarizations, range profiles, ISAR images and sector means."""

import math
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from parfdtd.analysis.traces import Amount, Amounts, amount
from parfdtd.constants import AXES, C0
from parfdtd.errors import InputError
from parfdtd.model.directions import spherical
from parfdtd.schema.base import show
from parfdtd.schema.units import expand_range, quantity

_SAMPLES = 4  # in a resolution cell, by default
_MOST_SAMPLES = 1001  # along an axis of an image, by default
_MOST_PIXELS = 10**8
# A wave's parts along v and h, as the radar's antenna sends it or would send it. Right-handed is as the IEEE has it.
_CIRCULAR = {"r": np.array([1, 1j]) / math.sqrt(2), "l": np.array([1, -1j]) / math.sqrt(2)}


def circular(cut: xr.Dataset) -> xr.Dataset:
    """`S_rr`, `S_rl`, `S_lr` and `S_ll`, and their `rcs_`, between right- and left-handed antennas.

    A single bounce reverses the hand, and so shows in `rl`. A double bounce shows in `rr`.
    """
    names = ["S_vv", "S_vh", "S_hv", "S_hh"]
    if not isinstance(cut, xr.Dataset) or not all(name in cut for name in names):
        raise InputError("cut has no scattering matrix; give a monostatic monitor's data, like result['cut']")
    found = xr.Dataset()
    for (one, receiver), (two, transmitter) in product(_CIRCULAR.items(), repeat=2):
        weights = np.outer(receiver, transmitter).ravel()
        own = xr.dot(cut[names].to_dataarray("pair"), xr.DataArray(weights, dims="pair"), dim="pair")
        found[f"S_{one}{two}"] = own.assign_attrs(cut.S_vv.attrs)
        found[f"rcs_{one}{two}"] = (abs(own) ** 2).assign_attrs(cut.rcs_vv.attrs if "rcs_vv" in cut else {})
    return found


def _checked(echo: xr.DataArray) -> xr.DataArray:
    if not isinstance(echo, xr.DataArray) or echo.dtype.kind != "c" or not {"theta", "phi"} <= set(echo.coords):
        raise InputError("echo is no complex scattering amplitude; give one like result['cut'].S_vv")
    if "frequency" not in echo.dims or len(np.unique(echo.frequency)) < 2:
        raise InputError("echo has only one frequency, and range takes a band; give the monitor a range of frequencies")
    return echo.sortby("frequency")


def _taper(values: np.ndarray, window: bool) -> np.ndarray:
    """Weights for rising values, which add up to 1: Hann's window, and the share of the span that each stands for."""
    if len(values) == 1 or not np.ptp(values):
        return np.full(len(values), 1 / len(values))
    widths = np.gradient(values)
    place = (values - values[0] + widths[0]) / (np.ptp(values) + widths[0] + widths[-1])
    weights = widths * (np.sin(np.pi * place) ** 2 if window else 1)
    return weights / weights.sum()


def _places(name: str, given: Any) -> xr.Variable:
    """In metres. A lone value gives no axis."""
    given = given.values if isinstance(given, xr.DataArray) else given
    try:
        values = np.array([quantity(value, "m") for value in expand_range(given, "m")])
    except ValueError as error:
        raise InputError(f"{name} = {show(given)}: {error}") from None
    is_lone = not isinstance(given, dict) and not np.ndim(given)
    return xr.Variable(() if is_lone else name, values[0] if is_lone else values, {"units": "m"})


def _unaliased(span: float, resolution: float) -> np.ndarray:
    half = min(math.ceil(_SAMPLES * span / resolution / 2), _MOST_SAMPLES // 2)
    return np.linspace(-span / 2, span / 2, 2 * half + 1)


def range_profile(echo: xr.DataArray, distance: Amounts | None = None, window: bool = True) -> xr.DataArray:
    """The complex echo against `distance` in metres beyond the origin, as the radar sees it, in place of frequency.

    A point scatterer peaks at its own S. The profile repeats every c / 2Δf, and by default one such span is given.
    `window` tapers the band, which lowers the side lobes to -31 dB and widens the peak.
    """
    echo = _checked(echo)
    frequency = echo.frequency.values
    if distance is None:
        distance = _unaliased(C0 / (2 * np.diff(frequency).max()), C0 / (2 * np.ptp(frequency)))
    places = _places("distance", distance)
    kernel = xr.Variable("frequency", _taper(frequency, window)) * np.exp(
        4j * np.pi / C0 * echo.frequency.variable * places
    )
    profile = xr.dot(echo, xr.DataArray(kernel), dim="frequency")
    return profile.assign_coords(distance=places).assign_attrs(echo.attrs).rename(echo.name)


def isar(
    echo: xr.DataArray,
    x: Amounts | None = None,
    y: Amounts | None = None,
    z: Amounts | None = None,
    window: bool = True,
) -> xr.DataArray:
    """The complex image at all combinations of `x`, `y` and `z` in metres, from all the echo's frequencies and angles.

    A point scatterer peaks at its own S. By default the image is the plane that the radar moves in, through the origin,
    as far as it is free of aliases. `window` tapers the band and the angles, unless those go all the way round.
    """
    echo = _checked(echo)
    echo = echo.expand_dims([name for name in ("theta", "phi") if name not in echo.dims]).sortby(["theta", "phi"])
    frequency, theta, phi = (echo[name].values for name in ("frequency", "theta", "phi"))
    if not (np.ptp(theta) or np.ptp(phi)):
        raise InputError("echo has only one direction, and an image takes a span of angles; use range_profile")
    radial = spherical(theta[:, None], phi)[0].reshape(-1, 3)
    places = _image_axes(dict(zip(AXES, (x, y, z), strict=True)), frequency, theta, phi)
    goes_round = np.ptp(phi) + np.diff(phi).max(initial=0) >= 360 * (1 - 1e-9)
    weights = np.outer(_taper(theta, window), _taper(phi, window and not goes_round)).ravel()

    others = [dim for dim in echo.dims if dim not in ("frequency", "theta", "phi")]
    values = echo.transpose(*others, "frequency", "theta", "phi").values.reshape(-1, len(frequency), len(radial))
    sizes = [own.size for own in places.values()]
    if len(values) * math.prod(sizes) > _MOST_PIXELS:
        raise InputError(f"x, y and z make over {_MOST_PIXELS:,} pixels in all; give fewer places, or fewer cases")
    order = np.argsort(sizes, kind="stable")  # so that the loop is over the shortest axis
    image = np.zeros((len(values), *np.take(sizes, order)), complex)
    for number, weight in enumerate(_taper(frequency, window)):
        slope = -4j * np.pi * frequency[number] / C0
        few, more, most = (np.exp(slope * np.outer(places[AXES[axis]], radial[:, axis])) for axis in order)
        for plane, phases in enumerate(few):
            image[:, plane] += (more * (weight * weights * phases * values[:, number, None])) @ most.T
    dims = [*others, *(name for name, own in places.items() if own.ndim)]
    shape = [*(echo.sizes[dim] for dim in others), *(own.size for own in places.values() if own.ndim)]
    kept = {name: own for name, own in echo.coords.items() if set(own.dims) <= set(others)}
    image = image.transpose(0, *(1 + np.argsort(order))).reshape(shape)
    return xr.DataArray(image, kept | places, dims, echo.name, echo.attrs)


def _image_axes(
    given: dict[str, Amounts | None], frequency: np.ndarray, theta: np.ndarray, phi: np.ndarray
) -> dict[str, xr.Variable]:
    step = math.radians(max(np.diff(theta).max(initial=0), np.diff(phi).max(initial=0)))
    aperture = math.radians(max(np.ptp(theta), np.ptp(phi)))
    span = C0 / 2 / max(np.diff(frequency).max(), frequency[-1] * step)
    resolution = C0 / 2 / max(np.ptp(frequency), frequency[-1] * min(aperture, 2))
    plane = "xy" if np.ptp(phi) else "yz" if abs(math.sin(math.radians(phi[0]))) > math.sqrt(0.5) else "xz"
    defaults = {name: _unaliased(span, resolution) if name in plane else 0.0 for name in AXES}
    return {name: _places(name, defaults[name] if own is None else own) for name, own in given.items()}


def sector_means(rcs: xr.DataArray, width: Amount = 30, along: str = "phi") -> xr.DataArray:
    """The mean of a cross section in sectors `width` degrees wide, from its least angle on. It is of m², not of dB.

    The angle becomes each sector's middle, and `start` and `stop` are its first and last angles.
    """
    if not isinstance(rcs, xr.DataArray) or rcs.dtype.kind != "f" or along not in rcs.dims:
        raise InputError(f"rcs is no cross section against {along}; give one like result['cut'].rcs_vv")
    angles = rcs[along].values
    place = np.round((angles - angles.min()) / amount("width", width, "deg"), 9)
    sectors = np.minimum(np.floor(place), max(0, np.ceil(place.max()) - 1))  # the last angle closes the last sector
    members = [np.flatnonzero(sectors == sector) for sector in np.unique(sectors)]
    means = xr.concat([rcs.isel({along: own}).mean(along, skipna=False) for own in members], along)
    start, stop = np.transpose([(angles[own].min(), angles[own].max()) for own in members])
    ends = {along: (start + stop) / 2, "start": start, "stop": stop}
    means = means.assign_coords({name: (along, own, rcs[along].attrs) for name, own in ends.items()})
    return means.transpose(*rcs.dims).assign_attrs(rcs.attrs)
