"""A scaling study's table and plot, from its results."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from parfdtd.diagnostics import counted
from parfdtd.errors import InputError
from parfdtd.report.drawing import logarithmic, new_figure, save
from parfdtd.storage import reader

PARTS = ("compute", "halo_wait", "monitors", "output")


class Run(NamedTuple):
    ranks: int
    cells: int
    rate: float  # cell updates a second
    shares: tuple[float, ...]  # of the time, for each of PARTS, as means over the ranks
    imbalance: float  # the busiest rank's compute time over the mean


def collect(paths: Sequence[str | os.PathLike[str]]) -> list[Run]:
    runs = []
    for path in paths:
        with reader.open(path) as result:
            if (timing := result.timing) is None or not timing.attrs["steps"]:
                raise InputError(f"{path} holds no timings; give the results of single FDTD runs")
            means = [float(timing[part].mean()) for part in PARTS]
            cells = result.attrs["cells"]
            rate = cells * timing.attrs["steps"] / sum(means)
            busiest = float(timing["compute"].max())
            shares = tuple(mean / sum(means) for mean in means)
            runs.append(Run(result.attrs["ranks"], cells, rate, shares, busiest / means[0]))
    return sorted(runs)


def _efficiencies(runs: Sequence[Run]) -> list[float]:
    return [run.rate / run.ranks / (runs[0].rate / runs[0].ranks) for run in runs]


def _title(runs: Sequence[Run]) -> str:
    kind = "Strong" if len({run.cells for run in runs}) == 1 else "Weak"
    return f"{kind} scaling, against {counted(runs[0].ranks, 'rank')}"


def table(runs: Sequence[Run]) -> str:
    heads = ["ranks", "cells", "Mcell/s", "efficiency", *(part.replace("_", " ") for part in PARTS), "imbalance"]
    rows = [
        [
            f"{run.ranks:,}",
            f"{run.cells:,}",
            f"{run.rate / 1e6:,.1f}",
            *(f"{x:.0%}" for x in (efficiency, *run.shares)),
            f"{run.imbalance:.2f}",
        ]
        for run, efficiency in zip(runs, _efficiencies(runs), strict=True)
    ]
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    return "\n".join([_title(runs), *("  ".join(map(str.rjust, row, widths)) for row in (heads, *rows))])


def plot(runs: Sequence[Run], path: str | os.PathLike[str]) -> None:
    figure, (rates, times) = new_figure(2, height=4)
    ranks = [run.ranks for run in runs]
    labels = [f"{run.ranks:,}" for run in runs]
    rates.loglog(ranks, [runs[0].rate / 1e6 * n / ranks[0] for n in ranks], "--", color="0.6", label="ideal")
    rates.loglog(ranks, [run.rate / 1e6 for run in runs], "o-", label="measured")
    logarithmic(rates, "y")
    rates.set(xlabel="ranks", ylabel="Mcell/s", title=_title(runs))
    rates.set_xticks(ranks, labels)
    rates.set_xticks([], minor=True)
    for n, part in enumerate(PARTS):
        below = [100 * sum(run.shares[:n]) for run in runs]
        times.bar(range(len(runs)), [100 * run.shares[n] for run in runs], bottom=below, label=part.replace("_", " "))
    times.set(xlabel="ranks", ylabel="share of the time (%)", xticks=range(len(runs)), xticklabels=labels)
    rates.legend()
    times.legend(loc="lower left")
    save(figure, path)
