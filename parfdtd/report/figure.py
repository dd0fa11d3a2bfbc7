"""Matplotlib figures that show themselves in a notebook, though pyplot knows nothing of them."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape

import matplotlib.figure

from parfdtd import markup

_DOTS_PER_INCH = 100


@contextmanager
def plain_text() -> Iterator[None]:
    """Otherwise a dollar sign in a name would start a formula, and each letter that the font lacks would warn."""
    with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


class Figure(matplotlib.figure.Figure):
    def png(self) -> bytes:
        shaped = any(axes.get_box_aspect() is not None for axes in self.axes)  # the layout may then cut off labels
        data = io.BytesIO()
        with plain_text():
            self.savefig(data, format="png", dpi=_DOTS_PER_INCH, bbox_inches="tight" if shaped else None)
        return data.getvalue()

    def captioned(self, caption: str) -> str:
        """As HTML."""
        image = markup.image(self.png(), "png", caption)
        return f"<figure><div>{image}</div><figcaption>{escape(caption)}</figcaption></figure>"

    def _repr_png_(self) -> bytes:
        return self.png()


class Figures(dict[str, Figure]):
    """Figures by their titles."""

    def _repr_html_(self) -> str:
        return markup.for_notebook(*(figure.captioned(title) for title, figure in self.items()))
