"""Fits a permittivity with few passive poles.

Poles are added one at a time. Strengths come from non-negative least squares, which is what makes every fit passive,
and the poles' frequencies from Levenberg-Marquardt steps on what that leaves (variable projection).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from parfdtd.constants import EPS0
from parfdtd.model.fitting.spectrum import Spectrum, parts
from parfdtd.model.poles import Debye, Drude, Lorentz

MOST_POLES = 24
_MOST_RESONANT = 16  # when Lorentz and Drude poles are tried too, which triples the work
_MOST_POINTS = 300
_PATIENCE = 3  # poles in a row that may bring little
_BESIDE_BAND = 0.1  # the least relative width within an octave of the band, where a pulse would set it ringing
_DEARER = {"debye": 1.0, "drude": 1.2, "lorentz": 1.2}


class Term(NamedTuple):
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
            return Debye(delta=_rounded(strength), tau=_rounded(1 / (2 * math.pi * f)))
        if self.kind == "drude":
            return Drude(plasma_frequency=_rounded(f * math.sqrt(strength)), damping=_rounded(f))
        return Lorentz(delta=_rounded(strength), frequency=_rounded(f), damping=_rounded(f * math.exp(self.logs[1])))


class _Trial(NamedTuple):
    terms: list[Term]
    strengths: np.ndarray  # of the constant, of conduction, and then of each term
    residual: np.ndarray
    active: np.ndarray  # the columns in use

    @property
    def cost(self) -> float:
        return float(np.linalg.norm(self.residual))

    def outside(self, columns: np.ndarray) -> np.ndarray:
        """What the columns in use cannot represent."""
        basis = np.linalg.qr(self.active)[0]
        return columns - basis @ (basis.T @ columns)


class _Problem:
    def __init__(
        self, f: np.ndarray, permittivity: np.ndarray, weights: np.ndarray, rows: np.ndarray, conducting: bool = True
    ) -> None:
        """`rows` are all the data's frequencies, of which `f` may be a sample."""
        self.f, self.permittivity, self.weights, self.rows = f, permittivity, weights, rows
        self.conducting = conducting
        self.target = self.columns([permittivity - 1])[:, 0]
        self.bounds = np.log([[f[0] / 1e3, 1e-7], [f[-1] * 1e2, 30]])

    def columns(self, values: list[np.ndarray]) -> np.ndarray:
        return (parts(np.array(values).T) * self.weights[..., None]).reshape(-1, len(values))

    def solve(self, terms: list[Term]) -> _Trial:
        from scipy.optimize import nnls

        matrix = self.columns([np.ones(len(self.f), complex), -1j / self.f, *(term.shape(self.f) for term in terms)])
        norms = np.linalg.norm(matrix, axis=0)
        matrix /= norms
        matrix[:, 1] *= self.conducting
        try:
            found = nnls(matrix, self.target, maxiter=50 * len(norms))[0]
        except (RuntimeError, np.linalg.LinAlgError):  # poles that coincide: the step is then rejected
            found = np.zeros(len(norms))
        return _Trial(terms, found / norms, self.target - matrix @ found, matrix[:, found > 0])

    def refine(self, terms: list[Term], steps: int) -> _Trial:
        """Move the poles to lower the cost, and drop those that end with no strength."""
        best, damping = self.solve(terms), 1e-3
        for _ in range(steps if terms else 0):
            pairs = zip(best.terms, best.strengths[2:], strict=True)
            jacobian = best.outside(self.columns([a * slope for term, a in pairs for slope in term.slopes(self.f)]))
            normal, gradient = jacobian.T @ jacobian, jacobian.T @ best.residual
            diagonal = np.diag(normal.diagonal() + 1e-6 * normal.diagonal().max() + 1e-30)
            for _ in range(6):
                step = np.linalg.solve(normal + damping * diagonal, gradient)
                trial = self.solve(self._moved(best.terms, np.clip(step, -1, 1)))
                if trial.cost < best.cost:
                    break
                damping *= 8
            else:
                break
            gain, best, damping = 1 - trial.cost / best.cost, trial, max(damping / 8, 1e-9)
            if gain < 1e-3:
                break
        return self.solve([term for term, a in zip(best.terms, best.strengths[2:], strict=True) if a > 0])

    def _moved(self, terms: list[Term], step: np.ndarray) -> list[Term]:
        changes, (lower, upper) = iter(step.tolist()), self.bounds.tolist()
        return [
            self.visible(kind, [min(max(log + next(changes), lower[n]), upper[n]) for n, log in enumerate(logs)])
            for kind, logs in terms
        ]

    def visible(self, kind: str, logs: Sequence[float]) -> Term:
        """A resonance is widened to the rows' spacing, or it could match any data by hiding between them."""
        if kind != "lorentz":
            return Term(kind, tuple(logs))
        centre, rows = math.exp(logs[0]), self.rows
        above = min(max(int(np.searchsorted(rows, centre)), 1), len(rows) - 1)
        least = (rows[above] - rows[above - 1] - max(0, rows[0] - centre, centre - rows[-1])) / centre
        if rows[0] / 2 < centre < rows[0] or rows[-1] < centre < 2 * rows[-1]:
            least = max(least, _BESIDE_BAND)
        return Term(kind, (logs[0], max(logs[1], math.log(least)) if least > 0 else logs[1]))

    def levelled(self, trial: _Trial) -> _Trial:
        """Weight the worst points more (Lawson's method), which often saves a pole."""
        problem = self
        for _ in range(5):
            error = abs(trial.residual.reshape(2, -1) / problem.weights * self.weights)
            weights = problem.weights * np.sqrt(error / (error.max() + 1e-300) + 0.1)
            problem = _Problem(self.f, self.permittivity, weights, self.rows, self.conducting)
            trial = problem.refine(trial.terms, 3)
        return trial


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")


def _candidates(f: np.ndarray, resonant: bool) -> list[list[Term]]:
    """Where a new pole may start, by kind."""
    logs = np.linspace(math.log(f[0] / 30), math.log(f[-1] * 30), 80).tolist()
    if not resonant:
        return [[Term("debye", (log,)) for log in logs]]
    centres = [*np.log(f[:: max(1, len(f) // 100)]).tolist(), *np.log(f[-1] * np.array([1.2, 1.6, 3, 10])).tolist()]
    lorentz = [Term("lorentz", (log, math.log(width))) for log in centres for width in (0.01, 0.05, 0.25, 1)]
    lorentz += [Term("lorentz", (log, math.log(1e-6))) for log in (math.log(f[0] / 3), *centres[-4:])]
    return [*([Term(kind, (log,)) for log in logs] for kind in ("debye", "drude")), lorentz]


def _keys(trial: _Trial, f: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    limit, conductivity = _rounded(1 + trial.strengths[0]), _rounded(2 * math.pi * EPS0 * trial.strengths[1])
    keys: dict[str, Any] = {"permittivity": limit, "conductivity": conductivity}
    fitted = limit + conductivity / (2j * math.pi * EPS0 * f)
    for term, strength in sorted(zip(trial.terms, trial.strengths[2:].tolist(), strict=True)):
        if strength > 0:
            keys.setdefault(term.kind, []).append(pole := term.pole(strength))
            fitted = fitted + pole.susceptibility(f)
    return keys, fitted


def find_poles(
    data: Spectrum, tolerance: float, resonant: bool, conducting: bool = True
) -> tuple[dict[str, Any], np.ndarray]:
    """A material's keys, and their permittivity at the data's frequencies. Debye poles only, unless `resonant`.

    A permeability is fitted in the same way, but is not `conducting`.
    """
    f = data.frequency
    chosen = np.arange(len(f))
    if len(f) > _MOST_POINTS:  # half evenly by row, and half evenly by octave
        by_octave = np.searchsorted(f, np.geomspace(f[0], f[-1], _MOST_POINTS // 2)[:-1])
        chosen = np.union1d(by_octave, np.linspace(0, len(f) - 1, _MOST_POINTS // 2).astype(int))
    weights = 1 / data.allowance(tolerance, 1.4)[:, chosen]
    problem = _Problem(f[chosen], data.permittivity[chosen], weights, f, conducting)
    kinds = [[problem.visible(*term) for term in terms] for terms in _candidates(problem.f, resonant)]
    groups = [(terms, problem.columns([term.shape(problem.f) for term in terms])) for terms in kinds]
    trial = worthwhile = problem.solve([])
    idle = 0
    for _ in range(1 + min((len(f) + 1) // 2, _MOST_RESONANT if resonant else MOST_POLES)):
        keys, fitted = _keys(trial, f)
        if 1 < data.misfit(fitted, tolerance) < 2.5:
            keys, fitted = _keys(problem.levelled(trial), f)
        if data.misfit(fitted, tolerance) <= 1:
            return keys, fitted
        if trial.cost < 0.9 * worthwhile.cost:
            worthwhile, idle = trial, 0
        elif (idle := idle + 1) > _PATIENCE:
            break
        trial = _grown(problem, trial, groups)
    return _keys(worthwhile, f)


def _grown(problem: _Problem, trial: _Trial, groups: list[tuple[list[Term], np.ndarray]]) -> _Trial:
    """With the one more pole that helps most."""
    options = []
    for terms, columns in groups:
        new = trial.outside(columns)
        gain = trial.residual @ new / (np.linalg.norm(new, axis=0) + 1e-9 * np.linalg.norm(columns, axis=0))
        term = terms[int(np.argmax(gain))]
        option = problem.refine([*trial.terms, term], 8)
        options.append((option.cost * _DEARER[term.kind] if option.cost < 0.97 * trial.cost else math.inf, option))
    return problem.refine(min(options, key=lambda option: (option[0], option[1].cost))[1].terms, 25)
