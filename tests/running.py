"""Short ways to build and solve small models."""

import tempfile
from pathlib import Path

import numpy as np

import parfdtd
from parfdtd.discretize.plan import make_plan
from parfdtd.parallel.world import World
from parfdtd.run.assembly import Solver

INPUTS = Path(__file__).parents[1] / "inputs"
INF = float("inf")


def grid(spacing, *bounds, **keys):
    """A lone number stands for bounds that far to either side of zero."""
    axes = {name: (-b, b) if np.isscalar(b) else b for name, b in zip("xyz", bounds, strict=False)}
    return {"spacing": spacing, **axes, **keys}


def current(position, polarization=(0, 0, 1), waveform=None, **keys):
    waveform = waveform or parfdtd.Ricker(frequency=1e9)
    return parfdtd.Current(position=position, polarization=polarization, waveform=waveform, **keys)


def probes(*positions, **keys):
    return [parfdtd.Probe(name=f"p{n}", position=position, **keys) for n, position in enumerate(positions)]


def solve(model=None, **keys):
    """Each monitor's data, and under "attrs" the result's attributes."""
    with tempfile.TemporaryDirectory() as folder:
        outcome = parfdtd.simulate(model or parfdtd.Model(**keys), Path(folder, "result.h5"))
        with parfdtd.open(outcome.path) as result:
            return {"attrs": dict(result.attrs), **{name: data.load() for name, data in result.items()}}


def bare_solver(**keys):
    """The plan and the solver, for tests that look at the fields themselves."""
    plan = make_plan(parfdtd.Model(**keys))
    return plan, Solver(plan, World(), [])


def advance(solver, first, count):
    solver.advance(np.arange(first, first + count), np.zeros((count, 0), bool))


def error(found, expected):
    """The largest difference, over the largest expected value."""
    found, expected = np.asarray(found), np.asarray(expected)
    return abs(found - expected).max() / abs(expected).max()


def order(errors):
    """Of convergence, from the errors of runs that each halve the spacing."""
    return -np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0]


def resonance(signal, near):
    """The frequency of the strongest line within 10% of `near`."""
    from scipy.optimize import minimize_scalar

    time, windowed = signal.time.values, signal.values * np.blackman(len(signal)) ** 2

    def strength(ratio):
        return -abs(windowed @ np.exp(-2j * np.pi * ratio * near * time))

    start = min(np.linspace(0.9, 1.1, 201), key=strength)
    return near * minimize_scalar(strength, bounds=(start - 1e-3, start + 1e-3), options={"xatol": 1e-9}).x


def wave(direction, polarization=(0, 0, 1), waveform=None, **keys):
    waveform = waveform or parfdtd.Ricker(frequency=1e9)
    return parfdtd.PlaneWave(direction=direction, polarization=polarization, waveform=waveform, **keys)
