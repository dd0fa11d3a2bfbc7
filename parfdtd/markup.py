"""Pieces of HTML for the report and for notebooks. Every text that goes in is escaped."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from parfdtd.diagnostics import Caveat, grouped

_MOST_WITHOUT_A_KIND = 10  # the rest are folded away


def table(rows: Iterable[Sequence[str]]) -> str:
    """The first cell of each row is its heading."""
    lines = (
        f"<tr><th>{escape(head)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in rest)}</tr>"
        for head, *rest in rows
    )
    return f"<table>{''.join(lines)}</table>"


def preformatted(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def image(data: bytes, kind: str, words: str) -> str:
    return f'<img src="data:image/{kind};base64,{base64.b64encode(data).decode()}" alt="{escape(words)}">'


def warning_boxes(warnings: Sequence[Caveat]) -> str:
    """The first few of each kind, with the others folded away below them."""
    without_a_kind = [warning for warning in warnings if not warning.kind]
    shown = without_a_kind[:_MOST_WITHOUT_A_KIND] + grouped(warning for warning in warnings if warning.kind)
    seen = set(shown)
    rest = [warning for warning in warnings if warning not in seen]
    folded = f"<details><summary>{len(rest):,} more warnings</summary>{_boxes(rest)}</details>" if rest else ""
    return _boxes(shown) + folded


def _boxes(texts: Iterable[str]) -> str:
    return "\n".join(f'<p class="warning">{escape(text)}</p>' for text in texts)


def for_notebook(*parts: str) -> str:
    """The class keeps Jupyter from reading what lies between two dollar signs as a formula."""
    style = "<style>.parfdtd .warning { border-left: 4px solid #e0a000; padding-left: 1em }</style>"
    return f'{style}<div class="parfdtd tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
