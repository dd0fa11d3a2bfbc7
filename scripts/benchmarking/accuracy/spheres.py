"""The radar target and the tissue phantom. Both are spheres, so that Mie's series gives their exact answers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import parfdtd
from benchmarking.accuracy.ladder import Rung
from benchmarking.accuracy.lit_sphere import LitSphere
from benchmarking.peers import Peer
from benchmarking.runners import core_seconds, solved
from parfdtd.reference import LayeredSphere


def _tissue(permittivity: float, delta: float, tau: float, conductivity: float) -> parfdtd.Material:
    return parfdtd.Material(permittivity=permittivity, debye=[{"delta": delta, "tau": tau}], conductivity=conductivity)


# One pole each, which every solver can run, near the values of Gabriel and others from 300 to 900 MHz.
_BRAIN = _tissue(48, 13.7, 0.26e-9, 0.6)
_BONE = _tissue(11.8, 2.2, 0.26e-9, 0.07)
_SKIN = _tissue(37.7, 16.6, 0.35e-9, 0.51)


class Job(NamedTuple):
    scene: LitSphere
    limit: float
    unit: str
    cells: Sequence[float]  # the ladder. Each rung is about 2.5 times the work of the one before

    def error(self, values: np.ndarray, points: np.ndarray) -> float:
        """Of the backscatter, as an RMS in dB. Or of the SAR along the axis, in percent of its L2 norm."""
        radii, media = zip(*self.scene.shells, strict=True)
        series = [LayeredSphere(radii, media, frequency) for frequency in self.scene.frequencies]
        with np.errstate(all="ignore"):  # an unstable run has an infinite error
            if self.scene.backscatter:
                error = np.sqrt(np.mean((10 * np.log10(values / [exact.backscatter for exact in series])) ** 2))
            else:
                expected = np.array([abs(exact.fields(points)[0][:, 0]) ** 2 for exact in series])
                error = 100 * np.linalg.norm(values**2 - expected) / np.linalg.norm(expected)
        return float(error) if np.isfinite(error) else math.inf

    def by_parfdtd(self, cell: float) -> Rung:
        model = self.scene.model(cell)
        found, seconds = solved(model, "answer")
        values = found.rcs.values.ravel() if self.scene.backscatter else abs(found.Ex.values)
        return Rung(cell, self.error(values, np.array(getattr(model.monitors[0], "points", ()))), seconds)

    def by_peer(self, peer: Peer, cell: float) -> Rung:
        scene = self.scene.described(cell)
        began = core_seconds()
        found = peer.answer(scene)
        seconds = core_seconds() - began
        return Rung(cell, self.error(np.array(found["values"]), np.array(found["points"])), seconds)


def _ladder(coarsest: float) -> list[float]:
    return [coarsest / 2 ** (rung / 3) for rung in range(13)]


RADAR = Job(
    LitSphere([(0.15, "pec")], 1.8e9, np.linspace(1e9, 3e9, 21).tolist(), 6e-9, backscatter=True),
    limit=0.25,
    unit="dB",
    cells=_ladder(12.3e-3),
)
TISSUE = Job(
    LitSphere([(0.08, _BRAIN), (0.086, _BONE), (0.09, _SKIN)], 6e8, [3e8, 6e8, 9e8], 14e-9, backscatter=False),
    limit=2,
    unit="%",
    cells=_ladder(6.1e-3),
)
