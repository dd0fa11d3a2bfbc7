"""What the cases share."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import parfdtd
from validation.shorthand import error

INPUTS = Path(__file__).parents[2] / "inputs"


class Check(NamedTuple):
    what: str
    error: float
    limit: float | None  # None for a figure that is only reported
    unit: str
    reference: str


CASES: dict[str, Callable[[], Iterator[Check]]] = {}


def case(function: Callable[[], Iterator[Check]]) -> Callable[[], Iterator[Check]]:
    CASES[f"{function.__module__.rpartition('.')[2]}.{function.__name__}"] = function
    return function


def load(name: str) -> parfdtd.Model:
    return parfdtd.load(INPUTS / f"{name}.toml")


def solve(model: parfdtd.Model | None = None, **keys: Any) -> dict[str, Any]:
    """Each monitor's data, and under "attrs" the result's attributes. Give a model, or its keys."""
    with (
        tempfile.TemporaryDirectory() as folder,
        parfdtd.open(parfdtd.simulate(model or parfdtd.Model(**keys), Path(folder, "r.h5")).path) as result,
    ):
        return {"attrs": dict(result.attrs), **{name: data.load() for name, data in result.items()}}


def percent(found: Any, expected: Any) -> float:
    """The largest difference, as a percentage of the largest expected value."""
    return 100 * error(found, expected)


def decibels(found: Any, expected: Any, top: float = np.inf) -> float:
    """The RMS difference of two power patterns, where the expected one is within `top` dB of its peak."""
    found, expected = 10 * np.log10(np.ravel(found)), 10 * np.log10(np.ravel(expected))
    return float(np.sqrt(np.mean((found - expected)[expected >= expected.max() - top] ** 2)))
