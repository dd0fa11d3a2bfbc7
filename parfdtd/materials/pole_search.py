"""A greedy search for few poles that fit some data, be they a table or a pulse.

The data enter as a least-squares `Problem`. Each round scans many starting poles of each kind against the part of the
residual that the present poles cannot take up (orthogonal matching pursuit), refines the best of each kind with the
rest, and keeps the best of those.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from parfdtd.materials.poles import Debye, Drude, Lorentz

_PATIENCE = 3  # rounds in a row that may bring little
_HELPFUL = 0.97  # of the residual: a term that leaves more is not preferred for its price


def rounded(value: float) -> float:
    return float(f"{value:.7g}")


class PoleTerm(NamedTuple):
    kind: str
    logs: tuple[float, ...]  # of its frequency; for a Lorentz pole, also of its damping over that

    def shape(self, f: np.ndarray) -> np.ndarray:
        """Its susceptibility at unit strength."""
        x = f / math.exp(self.logs[0])
        if self.kind == "debye":
            return 1 / (1 + 1j * x)
        return 1 / (1j * x - x**2) if self.kind == "drude" else 1 / (1 - x**2 + 1j * x * math.exp(self.logs[1]))

    def slopes(self, f: np.ndarray) -> list[np.ndarray]:
        """By each of `logs`."""
        x, square = f / math.exp(self.logs[0]), self.shape(f) ** 2
        if self.kind != "lorentz":
            return [square * (1j * x if self.kind == "debye" else 1j * x - 2 * x**2)]
        damping = 1j * x * math.exp(self.logs[1])
        return [square * (damping - 2 * x**2), -square * damping]

    def pole(self, strength: float) -> Debye | Lorentz | Drude:
        f = math.exp(self.logs[0])
        if self.kind == "debye":
            return Debye(delta=rounded(strength), tau=rounded(1 / (2 * math.pi * f)))
        if self.kind == "drude":
            return Drude(plasma_frequency=rounded(f * math.sqrt(strength)), damping=rounded(f))
        return Lorentz(delta=rounded(strength), frequency=rounded(f), damping=rounded(f * math.exp(self.logs[1])))


class Trial(Protocol):
    @property
    def residual(self) -> np.ndarray:
        """The data less the fit, weighted, as real numbers."""


AnyFit = TypeVar("AnyFit", bound=Trial)


class Problem(Protocol[AnyFit]):
    @property
    def starts(self) -> Mapping[str, Sequence[PoleTerm]]:
        """Where a new term may start, in groups. The best of each group is refined."""

    @property
    def prices(self) -> Mapping[str, float]:
        """By kind: the factor on the residual that a new term leaves, when it is compared with others."""

    def effects(self, fit: AnyFit, group: str) -> np.ndarray:
        """As (row, term): what a unit strength of each start would take from the residual."""

    def freedoms(self, fit: AnyFit) -> np.ndarray:
        """As (row, any): what the parameters that the fit already has can take from it."""

    def with_term(self, fit: AnyFit, term: PoleTerm, strength: float) -> AnyFit:
        """Roughly refined, from an estimate of the new term's strength."""

    def settled(self, grown: AnyFit, before: AnyFit) -> AnyFit | None:
        """The fit to go on from, fully refined, or None to end the search."""

    def finished(self, fit: AnyFit) -> AnyFit | None:
        """The answer, if the fit is good enough."""

    def improves(self, fit: AnyFit, best: AnyFit) -> bool:
        """Whether it is better by enough to be worth its terms."""


def outside(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """What is left of columns that an orthonormal basis cannot represent."""
    return columns - basis @ (basis.T @ columns)


def _grown(problem: Problem[AnyFit], fit: AnyFit) -> AnyFit:
    """With the one more term that helps most."""
    basis = np.linalg.qr(problem.freedoms(fit))[0]
    options = []
    for group, terms in problem.starts.items():
        effects = problem.effects(fit, group)
        new = outside(basis, effects)
        sizes = np.linalg.norm(new, axis=0) + 1e-9 * np.linalg.norm(effects, axis=0)
        gains = fit.residual @ new / sizes
        best = int(np.argmax(gains))
        option = problem.with_term(fit, terms[best], max(0.0, float(gains[best] / sizes[best])))
        cost = float(np.linalg.norm(option.residual))
        helps = cost < _HELPFUL * np.linalg.norm(fit.residual)
        options.append((cost * problem.prices[terms[best].kind] if helps else math.inf, cost, option))
    return min(options, key=lambda option: option[:2])[2]


def search_poles(problem: Problem[AnyFit], fit: AnyFit, rounds: int) -> AnyFit:
    """The first fit that is good enough, or else the last that was worth its terms. A round adds one at most."""
    best, idle = fit, 0
    for done in range(rounds + 1):
        if (answer := problem.finished(fit)) is not None:
            return answer
        best, idle = (fit, 0) if problem.improves(fit, best) else (best, idle + 1)
        if idle > _PATIENCE or done == rounds or (following := problem.settled(_grown(problem, fit), fit)) is None:
            break
        fit = following
    return best
