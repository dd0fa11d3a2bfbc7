"""Far fields and cross sections at chosen frequencies.

By reciprocity, the far field in a direction is the overlap of the surface's currents with a plane wave that travels
that way. With the grid's own plane wave, the result does not depend on where the surface lies.
"""

import numpy as np

from parfdtd.constants import C0, ETA0
from parfdtd.discretize.lattice import Lattice
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.surfaces import mirrors
from parfdtd.engine.ports import Tap
from parfdtd.errors import InputError
from parfdtd.model import FarField
from parfdtd.model.incidence import walls
from parfdtd.monitors.huygens import Surface, spherical, surface_size
from parfdtd.monitors.recorder import POWER_UNITS
from parfdtd.monitors.spectra import SpectralRecorder
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile

MOST_VALUES = 10**8
_DIRECTIONS_AT_A_TIME = 2048


class FarFieldRecorder(SpectralRecorder):
    def __init__(self, plan: Plan, monitor: FarField, place: str) -> None:
        super().__init__(plan, monitor.frequencies, place)
        assert plan.zones.far
        self._name, self._zone, self._lattice = monitor.name, plan.zones.far, Lattice.of(plan.mesh, plan.clock.step)
        self._theta, self._phi = np.array(monitor.theta or [90.0]), np.array(monitor.phi)
        self._count = len(self.frequencies) * len(self._theta) * len(self._phi)
        if self._count > MOST_VALUES:
            raise InputError(
                f"{plan.model.place(place)}: its frequencies and angles make {self._count:,} values, and the limit is"
                f" {MOST_VALUES:,}; ask for fewer"
            )
        self._walls = walls(plan.model.boundary, plan.mesh.dimensions)

    def memory(self, block: Block) -> float:
        sums = (2 * len(self.frequencies) + 2) * self.plan.dtype.itemsize
        return surface_size(self.plan, self._zone, block) * (sums + 50) + 80 * self._count

    def stored_bytes(self) -> int:
        return 40 * self._count  # two complex fields, and their power

    def connect(self, world: World) -> list[Tap]:
        self._world, self._surface = world, Surface(self.plan, world, self._zone)
        return self.start(self._surface.taps, self.plan.dtype)

    def _overlaps(
        self, frequency: float, currents: list[np.ndarray], directions: np.ndarray, vectors: np.ndarray
    ) -> np.ndarray:
        """With waves of phase zero at the centre, for (n, 3) directions and (m, n, 3) polarizations, as (m, n)."""
        k = self._lattice.wavenumber(2 * np.pi * frequency, directions)
        sums = np.zeros((len(directions), 6), complex)
        for first in range(0, len(directions), _DIRECTIONS_AT_A_TIME):
            chosen = slice(first, first + _DIRECTIONS_AT_A_TIME)
            wave_vectors, phases = k[chosen, None] * directions[chosen], {}
            for patch, current in zip(self._surface.patches, currents, strict=True):
                if not current.size:
                    continue
                factors = []
                for axis, along in enumerate(patch.offsets(self.plan.mesh, self.plan.zones.center, of_partner=True)):
                    if (key := (axis, along.tobytes())) not in phases:
                        phases[key] = np.exp(1j * np.outer(wave_vectors[:, axis], along))
                    factors.append(phases[key])
                u, v = (factor for axis, factor in enumerate(factors) if axis != patch.normal)
                overlap = np.einsum("nv,nv->n", u @ current.squeeze(patch.normal), v)
                sums[chosen, patch.partner] += overlap * factors[patch.normal][:, 0]
        return (self._lattice.fields(k, directions, vectors) * sums).sum(axis=-1)

    def _at(self, number: int) -> np.ndarray:
        """This rank's share of the theta and phi fields, and after them of the outward and the extinguished power."""
        frequency, surface = self.frequencies[number], self._surface
        phasors = [self.phasors(tap, number) for tap in range(len(surface.taps))]
        currents = [
            surface.shaped(n, phasors[n][None])[0] * (surface.areas(n) * patch.sign * (ETA0 if patch.field >= 3 else 1))
            for n, patch in enumerate(surface.patches)
        ]
        basis = spherical(self._theta[:, None], self._phi).reshape(3, -1, 3)
        fields = sum(
            parity * self._overlaps(frequency, currents, flip * basis[0], flip * basis[1:])
            for flip, parity in mirrors(self._walls)
        )
        k = 2 * np.pi * frequency / C0
        spreading = 4 * np.pi if self.plan.mesh.dimensions == 3 else np.sqrt(8j * np.pi * k)
        fields = fields * (-1j * k / spreading * np.exp(1j * k * (basis[0] @ self.plan.zones.center)))

        extinguished = 0.0
        for wave in self.plan.waves[:1]:
            directions, polarizations = np.array(wave.parts).swapaxes(0, 1)
            overlap = self._overlaps(frequency, currents, directions, polarizations[None]).sum()
            extinguished = (overlap * wave.amplitude * np.exp(1j * k * C0 * wave.delay)).real / (2 * ETA0)
        return np.append(fields, [surface.outward_power(phasors), extinguished])

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        total = self._world.sum(np.array([self._at(number) for number in range(len(self.frequencies))]))
        if total is None:
            return {}
        solid, waves = self.plan.mesh.dimensions == 3, self.plan.waves
        angles = {"theta": self._theta, "phi": self._phi} if solid else {"phi": self._phi}
        dims, shape = ("frequency", *angles), (len(total), *map(len, angles.values()))
        e_theta, e_phi = (part.reshape(shape) for part in np.split(total[:, :-2], 2, axis=1))
        arrays = {
            "frequency": self.frequency_axis(),
            **{name: Array(a, (name,), "degree") for name, a in angles.items()},
        }
        arrays |= {
            name: Array(e, dims, "V" if solid else "V/m^0.5") for name, e in (("E_theta", e_theta), ("E_phi", e_phi))
        }

        # A plane of symmetry stands for the rest of the scene. A ground that a wave strikes does not.
        outward, extinguished = total[:, -2:].real.T * 2 ** (len(self._walls) - (len(waves[0].grounds) if waves else 0))
        isotropic = (abs(e_theta) ** 2 + abs(e_phi) ** 2) * (4 if solid else 2) * np.pi / (2 * ETA0)
        if len(waves) == len(self.plan.drives) == 1:
            intensity, area = waves[0].amplitude ** 2 / (2 * ETA0), "m^2" if solid else "m"
            arrays["rcs"] = Array(isotropic / intensity, dims, area)
            arrays["scattering_cross_section"] = Array(outward / intensity, ("frequency",), area)
            arrays["extinction_cross_section"] = Array(extinguished / intensity, ("frequency",), area)
        elif not waves:
            arrays["radiated_power"] = Array(outward, ("frequency",), POWER_UNITS[self.plan.mesh.dimensions])
            with np.errstate(divide="ignore", invalid="ignore"):
                arrays["directivity"] = Array((isotropic.T / outward).T, dims, "1")
        return {self._name: Group(arrays, {"type": "far_field"})}
