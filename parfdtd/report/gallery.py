"""Every plot that suits a result."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from parfdtd.errors import InputError
from parfdtd.model import loads
from parfdtd.model.cases import Cases
from parfdtd.model.inputs import files_read_by_text
from parfdtd.report.drawing import Plots, plain_text
from parfdtd.report.layout import Layout, lay_out_anyhow
from parfdtd.report.patterns import plot_far_field, plot_points, plot_totals
from parfdtd.report.regions import plot_region
from parfdtd.report.scene import scene_figure
from parfdtd.report.series import plot_series
from parfdtd.storage.reader import Result, open_quietly

Source = Result | str | os.PathLike[str]


@contextmanager
def opened(result: Source) -> Iterator[Result]:
    if isinstance(result, Result):
        yield result
    else:
        with open_quietly(Path(result)) as own:
            yield own


def shortfall(result: Result) -> list[str]:
    """A sentence on why the result is incomplete, if it is."""
    attrs = result.attrs
    if attrs.get("complete"):
        return []
    reason = "its run is paused, and --resume goes on with it" if attrs.get("paused") else attrs.get("failure")
    return [f"{result.path.name} is incomplete: {reason or 'its run did not finish'}"]


def inputs_of(result: Result, output: Path) -> dict[str, str]:
    """The files that nothing made from a result may replace, as `refuse_to_replace` takes them."""
    folders = [str(result.path.parent), str(output.parent), ""]
    return {str(result.path): "the result itself"} | files_read_by_text(result.attrs.get("model", ""), folders)


def layout_of(result: Result) -> Layout:
    """Of the middle case. Raises InputError if it is refused, or needs a file that is not beside the result."""
    model = loads(result.attrs.get("model", ""), "its model", result.path.parent)
    if model.sweep:
        model = model.case(*(size // 2 for size in Cases(model).shape))
    return lay_out_anyhow(model)


def plots_of(data: xr.Dataset, sweep: Sequence[str], layout: Layout | None) -> Plots:
    kind = data.attrs.get("type")
    if kind in ("probe", "receiver", "far_pulse"):
        yield from plot_series(data, sweep)
    elif kind == "far_field":
        yield from plot_far_field(data)
    elif "point" in data.dims:
        yield from plot_points(data, None if sweep else layout)
    else:
        yield from plot_region(data, sweep, layout)
        yield from plot_totals(data)


def plots(result: Source) -> dict[str, Any]:
    """The Matplotlib figures of the report, by monitor and title."""
    with opened(result) as own, plain_text():
        layout, figures, sweep = None, {}, own.attrs.get("sweep", [])
        with suppress(InputError):
            figures["scene"] = scene_figure(layout := layout_of(own))
        return figures | {f"{name}: {p.title}": p.figure for name in own for p in plots_of(own[name], sweep, layout)}
