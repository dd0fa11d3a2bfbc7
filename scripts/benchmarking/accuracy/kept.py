"""Ladders that are slow to walk, kept in a file so that parfdtd's side can be measured again alone."""

import json
from collections.abc import Callable
from pathlib import Path

from benchmarking.accuracy.ladder import Rung

_WORTH_RETIMING = 8, 40  # seconds: long enough to be mostly stepping, and short enough to repeat


def kept_or_walked(path: Path | None, name: str, walk: Callable[[], list[Rung]]) -> tuple[list[Rung], bool]:
    """And whether they came from the file. A new ladder is added to it."""
    ladders = json.loads(path.read_text()) if path and path.exists() else {}
    if name in ladders:
        return [Rung(*rung) for rung in ladders[name]], True
    rungs = walk()
    if path:
        path.write_text(json.dumps(ladders | {name: rungs}, indent=1))
    return rungs, False


def retimed(rungs: list[Rung], solve: Callable[[float], Rung]) -> list[Rung]:
    """One rung is run again and all are scaled alike, since the machine's speed may have changed."""
    shortest, longest = _WORTH_RETIMING
    sample = next((rung for rung in rungs if rung.seconds >= shortest), rungs[-1])
    scale = solve(sample.cell).seconds / sample.seconds if sample.seconds <= longest else 1
    return [rung._replace(seconds=scale * rung.seconds) for rung in rungs]
