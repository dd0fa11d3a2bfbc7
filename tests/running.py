"""Short ways to build and solve small models. Most are shared with the validation cases."""

import numpy as np
from validation.harness import INPUTS, solve
from validation.shorthand import INF, advance, bare_solver, current, error, grid, order, probes, wave

__all__ = [
    "INF",
    "INPUTS",
    "advance",
    "bare_solver",
    "current",
    "error",
    "grid",
    "order",
    "probes",
    "resonance",
    "solve",
    "wave",
]


def resonance(signal, near):
    """The frequency of the strongest line within 10% of `near`."""
    from scipy.optimize import minimize_scalar

    time, windowed = signal.time.values, signal.values * np.blackman(len(signal)) ** 2

    def strength(ratio):
        return -abs(windowed @ np.exp(-2j * np.pi * ratio * near * time))

    start = min(np.linspace(0.9, 1.1, 201), key=strength)
    return near * minimize_scalar(strength, bounds=(start - 1e-3, start + 1e-3), options={"xatol": 1e-9}).x
