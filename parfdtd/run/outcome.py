"""What a run of either solver gives back."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from parfdtd import markup
from parfdtd.diagnostics import Caveat
from parfdtd.storage import reader

Progress = Callable[[int, int, int], None]  # takes the step, the steps in all, and the cells


@dataclass(frozen=True)
class Outcome:
    """What `simulate` returns. It can stand for its `path`, as in `plots(outcome)`.

    For finite elements, `cells` counts triangles and `steps` frequencies. For a sweep, `steps` is the cases' sum.
    """

    path: Path
    cells: int
    steps: int
    ranks: int
    solve_seconds: float
    decayed: bool  # whether it ended early, because its fields had died away
    warnings: tuple[Caveat, ...]
    cases: int = 1  # those that this call ran, so none if the result was complete

    def open(self) -> reader.Result:
        """The result, as from `parfdtd.open`."""
        return reader.open(self.path)

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def _repr_html_(self) -> str:
        counts = {"cases run": self.cases, "cells": self.cells, "steps": self.steps, "ranks": self.ranks}
        rows = [
            ("result", str(self.path)),
            *((name, f"{count:,}") for name, count in counts.items()),
            ("solved in", f"{self.solve_seconds:,.1f} s"),
        ]
        return markup.for_notebook(markup.table(rows), markup.warning_boxes(self.warnings))
