"""Pictures and tables of what `parfdtd.analysis` finds: fits to a trace, focused images, and traces."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from parfdtd.analysis import LayerFit, ParameterFit
from parfdtd.errors import InputError
from parfdtd.report.choosing import CurveSet, placed, settings
from parfdtd.report.drawing import Plot, Plots, draw_curves, draw_image, new_figure, proportion
from parfdtd.report.labels import in_words, largest, unit_for
from parfdtd.report.scans import Viewing
from parfdtd.report.series import plot_series

Finding = LayerFit | ParameterFit | xr.DataArray
_VISIBLE = 0.02  # of a trace's peak: the picture of a fit spans the times at which it is greater
_MOST_SPOTS = 8
_LEAST_SPOT = 0.25  # of the brightest
_NEIGHBOURS = 9  # pixels across, within which a spot is the brightest


def with_uncertainty(value: float, uncertainty: float, units: str) -> str:
    """In one unit, to the second digit of the uncertainty."""
    size, unit = unit_for(max(abs(value), uncertainty) / 2, units)
    digits = int(np.clip(1 - np.floor(np.log10(uncertainty / size)), 0, 6)) if uncertainty else 3
    return f"{value / size:.{digits}f} ± {uncertainty / size:.{digits}f} {unit}".strip()


def _spots(image: xr.DataArray) -> Iterator[list[str]]:
    from scipy.ndimage import maximum_filter

    values = image.values
    peaks = np.argwhere((values == maximum_filter(values, _NEIGHBOURS)) & (values > _LEAST_SPOT * values.max()))
    for number, index in enumerate(sorted(peaks.tolist(), key=lambda index: -values[*index])[:_MOST_SPOTS], 1):
        yield [
            f"spot {number}",
            ", ".join(settings(image[*index])),
            f"{values[*index] / values.max():.0%} of the brightest",
        ]


def rows_of(finding: Finding) -> list[list[str]]:
    """The numbers, each row with its heading first."""
    if isinstance(finding, xr.DataArray):
        return list(_spots(finding)) if "depth" in finding.dims else []
    if isinstance(finding, LayerFit):
        layers = zip(finding.thicknesses, finding.uncertainties, finding.resolved, strict=True)
        rows = [
            [f"layer {number}", with_uncertainty(thickness, uncertainty, "m") + ("" if resolved else ", not resolved")]
            for number, (thickness, uncertainty, resolved) in enumerate(layers, 1)
        ]
        rows += [["in all", with_uncertainty(finding.total, finding.total_uncertainty, "m")]] * (len(rows) > 1)
    else:
        rows = [
            [key, with_uncertainty(value, finding.uncertainties[key], finding.units[key])]
            for key, value in finding.values.items()
        ]
        rows.append(["runs", str(finding.runs)])
    rows += [["gain", f"{finding.gain:.4g}"]] * (finding.gain != 1) + [["delay", in_words(finding.delay, "s")]] * bool(
        finding.delay
    )
    return [*rows, ["misfit", f"{100 * finding.error:.2g}%"]]


def title_of(finding: Finding) -> str:
    if isinstance(finding, xr.DataArray):
        return "A focused scan" if "depth" in finding.dims else "Traces"
    return "The layers' thicknesses" if isinstance(finding, LayerFit) else "A model fitted to a trace"


def _plot_fit(fit: LayerFit | ParameterFit) -> Plots:
    loud = np.flatnonzero(abs(fit.trace.values) >= _VISIBLE * largest(fit.trace))
    spare = (loud[-1] - loud[0]) // 2 + 1
    shown = slice(max(0, loud[0] - spare), loud[-1] + spare)
    figure, (left, right) = new_figure(2)
    draw_curves(left, CurveSet([fit.measured[shown], fit.trace[shown]], ["measured", "fitted"], [], 2), "signal")
    left.lines[1].set_linestyle("--")
    draw_curves(right, CurveSet([fit.measured - fit.trace], [""], [], 1), "measured less fitted")
    yield Plot("The trace and its fit", figure, ". What is left should look like noise")


def _plot_image(image: xr.DataArray) -> Plots:
    """Of a C-scan, the brightest along each axis in turn."""
    image = image.transpose(..., "depth")
    views = [image] if image.ndim == 2 else [image.max([dim], keep_attrs=True) for dim in reversed(image.dims)]
    figure, panels = new_figure(len(views), height=4.5 if len(views) == 1 else 3.2)
    for axes, view in zip(panels, views, strict=True):
        draw_image(axes, view, image.name or "envelope", (0, largest(image)))
        axes.set_box_aspect(proportion(view))
        if "depth" in view.dims:
            axes.invert_yaxis()
    yield Plot(
        f"The focused image{placed(settings(image))}",
        figure,
        ". Each view shows the brightest behind it" * (image.ndim > 2),
    )


def plot_finding(finding: Finding, gate: tuple[float, float] | None = None, sound: object = None) -> Plots:
    if sound is not None:
        raise InputError("sound goes with a result; for an array, use analysis.subtract")
    if not isinstance(finding, xr.DataArray):
        return _plot_fit(finding)
    if "depth" in finding.dims and finding.ndim in (2, 3):
        return _plot_image(finding)
    if "time" not in finding.dims:
        raise InputError(
            f"an array with the axes {finding.dims} is neither a trace nor a focused image; give one of those"
        )
    traces = finding.transpose(..., "time").copy(deep=False)
    traces.attrs.setdefault("units", "")
    for dim in traces.dims:
        traces = traces.assign_coords(
            {dim: traces[dim].assign_attrs({"units": "s" if dim == "time" else "1"} | traces[dim].attrs)}
        )
    return plot_series(
        traces.to_dataset(name=str(finding.name or "signal")), [*map(str, traces.dims[:-1])], Viewing(gate)
    )
