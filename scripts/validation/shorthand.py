"""Short ways to build small models and to measure their errors, for the cases and the tests alike."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import parfdtd
from parfdtd.discretize.plan import Plan, make_plan
from parfdtd.model.waveforms.formulas import Waveform
from parfdtd.parallel.world import World
from parfdtd.run.assembly import Solver

INF = float("inf")
PULSE = parfdtd.Ricker(frequency=1e9)


def grid(spacing: Any, *bounds: Any, **keys: Any) -> dict[str, Any]:
    """A lone number stands for bounds that far to either side of zero."""
    axes = {name: (-b, b) if np.isscalar(b) else b for name, b in zip("xyz", bounds, strict=False)}
    return {"spacing": spacing, **axes, **keys}


def current(
    position: ArrayLike, polarization: ArrayLike = (0, 0, 1), waveform: Waveform | None = None, **keys: Any
) -> parfdtd.Current:
    return parfdtd.Current(position=position, polarization=polarization, waveform=waveform or PULSE, **keys)


def wave(
    direction: ArrayLike, polarization: ArrayLike = (0, 0, 1), waveform: Waveform | None = None, **keys: Any
) -> parfdtd.PlaneWave:
    return parfdtd.PlaneWave(direction=direction, polarization=polarization, waveform=waveform or PULSE, **keys)


def probes(*positions: ArrayLike, **keys: Any) -> list[parfdtd.Probe]:
    return [parfdtd.Probe(name=f"p{n}", position=position, **keys) for n, position in enumerate(positions)]


def bare_solver(**keys: Any) -> tuple[Plan, Solver]:
    """The plan and the solver, for looking at the fields themselves."""
    plan = make_plan(parfdtd.Model(**keys))
    return plan, Solver(plan, World(), [])


def advance(solver: Solver, first: int, count: int) -> None:
    solver.advance(np.arange(first, first + count), np.zeros((count, 0), bool))


def error(found: ArrayLike, expected: ArrayLike) -> float:
    """The largest difference, over the largest expected value."""
    found, expected = np.asarray(found), np.asarray(expected)
    return float(abs(found - expected).max() / abs(expected).max())


def order(errors: ArrayLike) -> float:
    """Of convergence, from the errors of runs that each halve the spacing."""
    return float(-np.polyfit(np.arange(np.size(errors)), np.log2(errors), 1)[0])
