"""The report: one HTML page that needs no other file, and runs no script."""

import cmath
import errno
import io
import math
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from html import escape
from pathlib import Path

import xarray as xr
from PIL.Image import Image

from parfdtd.diagnostics import Caveat
from parfdtd.errors import InputError
from parfdtd.markup import image, table, warning_boxes
from parfdtd.readers.cuts import Cut, read_cut
from parfdtd.report.animation import animate
from parfdtd.report.choosing import settings
from parfdtd.report.figure import plain_text
from parfdtd.report.findings import Finding, plot_finding, rows_of, title_of
from parfdtd.report.gallery import layout_of, plots_of
from parfdtd.report.labels import in_words
from parfdtd.report.outputs import replacing
from parfdtd.report.radar import PAIRS, plot_measurements, sector_table
from parfdtd.report.results import ResultOrPath, inputs_of, opened, shortfall
from parfdtd.report.sar import sar_tables
from parfdtd.report.scans import Viewing
from parfdtd.report.scene import scene_figure
from parfdtd.report.viewing import Gate, Sound, gate_of, viewings
from parfdtd.storage.caveats import stored_warnings
from parfdtd.storage.reader import Result
from parfdtd.storage.target import refuse_to_replace

_MOST_MONITORS = 60
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="parfdtd">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em; color: #222;
       background: #fff; overflow-wrap: anywhere }
h1 { line-height: 1.2 } h2 { border-bottom: 1px solid #ccc } h2 small, figcaption { color: #555; font-weight: normal }
figure { margin: 1.5em 0 } figure > div { overflow-x: auto }
img { display: block; margin: auto; max-width: 100%; min-width: 640px }
table { margin: 1em 0 } th, td { text-align: left; padding: 0 1.5em 0 0; overflow-wrap: normal }
pre { background: #f5f5f5; padding: 1em; overflow: auto }
.warning { background: #fff4d6; border-left: 4px solid #e0a000; padding: .5em 1em }
.film { display: flex; flex-wrap: wrap; align-items: center; justify-content: center; gap: 4px 0 }
.film img { display: none; order: -1; min-width: 0; width: 100% } .film input:checked + img { display: block }
.film input { margin: 4px } .film label { margin-right: 1em }
</style>"""


def _film(frames: list[tuple[str, Image]], name: str) -> Iterator[str]:
    """Radio buttons choose between the moving picture and each still, so no script is needed."""
    first, *rest = (picture for _, picture in frames)
    delay = max(100, 3000 // len(frames))
    first.save(gif := io.BytesIO(), "GIF", save_all=True, append_images=rest, duration=delay, loop=0)
    yield f'<figure><div class="film"><input type="radio" name="{name}" id="{name}" checked>'
    yield f'{image(gif.getvalue(), "gif", "Animation")}<label for="{name}">play</label>'
    for words, picture in frames:
        picture.save(png := io.BytesIO(), "PNG")
        yield f'<input type="radio" name="{name}" title="{escape(words)}">{image(png.getvalue(), "png", words)}'
    yield "</div><figcaption>Animation. Choose a frame to hold it; the arrow keys then step.</figcaption></figure>"


def _facts(result: Result) -> Iterator[str]:
    attrs = result.attrs
    names = ("triangles", "frequencies") if attrs.get("solver") == "fem" else ("cells", "steps")
    rows = [[name, f"{attrs[key]:,}"] for name, key in zip((*names, "ranks"), ("cells", "steps", "ranks"), strict=True)]
    rows += [["time step", in_words(attrs["time_step"], "s")]] if "time_step" in attrs else []
    rows += [["sweep", " × ".join(attrs["sweep"])]] if "sweep" in attrs else []
    rows += [["runs", f"{attrs['runs']:,}"]] if "runs" in attrs else []
    yield table([*rows, ["solved in", f"{attrs['solve_seconds']:,.1f} s"], ["parfdtd", attrs["parfdtd_version"]]])
    if (timing := result.timing) is not None:
        parts = [name for name in timing.data_vars if timing[name].attrs["units"] == "s"]
        spans = [
            [str(name).replace("_", " "), *(f"{float(pick(timing[name].values)):,.2f}" for pick in (min, max))]
            for name in parts
        ]
        yield table([["seconds on a rank", "least", "most"], *spans])


def _lone_values(data: xr.Dataset) -> Iterator[list[str]]:
    """Datasets of one number make no plot."""
    for name, dataset in data.data_vars.items():
        if dataset.size == 1 and cmath.isfinite(value := dataset.values.item()):
            text = in_words(abs(value) if isinstance(value, complex) else value, dataset.attrs["units"])
            if isinstance(value, complex):
                text += f" ∠ {math.degrees(cmath.phase(value)):.1f}°"
            yield [str(name).replace("_", " "), text, ", ".join(settings(dataset.squeeze()))]


def _warnings(result: Result) -> str:
    incomplete = [Caveat("", "", text) for text in (*shortfall(result), *result.attrs.get("failed_cases", []))]
    return warning_boxes(incomplete + stored_warnings(result.attrs))


def _title(result: Result) -> str:
    with suppress(ValueError):
        for key, value in tomllib.loads(result.attrs["model"]).items():
            if key.lower() == "title" and value.strip():
                return str(value)
    return result.path.name


def _body(result: Result, measured: Mapping[str, Cut], views: Mapping[str, Viewing]) -> Iterator[str]:
    title = escape(_title(result))
    sweep = result.attrs.get("sweep", [])
    layout = None
    yield f"<title>{title}</title></head><body><h1>{title}</h1>"
    yield _warnings(result)
    try:
        scene = scene_figure(layout := layout_of(result))
        scene.suptitle("")  # the page has the title
        yield scene.captioned("The scene, in the sweep's middle case" if sweep else "The scene")
    except InputError as error:
        missing = os.strerror(errno.ENOENT) in str(error)
        remedy = " Files that the model names are looked for beside the result." if missing else ""
        yield f"<p>The scene and the outlines are not drawn.{remedy} In {escape(str(error))}</p>"
    for number, name in enumerate(list(result)[:_MOST_MONITORS]):
        data = result[name]
        kind = data.attrs.get("type", "")
        yield f"<h2>{escape(name)} <small>{escape(kind.replace('_', ' '))}</small></h2>"
        parts = [plot.figure.captioned(plot.title + plot.note) for plot in plots_of(data, sweep, layout, views[name])]
        if kind == "snapshot" and (frames := animate(data, sweep, layout)):
            parts += _film(frames, f"film{number}")
        if kind == "monostatic":
            parts += [plot.figure.captioned(plot.title + plot.note) for plot in plot_measurements(data, measured)]
            parts += [table(rows)] if (rows := sector_table(data)) else []
        if kind == "absorption":
            parts += sar_tables(data, sweep)
        if rows := list(_lone_values(data)):
            parts.append(table(rows))
        yield from parts or ["<p>It holds nothing to draw.</p>"]
    if len(result) > _MOST_MONITORS:
        yield f"<p>{len(result) - _MOST_MONITORS} more monitors are not shown.</p>"
    yield "<h2>The run</h2>"
    yield from _facts(result)
    yield f"<details><summary>The model</summary><pre>{escape(result.attrs['model'])}</pre></details></body></html>"


def _measurements(result: Result, files: Mapping[str, str | os.PathLike[str]]) -> dict[str, Cut]:
    for pair in files:
        given = f"measured {pair!r}"
        if not any(result[name].attrs.get("type") == "monostatic" for name in result):
            raise InputError(f"{given}: {result.path} has no monostatic monitor to compare it with; leave it out")
        if pair.lower() not in PAIRS:
            raise InputError(f"{given}: name the polarization as one of {', '.join(PAIRS)}, like vv=FILE")
    return {pair.lower(): read_cut(file) for pair, file in files.items()}


def _write(path: Path, body: Iterable[str]) -> None:
    with replacing(path, b'<meta name="generator" content="parfdtd">') as draft:
        draft.write_text("\n".join([_HEAD, *body, ""]), "utf-8")


def write_finding(finding: Finding, path: Path, doubts: Sequence[str], gate: Gate = None, sound: Sound = None) -> None:
    """`doubts` are the warnings that came with it."""
    title = escape(title_of(finding))
    with plain_text():
        figures = [
            plot.figure.captioned(plot.title + plot.note) for plot in plot_finding(finding, gate_of(gate), sound)
        ]
    warned = warning_boxes([Caveat("", "", doubt) for doubt in doubts])
    heading = f"<title>{title}</title></head><body><h1>{title}</h1>"
    _write(path, [heading, warned, table(rows_of(finding)), *figures, "</body></html>"])


def write_report(
    result: ResultOrPath | Finding,
    path: str | os.PathLike[str],
    measured: Mapping[str, str | os.PathLike[str]] | None = None,
    *,
    gate: Gate = None,
    sound: Sound = None,
) -> None:
    """Write the report of a result, a fit, a focused image or traces, as one HTML page. It replaces only a report.

    `measured` names files of cross sections to draw beside a monostatic monitor's, by polarization, like "vv". Scans
    show only the times in `gate`, and are drawn less `sound`: another result, or a case like {"filling": "hdpe"}.
    """
    path = Path(path)
    if isinstance(result, Finding):
        write_finding(result, path, () if isinstance(result, xr.DataArray) else result.warnings, gate, sound)
        return
    with opened(result) as own, viewings(own, gate, sound) as views, plain_text():
        refuse_to_replace([path], inputs_of(own, path))
        _write(path, _body(own, _measurements(own, measured or {}), views))
