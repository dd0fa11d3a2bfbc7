"""Assembles and solves ∇·(α∇u) + k²βu = source. In TM α = 1/μ and β = ε, and in TE the two change places."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import skfem
from scipy.sparse import csr_array, sparray
from scipy.sparse.linalg import splu
from skfem import DiscreteField
from skfem.assembly.form.form import FormExtraParams

from parfdtd.constants import C0
from parfdtd.errors import RunError
from parfdtd.fem.absorbing import conditions, stretches
from parfdtd.fem.metals import MetalEdges
from parfdtd.fem.sensitivity import sensitivity
from parfdtd.fem.sources import Currents, Incident, incident_waves, vanishes_on
from parfdtd.fem.space import Space
from parfdtd.geometry.solids import BACKGROUND
from parfdtd.schema.units import pretty

_BACKWARD_ERROR = 1e-11
_DIAGONAL_PIVOTS, _SAFE_PIVOTS = 1e-4, 0.1  # SuperLU's thresholds


def _helmholtz(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    return w.xx * (u.grad[0] * v.grad[0]) + w.yy * (u.grad[1] * v.grad[1]) - w.mass * (u * v)


def _applied(v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    return w.fx * v.grad[0] + w.fy * v.grad[1] - w.mass * v


@dataclass(frozen=True, eq=False)
class Solution:
    """`values` are at the nodes. They are of the scattered field if `scattered`, and otherwise of the total one."""

    mode: str
    k: float
    alpha: np.ndarray  # by material
    beta: np.ndarray
    values: np.ndarray
    scattered: bool
    waves: dict[int, Incident]
    sensitivity: float
    on_metals: sparray  # their part of the matrix


def _matrix(space: Space, k: float, alpha: np.ndarray, beta: np.ndarray) -> csr_array:
    parts = []
    for basis in space.bases(np.arange(len(space.nodes)), 2 * space.order):
        sx, sy = stretches(space.domain, k, np.asarray(basis.global_coordinates()))
        a, b = (part[space.materials[basis.tind], None] for part in (alpha, beta))
        weights = np.array([a * sy / sx, a * sx / sy, k**2 * b * sx * sy])
        xx, yy, mass = weights if weights.imag.any() else weights.real.copy()
        parts.append(skfem.BilinearForm(_helmholtz, dtype=xx.dtype).elemental(basis, xx=xx, yy=yy, mass=mass))
    values, indices = np.concatenate([part.data for part in parts]), np.hstack([part.indices for part in parts])
    return csr_array((values, tuple(indices)), parts[0].shape).astype(complex)


def _scattering_load(space: Space, k: float, alpha: np.ndarray, beta: np.ndarray, waves: list[Incident]) -> np.ndarray:
    """The operator applied to the exact incident field. It is zero except on the objects."""
    lit, load = np.zeros(len(space.positions), bool), np.zeros(len(space.positions), complex)
    lit[space.nodes[space.materials != BACKGROUND]] = lit[space.edges[space.edge_conducts]] = True
    lit = np.isin(space.unknown, space.unknown[lit])
    for basis in space.bases(np.flatnonzero(lit[space.nodes].any(axis=1)), 2 * space.order + 4):
        points = np.moveaxis(np.asarray(basis.global_coordinates()), 0, -1)
        u, ux, uy = np.sum([wave(points) for wave in waves], axis=0)
        a, b = (part[space.materials[basis.tind], None] for part in (alpha, beta))
        load -= skfem.LinearForm(_applied, dtype=np.complex128).assemble(basis, fx=a * ux, fy=a * uy, mass=k**2 * b * u)
    return load * lit


class _Solved(NamedTuple):
    values: np.ndarray
    respond: Callable[[np.ndarray], np.ndarray]  # solves for another load


def _direct(matrix: sparray, load: np.ndarray) -> _Solved | None:
    """The unknowns are already in a good order, which pivots on the diagonal keep. So those are tried first."""
    scale = 1 / np.sqrt(abs(matrix).max(axis=1).toarray().ravel())
    matrix = (matrix * scale * scale[:, None]).tocsc()
    load = load * scale

    def attempt(threshold: float) -> _Solved | None:
        factors = splu(matrix, "NATURAL", threshold, options={"SymmetricMode": True})
        solution = factors.solve(load)
        solution += factors.solve(load - matrix @ solution)
        if abs(load - matrix @ solution).max() <= _BACKWARD_ERROR * abs(solution).max():
            return _Solved(solution * scale, lambda other: factors.solve(other * scale) * scale)
        return None

    try:
        return attempt(_DIAGONAL_PIVOTS) or attempt(_SAFE_PIVOTS)
    except RuntimeError:  # it is exactly singular
        return None


def solve(space: Space, currents: Currents, metals: MetalEdges, frequency: float, mode: str) -> Solution:
    plan = space.domain.plan
    k = 2 * np.pi * frequency / C0
    media = plan.media(frequency)
    beta, alpha = (media[0], 1 / media[1]) if mode == "TM" else (media[1], 1 / media[0])
    on_metals = metals.matrix(k, mode)
    matrix = _matrix(space, k, alpha, beta) + on_metals
    if plan.model.fem.boundary != "pml":
        index = np.sqrt(media).prod(axis=0)
        matrix = matrix + conditions(space, k, alpha, np.where(index.imag > 0, -index, index))

    fixed, values = np.zeros(len(space.positions), bool), np.zeros(len(space.positions), complex)
    fixed[space.edges[space.edge_conducts & ~metals.is_real]] = mode == "TM"
    for end, axis in np.argwhere(plan.faces == vanishes_on(mode)):
        fixed[space.edges[space.on_face(end, axis)]] = True
    load = currents.load(frequency, mode, media)
    waves = incident_waves(plan, frequency, mode)
    scattered = bool(waves) and plan.guide is None
    if scattered:
        load += _scattering_load(space, k, alpha, beta, list(waves.values()))
        if metals.is_real.any():
            load -= on_metals @ sum(wave(space.positions)[0] for wave in waves.values())
        values[fixed] = -sum(wave(space.positions[fixed])[0] for wave in waves.values())
    for wave in waves.values() if plan.guide is not None else ():
        # Between walls the unknown is the total field, except from where the wave enters outward.
        way = np.sign(wave.vectors[0, plan.guide])
        entry = space.domain.inner[int(way < 0), plan.guide]
        total = (space.positions[:, plan.guide] - entry) * way > 10 * space.domain.tolerance
        incident = wave(space.positions)[0]
        load += ~total * (matrix @ (total * incident)) - total * (matrix @ (~total * incident))

    free = np.flatnonzero(~np.isin(space.unknown, space.unknown[fixed]))
    columns = np.unique(space.unknown[free], return_inverse=True)[1]
    spread = csr_array((np.ones(len(free)), (free, columns)), (len(fixed), columns.max() + 1))
    load = spread.T @ (load - matrix @ values)
    matrix = spread.T @ matrix @ spread
    if (found := _direct(matrix, load)) is None:
        raise RunError(
            f"At {pretty(frequency, 'Hz')} the {mode} equations have no single solution, as at a resonance of a closed"
            " scene with no loss. Add some loss, or change the frequency."
        )
    values = values + spread @ found.values
    moved = sensitivity(space, k, alpha, beta, values, lambda other: spread @ found.respond(spread.T @ other))
    return Solution(mode, k, alpha, beta, values, scattered, waves, moved, on_metals)
