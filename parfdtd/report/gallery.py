"""Every plot that suits a result."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from parfdtd.discretize.plan import Plan, make_plan
from parfdtd.errors import InputError
from parfdtd.model import loads
from parfdtd.report.drawing import Plots, plain_text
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


def plan_of(result: Result) -> Plan | None:
    """Of the middle case. None if the model needs a file that is not beside the result."""
    with suppress(InputError):
        model = loads(result.attrs.get("model", ""), folder=result.path.parent)
        if model.sweep:
            data = next(iter(result.values()), None)
            model = model.case(*(data.sizes[axis.name] // 2 if data is not None else 0 for axis in model.sweep))
        return make_plan(model)
    return None


def plots_of(result: Result, monitor: str, plan: Plan | None) -> Plots:
    data, sweep = result[monitor], result.attrs.get("sweep", [])
    kind = data.attrs.get("type")
    if kind in ("probe", "receiver", "far_pulse"):
        yield from plot_series(data, sweep)
    elif kind == "far_field":
        yield from plot_far_field(data, sweep)
    elif "point" in data.dims:
        yield from plot_points(data, sweep)
    else:
        yield from plot_region(data, sweep, plan)
        yield from plot_totals(data, sweep)


def plots(result: Source) -> dict[str, Any]:
    """The Matplotlib figures of the report, by caption."""
    with opened(result) as own, plain_text():
        plan = plan_of(own)
        figures = {"scene": scene_figure(plan)} if plan else {}
        return figures | {f"{name}: {caption}": f for name in own for caption, f in plots_of(own, name, plan)}
