"""The report: one HTML page that needs no other file, and runs no script."""

import base64
import io
import os
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

from parfdtd.model.units import pretty
from parfdtd.report.drawing import plain_text
from parfdtd.report.gallery import Source, opened, plan_of, plots_of
from parfdtd.report.outputs import replacing
from parfdtd.report.regions import animation
from parfdtd.report.scene import scene_figure
from parfdtd.storage.reader import Result

_MOST_MONITORS = 60
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="parfdtd">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em; color: #222;
       background: #fff; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc } figure { margin: 1.5em 0 } img { max-width: 100% } figcaption { color: #555 }
th, td { text-align: left; padding: 0 1.5em 0 0 } pre { background: #f5f5f5; padding: 1em; overflow: auto }
.warning { background: #fff4d6; border-left: 4px solid #e0a000; padding: .5em 1em }
</style>"""


def _picture(data: bytes, kind: str, caption: str) -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    return f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'


def _figure(figure: Any, caption: str) -> str:
    figure.savefig(png := io.BytesIO(), format="png", dpi=100)
    return _picture(png.getvalue(), "png", caption)


def _table(rows: list[list[str]]) -> str:
    lines = (
        f"<tr><th>{escape(head)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in rest)}</tr>"
        for head, *rest in rows
    )
    return f"<table>{''.join(lines)}</table>"


def _facts(result: Result) -> Iterator[str]:
    attrs, names = (
        result.attrs,
        ("triangles", "frequencies") if result.attrs.get("solver") == "fem" else ("cells", "steps"),
    )
    rows = [[name, f"{attrs[key]:,}"] for name, key in zip((*names, "ranks"), ("cells", "steps", "ranks"), strict=True)]
    rows += [["time step", pretty(attrs["time_step"], "s")]] if "time_step" in attrs else []
    rows += [["sweep", " × ".join(attrs["sweep"])]] if "sweep" in attrs else []
    yield _table([*rows, ["solved in", f"{attrs['solve_seconds']:,.1f} s"], ["parfdtd", attrs["parfdtd_version"]]])
    if (timing := result.timing) is not None:
        parts = [name for name in timing.data_vars if timing[name].attrs["units"] == "s"]
        spans = [
            [str(name).replace("_", " "), *(f"{float(pick(timing[name].values)):,.2f}" for pick in (min, max))]
            for name in parts
        ]
        yield "<p></p>" + _table([["seconds on a rank", "least", "most"], *spans])


def _body(result: Result) -> Iterator[str]:
    attrs, plan, title = result.attrs, plan_of(result), ""
    with suppress(ValueError):
        title = tomllib.loads(attrs["model"]).get("title", "")
    yield f"<title>{escape(title or result.path.name)}</title></head><body><h1>{escape(title or result.path.name)}</h1>"
    unfinished = [] if attrs["complete"] else [f"This result is incomplete. {attrs.get('failure', '')}"]
    for text in *unfinished, *attrs.get("failed_cases", []), *attrs.get("warnings", []):
        yield f'<p class="warning">{escape(text)}</p>'
    if plan:
        yield _figure(scene_figure(plan), "The scene" + ", in the sweep's middle case" * ("sweep" in attrs))
    else:
        yield "<p>The scene is not drawn: its model could not be laid on a grid from this folder.</p>"
    for name in list(result)[:_MOST_MONITORS]:
        yield f"<h2>{escape(name)}</h2>"
        yield from (_figure(figure, caption) for caption, figure in plots_of(result, name, plan))
        if result[name].attrs.get("type") == "snapshot" and (
            gif := animation(result[name], attrs.get("sweep", []), plan)
        ):
            yield _picture(gif, "gif", "Animation")
    if len(result) > _MOST_MONITORS:
        yield f"<p>{len(result) - _MOST_MONITORS} more monitors are not shown.</p>"
    yield "<h2>The run</h2>"
    yield from _facts(result)
    yield f"<details><summary>The model</summary><pre>{escape(attrs['model'])}</pre></details></body></html>"


def write_report(result: Source, path: str | os.PathLike[str]) -> None:
    with (
        opened(result) as own,
        plain_text(),
        replacing(Path(path), b'<meta name="generator" content="parfdtd">') as draft,
    ):
        draft.write_text("\n".join([_HEAD, *_body(own), ""]), "utf-8")
