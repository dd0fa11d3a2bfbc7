"""Far fields and powers, as integrals over the margin of vacuum around the bounds.

A flux through a closed curve equals -∫ F·∇χ, where χ falls from 1 inside to 0 outside. That averages over many curves,
which cancels most of the error of the elements' gradients.
"""

import numpy as np

from parfdtd.constants import ETA0
from parfdtd.fem.plan import FemPlan
from parfdtd.fem.pml_strength import MARGIN
from parfdtd.fem.sources import images
from parfdtd.fem.space import Space
from parfdtd.fem.system import Solution
from parfdtd.model import FarField
from parfdtd.model.incidence import walls
from parfdtd.monitors.ntff.cross_sections import Powers, cross_sections
from parfdtd.storage.data import Array, Group

_TERMS_AT_A_TIME = 2**20
_WEAK = 0.05  # of the forward field: a smaller part in phase with the wave is lost in the error of the rest


def _absorbed(space: Space, solution: Solution) -> float:
    """The power that the materials take from a scattered solution with its waves, times 2η₀k."""
    total = 0.0
    if solution.on_metals.nnz:
        whole = sum((wave(space.positions)[0] for wave in solution.waves.values()), solution.values)
        total = np.vdot(whole, solution.on_metals @ whole).imag
    lossy = (solution.alpha.imag != 0) | (solution.beta.imag != 0)
    for basis in space.bases(np.flatnonzero(lossy[space.materials]), 2 * space.order + 2):
        found = basis.interpolate(solution.values)
        points = np.moveaxis(np.asarray(basis.global_coordinates()), 0, -1)
        u, ux, uy = abs(sum((wave(points) for wave in solution.waves.values()), np.array([found, *found.grad]))) ** 2
        a, b = (part.imag[space.materials[basis.tind], None] for part in (solution.alpha, solution.beta))
        total += ((a * (ux + uy) - solution.k**2 * b * u) * basis.dx).sum()
    return total


class Ring:
    def __init__(self, space: Space) -> None:
        self._space = space
        plan = space.domain.plan
        beyond = abs(space.positions - np.clip(space.positions, *plan.bounds)) / (MARGIN * space.domain.wavelength)
        window = np.clip((0.95 - beyond) / 0.8, 0, 1).prod(axis=1)
        self._basis = space.basis(np.flatnonzero(np.ptp(window[space.nodes], axis=1)), 2 * space.order + 1)
        self._points = np.asarray(self._basis.global_coordinates()).reshape(2, -1).T
        self._normals = -(self._basis.interpolate(window).grad * self._basis.dx).reshape(2, -1)

    def measure(self, solutions: list[Solution], phi: np.ndarray) -> np.ndarray:
        """E_theta at the angles, then E_phi, then the power that goes out and the power taken from the plane waves."""
        plan = self._space.domain.plan
        angles = np.radians(phi)
        fields = np.zeros((2, len(phi)), complex)
        powers = np.zeros(2)
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        for solution in solutions:
            k = solution.k
            found = self._basis.interpolate(solution.values)
            u = np.asarray(found).ravel()
            slope = (found.grad.reshape(2, -1) * self._normals).sum(axis=0)
            moments = np.column_stack([*(1j * k * u * self._normals), -slope])
            pattern = fields[int(solution.mode == "TE")]
            step = max(1, _TERMS_AT_A_TIME // len(u))
            for flip, shift, sign in images(plan, walls(plan.model.boundary, 2), solution.mode):
                for first in range(0, len(phi), step):
                    some = directions[first : first + step]
                    sums = np.exp(1j * k * (some @ (flip * self._points + shift).T)) @ moments
                    pattern[first : first + step] += sign * ((sums[:, :2] * flip * some).sum(axis=1) + sums[:, 2])
            pattern *= (-1 if solution.mode == "TM" else 1) / np.sqrt(8j * np.pi * k)
            outward = -np.vdot(u, slope).imag
            forward = 0j
            for wave in solution.waves.values():
                incident = wave(self._points)
                forward += np.vdot(incident[0], slope) - np.vdot((incident[1:] * self._normals).sum(axis=0), u)
            weak = abs(forward.imag) < _WEAK * abs(forward)
            weak |= bool(solution.waves and solution.on_metals.nnz)  # their loss is smaller still
            taken = outward + _absorbed(self._space, solution) if weak else forward.imag
            powers += np.array([outward, taken]) / (2 * ETA0 * k)
        return np.append(fields, powers)


def far_group(plan: FemPlan, monitor: FarField, rows: np.ndarray) -> Group:
    """From what `Ring.measure` gives at each of the monitor's frequencies."""
    dims = ("frequency", "phi")
    e_theta, e_phi = np.split(rows[:, :-2], 2, axis=1)
    arrays = {
        "frequency": Array(np.array(monitor.frequencies), ("frequency",), "Hz"),
        "phi": Array(np.array(monitor.phi), ("phi",), "degree"),
        "E_theta": Array(e_theta, dims, "V/m^0.5"),
        "E_phi": Array(e_phi, dims, "V/m^0.5"),
    }
    isotropic = (abs(e_theta) ** 2 + abs(e_phi) ** 2) * np.pi / ETA0
    outward, extinguished = rows[:, -2:].real.T
    arrays |= cross_sections(plan.model, Powers(isotropic, outward, extinguished), arrays)
    return Group(arrays, {"type": "far_field"})
