"""Fits a permittivity with few passive poles.

Poles are added one at a time. Strengths come from non-negative least squares, which is what makes every fit passive,
and the poles' frequencies from Levenberg-Marquardt steps on what that leaves (variable projection).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from parfdtd.constants import EPS0
from parfdtd.materials.fitting.spectrum import Spectrum, parts
from parfdtd.materials.pole_search import PoleTerm, outside, rounded, search_poles

MOST_POLES = 24
_MOST_RESONANT = 16  # when Lorentz and Drude poles are tried too, which triples the work
_MOST_POINTS = 300
_WORTHWHILE = 0.9  # poles must bring the residual down to this fraction
_BESIDE_BAND = 0.1  # the least relative width within an octave of the band, where a pulse would set it ringing
_DEARER = {"debye": 1.0, "drude": 1.2, "lorentz": 1.2}


class _SpectrumFit(NamedTuple):
    terms: list[PoleTerm]
    strengths: np.ndarray  # of the constant, of conduction, and then of each term
    residual: np.ndarray
    active: np.ndarray  # the columns in use

    @property
    def cost(self) -> float:
        return float(np.linalg.norm(self.residual))


class _Problem:
    def __init__(
        self,
        f: np.ndarray,
        permittivity: np.ndarray,
        weights: np.ndarray,
        rows: np.ndarray | None,
        conducting: bool = True,
    ) -> None:
        """`rows` are all the data's frequencies, of which `f` may be a sample. A formula has none."""
        self.f, self.permittivity, self.weights, self.rows = f, permittivity, weights, rows
        self.conducting = conducting
        self.target = self.columns([permittivity - 1])[:, 0]
        self.bounds = np.log([[f[0] / 1e3, 1e-7], [f[-1] * 1e2, 30]])

    def columns(self, values: list[np.ndarray]) -> np.ndarray:
        return (parts(np.array(values).T) * self.weights[..., None]).reshape(-1, len(values))

    def solve(self, terms: list[PoleTerm]) -> _SpectrumFit:
        from scipy.optimize import nnls

        matrix = self.columns([np.ones(len(self.f), complex), -1j / self.f, *(term.shape(self.f) for term in terms)])
        norms = np.linalg.norm(matrix, axis=0)
        matrix /= norms
        matrix[:, 1] *= self.conducting
        try:
            found = nnls(matrix, self.target, maxiter=50 * len(norms))[0]
        except (RuntimeError, np.linalg.LinAlgError):  # poles that coincide: the step is then rejected
            found = np.zeros(len(norms))
        return _SpectrumFit(terms, found / norms, self.target - matrix @ found, matrix[:, found > 0])

    def refine(self, terms: list[PoleTerm], steps: int) -> _SpectrumFit:
        """Move the poles to lower the cost, and drop those that end with no strength."""
        best, damping = self.solve(terms), 1e-3
        for _ in range(steps if terms else 0):
            pairs = zip(best.terms, best.strengths[2:], strict=True)
            slopes = self.columns([a * slope for term, a in pairs for slope in term.slopes(self.f)])
            jacobian = outside(np.linalg.qr(best.active)[0], slopes)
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

    def _moved(self, terms: list[PoleTerm], step: np.ndarray) -> list[PoleTerm]:
        changes, (lower, upper) = iter(step.tolist()), self.bounds.tolist()
        return [
            self.visible(kind, [min(max(log + next(changes), lower[n]), upper[n]) for n, log in enumerate(logs)])
            for kind, logs in terms
        ]

    def visible(self, kind: str, logs: Sequence[float]) -> PoleTerm:
        """A resonance is widened to the rows' spacing, or it could match any data by hiding between them."""
        if kind != "lorentz" or self.rows is None:
            return PoleTerm(kind, tuple(logs))
        centre, rows = math.exp(logs[0]), self.rows
        above = min(max(int(np.searchsorted(rows, centre)), 1), len(rows) - 1)
        least = (rows[above] - rows[above - 1] - max(0, rows[0] - centre, centre - rows[-1])) / centre
        if rows[0] / 2 < centre < rows[0] or rows[-1] < centre < 2 * rows[-1]:
            least = max(least, _BESIDE_BAND)
        return PoleTerm(kind, (logs[0], max(logs[1], math.log(least)) if least > 0 else logs[1]))

    def levelled(self, trial: _SpectrumFit) -> _SpectrumFit:
        """Weight the worst points more (Lawson's method), which often saves a pole."""
        problem = self
        for _ in range(5):
            error = abs(trial.residual.reshape(2, -1) / problem.weights * self.weights)
            weights = problem.weights * np.sqrt(error / (error.max() + 1e-300) + 0.1)
            problem = _Problem(self.f, self.permittivity, weights, self.rows, self.conducting)
            trial = problem.refine(trial.terms, 3)
        return trial


def _candidates(f: np.ndarray, resonant: bool) -> dict[str, list[PoleTerm]]:
    """Where a new pole may start, by kind."""
    logs = np.linspace(math.log(f[0] / 30), math.log(f[-1] * 30), 80).tolist()
    if not resonant:
        return {"debye": [PoleTerm("debye", (log,)) for log in logs]}
    centres = [*np.log(f[:: max(1, len(f) // 100)]).tolist(), *np.log(f[-1] * np.array([1.2, 1.6, 3, 10])).tolist()]
    lorentz = [PoleTerm("lorentz", (log, math.log(width))) for log in centres for width in (0.01, 0.05, 0.25, 1)]
    lorentz += [PoleTerm("lorentz", (log, math.log(1e-6))) for log in (math.log(f[0] / 3), *centres[-4:])]
    return {kind: [PoleTerm(kind, (log,)) for log in logs] for kind in ("debye", "drude")} | {"lorentz": lorentz}


def _keys(trial: _SpectrumFit, f: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    limit, conductivity = rounded(1 + trial.strengths[0]), rounded(2 * math.pi * EPS0 * trial.strengths[1])
    keys: dict[str, Any] = {"permittivity": limit, "conductivity": conductivity}
    fitted = limit + conductivity / (2j * math.pi * EPS0 * f)
    for term, strength in sorted(zip(trial.terms, trial.strengths[2:].tolist(), strict=True)):
        if strength > 0:
            keys.setdefault(term.kind, []).append(pole := term.pole(strength))
            fitted = fitted + pole.susceptibility(f)
    return keys, fitted


class _SpectrumSearch:
    """The fit of a spectrum, as the `Problem` that `search_poles` takes."""

    prices = _DEARER

    def __init__(self, problem: _Problem, data: Spectrum, tolerance: float, resonant: bool) -> None:
        self._problem, self._data, self._tolerance = problem, data, tolerance
        candidates = _candidates(problem.f, resonant)
        self.starts = {kind: [problem.visible(*term) for term in terms] for kind, terms in candidates.items()}
        self._effects = {
            kind: problem.columns([term.shape(problem.f) for term in terms]) for kind, terms in self.starts.items()
        }

    def effects(self, fit: _SpectrumFit, group: str) -> np.ndarray:
        return self._effects[group]

    def freedoms(self, fit: _SpectrumFit) -> np.ndarray:
        return fit.active

    def with_term(self, fit: _SpectrumFit, term: PoleTerm, strength: float) -> _SpectrumFit:
        return self._problem.refine([*fit.terms, term], 8)

    def settled(self, grown: _SpectrumFit, before: _SpectrumFit) -> _SpectrumFit:
        return self._problem.refine(grown.terms, 25)

    def finished(self, fit: _SpectrumFit) -> _SpectrumFit | None:
        if 1 < self._misfit(fit) < 2.5:
            fit = self._problem.levelled(fit)
        return fit if self._misfit(fit) <= 1 else None

    def improves(self, fit: _SpectrumFit, best: _SpectrumFit) -> bool:
        return fit.cost < _WORTHWHILE * best.cost

    def _misfit(self, fit: _SpectrumFit) -> float:
        return self._data.misfit(_keys(fit, self._data.frequency)[1], self._tolerance)


def find_poles(
    data: Spectrum,
    tolerance: float,
    resonant: bool,
    conducting: bool = True,
    measured: bool = True,
    most: int = MOST_POLES,
) -> tuple[dict[str, Any], np.ndarray]:
    """A material's keys, and their permittivity at the data's frequencies. Debye poles only, unless `resonant`.

    A permeability is fitted in the same way, but is not `conducting`. Data that are not `measured` may have
    resonances however narrow.
    """
    f = data.frequency
    chosen = np.arange(len(f))
    if len(f) > _MOST_POINTS:  # half evenly by row, and half evenly by octave
        by_octave = np.searchsorted(f, np.geomspace(f[0], f[-1], _MOST_POINTS // 2)[:-1])
        chosen = np.union1d(by_octave, np.linspace(0, len(f) - 1, _MOST_POINTS // 2).astype(int))
    weights = 1 / data.allowance(tolerance, 1.4)[:, chosen]
    problem = _Problem(f[chosen], data.permittivity[chosen], weights, f if measured else None, conducting)
    rounds = min((len(f) + 1) // 2, _MOST_RESONANT if resonant else MOST_POLES, most)
    return _keys(search_poles(_SpectrumSearch(problem, data, tolerance, resonant), problem.solve([]), rounds), f)
