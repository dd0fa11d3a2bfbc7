"""Synthetic-aperture focusing of B- and C-scans, by phase-shift migration.

A pulse-echo scan is taken for the wave that its reflectors would send if all fired at once and it travelled at half the
speed. That wave is split into plane ones, and each is taken down through the layers with its own refraction. What is
left at time zero is the image at that depth.
"""

import math
import warnings
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from parfdtd.analysis.media import Medium, constants_of
from parfdtd.analysis.traces import Amount, Amounts, amount, checked, even, step_of
from parfdtd.constants import C0
from parfdtd.errors import InputError
from parfdtd.schema.units import listed, pretty

_FAINTEST = 3e-3  # of the scan's spectrum, where its band ends unless the noise ends it first
_NOISE = 2  # times the median of that spectrum
_DEPTHS_IN_A_WAVELENGTH = 16  # at the mean frequency
_MOST_DEPTHS = 20_000
_FADE = 0.03  # of the trace, over which each end is brought to zero
_OUTERMOST = 0.8  # of the highest wavenumber that the positions can show
_MOST_ALIASED = 0.05  # of the energy that changes along the scan, beyond that wavenumber
_UNEVEN = 0.05  # of a step
_ANGLES = ("deg", "degree")


def _scanned(scan: xr.DataArray, radius: float | None) -> dict[Hashable, float]:
    """The step along each axis of the scan, in metres on the surface."""
    steps = {}
    for dim in (dim for dim in scan.dims if dim != "time"):
        positions = scan[dim].values
        units = scan[dim].attrs.get("units", "m")
        if (
            dim not in scan.coords
            or positions.dtype.kind not in "fiu"
            or units not in ("m", *_ANGLES)
            or len(positions) < 4
        ):
            raise InputError(f"scan: {dim!r} is no row of four or more positions; select one case of it")
        if units in _ANGLES and radius is None:
            raise InputError(f"radius is missing; the axis {dim!r} is an angle, so give the radius of the surface")
        step = float(positions[-1] - positions[0]) / (len(positions) - 1)
        if not step or abs(positions - np.linspace(positions[0], positions[-1], len(positions))).max() > _UNEVEN * abs(
            step
        ):
            raise InputError(f"scan: its positions along {dim!r} are uneven; bring them to even steps with interp")
        steps[dim] = abs(step) * (math.radians(radius or 0) if units in _ANGLES else 1)
    if len(steps) not in (1, 2):
        raise InputError(f"scan has the axes {scan.dims}; give time and one or two axes of position")
    return steps


def _extended(values: np.ndarray, axis: int) -> np.ndarray:
    """To twice its length, passing smoothly from its last trace to its first. So a flat echo has no ends."""
    count = values.shape[axis]
    shape = [count if own == axis else 1 for own in range(values.ndim)]
    share = np.sin(np.pi / 2 * np.arange(1, count + 1) / (count + 1)).reshape(shape) ** 2
    return np.concatenate([values, values.take([-1], axis) * (1 - share) + values.take([0], axis) * share], axis)


class _Descent:
    """The plane waves of a scan, as (wavenumber along each axis, frequency), on their way down."""

    def __init__(self, scan: xr.DataArray, steps: dict[Hashable, float], zero: float) -> None:
        from scipy.fft import next_fast_len
        from scipy.signal.windows import tukey

        count = scan.sizes["time"]
        step = step_of(scan)
        size = next_fast_len(2 * count, real=True)
        spectra = np.fft.rfft(scan.values * tukey(count, 2 * _FADE), size)[..., 1:]
        sizes = np.sqrt((abs(spectra) ** 2).reshape(-1, spectra.shape[-1]).mean(axis=0))
        if not sizes.any():
            raise InputError("scan is zero throughout; give one that has echoes")
        floor = max(_FAINTEST * sizes.max(), min(_NOISE * np.median(sizes), sizes.max() / 2))
        kept = np.flatnonzero(sizes > floor)[-1] + 1
        self.f = np.fft.rfftfreq(size, step)[1 : kept + 1]
        self.mean_frequency = float(np.average(self.f, weights=sizes[:kept] ** 2))
        spectra = spectra[..., :kept] * np.exp(-2j * np.pi * self.f * (float(scan.time[0]) - zero)) * 2 / size
        self.shape = spectra.shape[:-1]
        for axis in range(len(steps)):
            spectra = _extended(spectra, axis)
        self.waves = np.fft.fftn(spectra, axes=range(len(steps)))
        wavenumbers = (
            2 * np.pi * np.fft.fftfreq(2 * n, own) for n, own in zip(self.shape, steps.values(), strict=True)
        )
        self.along = [own[..., None] for own in np.meshgrid(*wavenumbers, indexing="ij", sparse=True)]
        self._factors: tuple[object, np.ndarray] = None, np.ones(())

    def aliased(self, axis: int) -> float:
        """The share of what changes along an axis that lies near the finest detail that its step can show."""
        energies = (abs(self.waves) ** 2).sum(axis=tuple(own for own in range(self.waves.ndim) if own != axis))
        sizes = abs(self.along[axis].ravel())
        changing = energies[1:].sum() + np.finfo(np.float32).eps * energies[0]
        return float(energies[sizes > _OUTERMOST * sizes.max()].sum() / changing)

    def descend(self, distance: float, index: np.ndarray, squeezes: tuple[float, ...]) -> None:
        """`squeezes` multiply the wavenumbers along the scan. Waves that the medium does not carry are dropped."""
        key = (f"{distance:.9g}", id(index), squeezes)
        if key != self._factors[0]:
            across = sum((own * squeeze) ** 2 for own, squeeze in zip(self.along, squeezes, strict=True))
            squared = (4 * np.pi * self.f * index / C0) ** 2 - across
            self._factors = key, np.exp(1j * distance * np.sqrt(abs(squared))) * (squared > 0)
        self.waves *= self._factors[1]

    def image(self) -> np.ndarray:
        return abs(np.fft.ifftn(self.waves.sum(axis=-1)))[*map(slice, self.shape)]


def focus(
    scan: xr.DataArray,
    index: Medium | Sequence[Medium],
    thicknesses: Amounts = (),
    *,
    standoff: Amount = 0,
    surface_time: Amount | None = None,
    depths: Amounts | None = None,
    radius: Amount | None = None,
) -> xr.DataArray:
    """The echoes' envelope against `depth` below the surface, with each reflector gathered to its own place.

    `index` has each layer's medium from the surface down, and `thicknesses` those of all but the last. `standoff` is
    the air between the surface and the antenna, or the beam's focus. `surface_time` is that of the surface's echo, by
    default twice the standoff over c. An axis in degrees goes round a cylinder, whose surface has this `radius`.
    """
    outer = None if radius is None else amount("radius", radius, "m")
    scan = even(checked(scan, "scan")).squeeze(drop=True).transpose(..., "time")
    steps = _scanned(scan, outer)
    if (missing := int(scan.isnull().any("time").sum())) > 0:
        raise InputError(f"scan: {missing} of its traces have NaN; select the times that all have, or fill them in")
    layers = [amount("thicknesses", value, "m") for value in listed(thicknesses)]
    if len(media := listed(index)) != len(layers) + 1:
        raise InputError(
            f"thicknesses has {len(layers)} entries; give one for each of the {len(media)} layers but the last"
        )
    air = amount("standoff", standoff, "m", -math.inf)
    echo = 2 * air / C0 if surface_time is None else amount("surface_time", surface_time, "s", -math.inf)
    descent = _Descent(scan, steps, echo - 2 * air / C0)
    for axis, (dim, step) in enumerate(steps.items()):
        if descent.aliased(axis) > _MOST_ALIASED:
            warnings.warn(
                f"the echoes change too quickly for steps of {pretty(step, 'm')} along {dim!r}, so the image may have"
                " false spots; scan in shorter steps, or lower the noise",
                stacklevel=2,
            )

    indices = [np.ones(len(descent.f)), *(_real_index(medium, descent.f) for medium in media)]
    faces = np.cumsum([0, *layers])
    usual = np.array([np.interp(descent.mean_frequency, descent.f, own) for own in indices[1:]])
    asked = _depths(depths, faces, usual, (scan.time.values[[0, -1]] - echo) * C0 / 2, descent.mean_frequency, outer)
    is_round = [scan[dim].attrs.get("units") in _ANGLES for dim in steps]

    def go(start: float, stop: float, index: np.ndarray) -> None:
        # Around a cylinder a wave keeps its number of periods, so its wavenumber grows toward the axis.
        squeeze = outer / math.sqrt((outer - start) * (outer - stop)) if outer else 1.0
        descent.descend(stop - start, index, tuple(squeeze if own else 1.0 for own in is_round))

    if outer and -air >= outer:
        raise InputError(f"standoff = {pretty(air, 'm')}: that is beyond the cylinder's axis; check it")
    go(-air, 0, indices[0])
    at = 0.0
    planes = []
    for depth in asked:
        for stop in *faces[(faces > at) & (faces < depth)], depth:
            if stop > at:
                go(at, stop, indices[np.searchsorted(faces, at, "right")])
            at = stop
        planes.append(descent.image())
    coordinates = {dim: scan[dim].assign_attrs({"units": "m"} | scan[dim].attrs).variable for dim in steps}
    coordinates |= {"depth": xr.Variable("depth", asked, {"units": "m"})}
    return xr.DataArray(np.stack(planes, axis=-1), coordinates, [*steps, "depth"], scan.name)


def _real_index(medium: Medium, frequency: np.ndarray) -> np.ndarray:
    """Absorption is not undone, as that would raise the noise without bound."""
    if (constants := constants_of(medium, frequency)) is None:
        raise InputError("index = 'pec': no pulse passes it; list only the layers above it")
    return constants.index().real


def _depths(
    given: Amounts | None,
    faces: np.ndarray,
    indices: np.ndarray,
    paths: np.ndarray,
    frequency: float,
    radius: float | None,
) -> np.ndarray:
    """Ascending. By default those whose echoes lie between two optical `paths` below the surface."""
    if given is not None:
        values = np.asarray(given) if hasattr(given, "__array__") else given
        depths = np.unique([amount("depths", value, "m", -1e-30, radius or math.inf) for value in listed(values)])
    else:
        optical = np.append(0, np.cumsum(np.diff(faces) * indices[:-1]))
        first, last = np.interp(paths, optical, faces) + np.maximum(paths - optical[-1], 0) / indices[-1]
        step = C0 / (frequency * indices.max() * _DEPTHS_IN_A_WAVELENGTH)
        last = min(last, (radius or math.inf) - step)
        depths = np.arange(first, last, step) if last - first < _MOST_DEPTHS * step else np.zeros(0)
    if not 0 < len(depths) <= _MOST_DEPTHS:
        raise InputError(
            f"the image needs from 1 to {_MOST_DEPTHS:,} depths within the scan's times; check standoff and"
            " surface_time, or give depths"
        )
    return depths
