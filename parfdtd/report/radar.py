"""A monostatic monitor's plots: cuts, maps over angle and frequency, the image, and measurements beside it."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from parfdtd.analysis.radar import isar, sector_means
from parfdtd.constants import AXES, C0
from parfdtd.errors import InputError
from parfdtd.readers.cuts import Cut
from parfdtd.report.choosing import CurveSet, middle, own_axes, placed, settings, spread
from parfdtd.report.drawing import Plot, Plots, draw_image, new_figure, proportion
from parfdtd.report.labels import in_words
from parfdtd.report.layout import Layout
from parfdtd.report.outlines import outlines
from parfdtd.report.patterns import decibels, level_map, pattern
from parfdtd.report.target import target_box, target_figure, target_middle

PAIRS = ("vv", "hh", "vh", "hv")
_OWN_AXES = ("frequency", "theta", "phi")
_MOST_CUTS = 3  # frequencies that get one each
_FEWEST = 5  # frequencies or angles, for a map or an image
_FAINT = 1e-6  # of the co-polar peak: a weaker cross-polar echo is not drawn
_IMAGE_DEPTH = 40  # dB
_IMAGE_PIXELS = 300
_IMAGE_BORDER = 0.2  # of the target's size
_SAME = 1e-3  # relative for frequencies, and in degrees: how nearly a measurement's must be the monitor's
_CLIPPED = 80  # dB below a measurement's peak, as in the Austin RCS Benchmark Suite's measure


def _units(data: xr.Dataset) -> tuple[str, str]:
    return ("RCS", "dBsm") if data.rcs_vv.attrs["units"] == "m^2" else ("scattering width", "dB re 1 m")


def _one_case(data: xr.Dataset) -> xr.Dataset:
    """Of a sweep, the middle one."""
    return own_axes(middle(data, data.rcs_vv.dims[: -len(_OWN_AXES)])).load()


def _angle(data: xr.Dataset) -> tuple[str, str]:
    """The one that the cuts run along, and the other."""
    return ("phi", "theta") if data.sizes["phi"] >= data.sizes["theta"] else ("theta", "phi")


def _shown(data: xr.Dataset) -> list[str]:
    """By reciprocity, HV is VH."""
    crosses = data.rcs_vh.max() > _FAINT * max(data.rcs_vv.max(), data.rcs_hh.max())
    return list(PAIRS[: 2 + bool(crosses)])


def _curves(data: xr.Dataset, pairs: list[str]) -> CurveSet:
    lines = [data[f"rcs_{pair}"] for pair in pairs]
    curves = CurveSet(lines, [pair.upper() for pair in pairs], settings(lines[0]), len(lines))
    return curves.changed(decibels, _units(data)[1])


def plot_monostatic(data: xr.Dataset, layout: Layout | None) -> Plots:
    data = _one_case(data)
    if not np.isfinite(data.rcs_vv).any():
        return
    name, units = _units(data)
    along, other = _angle(data)
    pairs = _shown(data)
    if layout is not None and (figure := target_figure(layout, data.theta.values, data.phi.values)):
        yield Plot("the target and the radar", figure)
    cut = middle(data, [other])
    if cut.sizes[along] > 1:
        for number in spread(data.sizes["frequency"], _MOST_CUTS):
            curves = _curves(cut.isel(frequency=number), pairs)
            title = f"{name}, {in_words(cut.frequency.values[number], 'Hz')}"
            yield Plot(
                title, pattern(curves, name), placed([s for s in curves.shared if not s.startswith("frequency")])
            )
    if data.sizes["frequency"] > 1 and (cut.sizes[along] == 1 or data.sizes["frequency"] >= _FEWEST):
        curves = _curves(cut.isel({along: 0}), pairs)
        yield Plot(f"{name} against frequency", pattern(curves, name), curves.note())
    for plane in cut, middle(data, ["frequency"]):
        for pair in pairs if min(plane.rcs_vv.shape) >= _FEWEST else ():
            values = plane[f"rcs_{pair}"]
            title = f"{pair.upper()} over {' and '.join(map(str, values.dims[::-1]))}"
            yield Plot(title, level_map(values, name, units), placed(settings(values)))
    if layout is not None and min(cut.rcs_vv.shape) >= _FEWEST:
        yield from _images(cut, along, layout)


def _images(cut: xr.Dataset, along: str, layout: Layout) -> Plots:
    """In the plane that the radar moves in, through the target's middle. None is drawn if it would have aliases."""
    box = target_box(layout)
    across = 1 if abs(np.sin(np.radians(cut.phi.values))).max() > np.sqrt(0.5) else 0
    shown = [0, 1] if along == "phi" else [across, 2]
    size = np.ptp(box, axis=0)[shown].max()
    frequency = np.sort(cut.frequency.values)
    step = np.radians(np.diff(np.sort(cut[along].values)).max())
    if 2 * size * max(np.diff(frequency).max(), frequency[-1] * step) > C0:
        return
    border = max(_IMAGE_BORDER * size, C0 / frequency[-1])
    through = target_middle(layout)
    places: dict[str, Any] = {
        AXES[axis]: np.linspace(low - border, high + border, _IMAGE_PIXELS) if axis in shown else through[axis]
        for axis, (low, high) in enumerate(box.T)
    }
    images = [isar(cut[f"S_{pair}"], **places) for pair in PAIRS[:2]]
    top = max(decibels(image.values).max() for image in images)
    figure, panels = new_figure(2, height=1 + 3.4 * min(1, proportion(images[0])))
    path = outlines(layout, images[0])
    for axes, image, pair in zip(panels, images, PAIRS, strict=False):
        levels = image.copy(data=decibels(image.values)).assign_attrs(units=_units(cut)[1])
        draw_image(axes, levels, "echo", (top - _IMAGE_DEPTH, top))
        axes.plot(*path, color="w", lw=0.7)
        axes.set(title=pair.upper(), aspect="equal")
    yield Plot("ISAR image", figure, ", under the target's outline")


def sector_table(data: xr.Dataset) -> list[list[str]]:
    """The mean cross sections in sectors of a cut, with a row of headings. It is empty for a few angles."""
    data = _one_case(data)
    along, other = _angle(data)
    if data.sizes[along] < _FEWEST:
        return []
    cut = middle(data, [other]).isel(frequency=spread(data.sizes["frequency"], _MOST_CUTS))
    means = {pair: sector_means(cut[f"rcs_{pair}"], along=along) for pair in _shown(data)}
    sectors = zip(means["vv"].start.values, means["vv"].stop.values, strict=True)
    rows = [[f"mean in {_units(data)[1]}, {along}", *(f"{start:.4g}° to {stop:.4g}°" for start, stop in sectors)]]
    for number, frequency in enumerate(cut.frequency.values):
        for pair, mean in means.items():
            levels = decibels(mean.values[number])
            rows.append([f"{pair.upper()}, {in_words(frequency, 'Hz')}", *(f"{level:.1f}" for level in levels)])
    return rows


def _matches(data: xr.Dataset, measured: Cut) -> Iterator[tuple[xr.Dataset, np.ndarray, np.ndarray]]:
    """Each of the monitor's cuts that was measured, with the measurement's rising angles and its levels."""
    along, other = _angle(data)
    columns = measured.columns
    if "angle" in columns:
        if data.sizes["frequency"] * data.sizes[other] > 1:
            raise InputError(f"{measured.path}: the monitor has several cuts; add columns of frequency and both angles")
        columns = {along: columns["angle"], "level": columns["level"]}
    for frequency, fixed in np.ndindex(data.sizes["frequency"], data.sizes[other]):
        cut = data.isel({"frequency": frequency, other: fixed})
        rows = np.ones(len(columns["level"]), bool)
        for name, slack in ("frequency", _SAME * float(cut.frequency)), (other, _SAME):
            rows &= abs(columns.get(name, float(cut[name])) - float(cut[name])) <= slack
        order = np.argsort(columns[along][rows], kind="stable")
        angles, levels = columns[along][rows][order], columns["level"][rows][order]
        if len(angles) and (within := (cut[along] >= angles[0] - _SAME) & (cut[along] <= angles[-1] + _SAME)).any():
            yield cut.isel({along: within.values}), angles, levels


def plot_measurements(data: xr.Dataset, measured: Mapping[str, Cut]) -> Plots:
    """`measured` is by polarization."""
    data = _one_case(data)
    along, other = _angle(data)
    name, _ = _units(data)
    for pair, own in measured.items():
        if not (matches := list(_matches(data, own))):
            raise InputError(
                f"{own.path}: no row has one of the monitor's frequencies and its {other}, within its span of {along};"
                " give frequencies in Hz and angles in degrees"
            )
        for cut, angles, levels in (matches[n] for n in spread(len(matches), _MOST_CUTS)):
            curves = _curves(cut, [pair])
            (found,) = curves.lines
            floor = levels.max() - _CLIPPED
            error = abs(np.maximum(found.values, floor) - np.maximum(np.interp(found[along], angles, levels), floor))
            theirs = xr.DataArray(levels, {along: (along, angles, found[along].attrs)}, attrs=found.attrs)
            labels = [f"{pair.upper()}, computed", os.path.basename(own.path)]
            note = (
                f"{curves.note()}. They differ by {error.mean():.2f} dB on average over {len(error):,} angles, with"
                f" both clipped {_CLIPPED} dB below the measurement's peak"
            )
            figure = pattern(curves._replace(lines=[found, theirs], labels=labels), name)
            yield Plot(f"{pair.upper()} beside its measurement", figure, note)
