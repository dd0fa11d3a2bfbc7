"""Every plot that suits a result."""

from collections.abc import Sequence
from contextlib import suppress

import xarray as xr

from parfdtd.errors import InputError
from parfdtd.model import loads
from parfdtd.model.cases import Cases
from parfdtd.report.drawing import Plots
from parfdtd.report.figure import Figures, plain_text
from parfdtd.report.findings import Finding, plot_finding
from parfdtd.report.layout import Layout, lay_out_anyhow
from parfdtd.report.panels import plot_panel
from parfdtd.report.patterns import plot_far_field, plot_points, plot_port, plot_totals
from parfdtd.report.radar import plot_monostatic
from parfdtd.report.regions import plot_region
from parfdtd.report.results import ResultOrPath, opened
from parfdtd.report.sar import plot_sar
from parfdtd.report.scans import PLAIN, Viewing
from parfdtd.report.scene import scene_figure
from parfdtd.report.series import plot_series
from parfdtd.report.viewing import Gate, Sound, gate_of, viewings
from parfdtd.storage.reader import Result


def layout_of(result: Result) -> Layout:
    """Of the middle case. Raises InputError if it is refused, or needs a file that is not beside the result."""
    model = loads(result.attrs.get("model", ""), "its model", result.path.parent)
    if model.sweep:
        model = model.case(*(size // 2 for size in Cases(model).shape))
    return lay_out_anyhow(model)


def plots_of(data: xr.Dataset, sweep: Sequence[str], layout: Layout | None, viewing: Viewing = PLAIN) -> Plots:
    if not all(data.sizes.values()):  # the run was paused before it had anything to show
        return
    kind = data.attrs.get("type")
    if kind in ("probe", "receiver", "reciprocal", "far_pulse"):
        yield from plot_series(data, sweep, viewing)
    elif kind == "record":
        yield from plot_series(data[["peak"]], sweep)
    elif kind == "port":
        yield from plot_port(data)
        yield from plot_series(data, sweep)
    elif kind == "far_field":
        yield from plot_far_field(data)
    elif kind == "monostatic":
        yield from plot_monostatic(data, layout)
    elif "point" in data.dims:
        yield from plot_points(data, None if sweep else layout)
    else:
        yield from plot_region(data.drop_vars("averaged_sar", errors="ignore"), sweep, layout)
        yield from plot_sar(data, sweep, layout)
        yield from plot_totals(data)
        yield from plot_panel(data, sweep)


def plots(result: ResultOrPath | Finding, *, gate: Gate = None, sound: Sound = None) -> Figures:
    """The Matplotlib figures of the report, in a dict by monitor and title. A notebook shows the dict, or any one.

    The arguments are those of `write_report`.
    """
    if isinstance(result, Finding):
        with plain_text():
            return Figures({plot.title: plot.figure for plot in plot_finding(result, gate_of(gate), sound)})
    figures = Figures()
    with opened(result) as own, viewings(own, gate, sound) as views, plain_text():
        layout = None
        with suppress(InputError):
            layout = layout_of(own)
            figures["scene"] = scene_figure(layout)
        for name in own:
            for plot in plots_of(own[name], own.attrs.get("sweep", []), layout, views[name]):
                figures[f"{name}: {plot.title}"] = plot.figure
    return figures
