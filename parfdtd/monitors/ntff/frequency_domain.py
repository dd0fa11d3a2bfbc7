"""Far fields and cross sections at chosen frequencies.

By reciprocity, the far field in a direction is the overlap of the surface's currents with a plane wave that travels
that way. With the grid's own plane wave, the result does not depend on where the surface lies.

The extinction is the part of the overlap with the incident wave that is in phase with it. For a weak scatterer that is
a small part, so the wave must be the very one that the grid carries, on a graded axis too.
"""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import C0, ETA0
from parfdtd.discretize.grid.dispersion import Lattice
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.huygens import mirrors
from parfdtd.engine.ports import Tap
from parfdtd.errors import InputError
from parfdtd.model import FarField
from parfdtd.model.incidence import walls
from parfdtd.monitors.dft import SpectralRecorder
from parfdtd.monitors.ntff.surface import Surface, spherical, surface_size
from parfdtd.monitors.recorder import POWER_UNITS
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile

MOST_VALUES = 10**8
_MOST_DIRECTIONS, _FEWEST_DIRECTIONS = 2048, 32  # at a time
_PHASES_AT_A_TIME = 2**16  # directions times the cells along a side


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
        longest = max(len(line.nodes) for line in plan.mesh.lines)
        self._directions_at_a_time = int(np.clip(_PHASES_AT_A_TIME // longest, _FEWEST_DIRECTIONS, _MOST_DIRECTIONS))

    def memory(self, block: Block) -> float:
        sums = (2 * len(self.frequencies) + 2) * self.plan.dtype.itemsize
        return surface_size(self.plan, self._zone, block) * (sums + 50) + 80 * self._count

    def stored_bytes(self) -> int:
        return 40 * self._count  # two complex fields, and their power

    def connect(self, world: World) -> list[Tap]:
        self._world, self._surface = world, Surface(self.plan, world, self._zone)
        mesh, center = self.plan.mesh, self.plan.zones.center
        self._offsets = [patch.offsets(mesh, center, of_partner=True) for patch in self._surface.patches]
        return self.start(self._surface.taps, self.plan.dtype)

    def _overlaps(
        self, frequency: float, currents: list[np.ndarray], directions: np.ndarray, vectors: np.ndarray
    ) -> np.ndarray:
        """With waves of phase zero at the centre, for (n, 3) directions and (m, n, 3) polarizations, as (m, n)."""
        k = self._lattice.wavenumber(2 * np.pi * frequency, directions)
        sums = np.zeros((len(directions), 6), complex)
        wave_vectors, phases = k[:, None] * directions, {}
        for patch, offsets, current in zip(self._surface.patches, self._offsets, currents, strict=True):
            if not current.size:
                continue
            factors = []
            for axis, along in enumerate(offsets):
                if (key := (axis, along.tobytes())) not in phases:
                    phases[key] = np.exp(1j * np.outer(wave_vectors[:, axis], along))
                factors.append(phases[key])
            u, v = (factor for axis, factor in enumerate(factors) if axis != patch.normal)
            overlap = np.einsum("nv,nv->n", u @ current.squeeze(patch.normal), v)
            sums[:, patch.partner] += overlap * factors[patch.normal][:, 0]
        return (self._lattice.fields(k, directions, vectors) * sums).sum(axis=-1)

    def _fields_at(self, frequency: float, currents: list[np.ndarray], chosen: np.ndarray) -> np.ndarray:
        """This rank's share of the theta and phi fields, as (2, chosen direction). Phi counts fastest."""
        k = 2 * np.pi * frequency / C0
        spreading = 4 * np.pi if self.plan.mesh.dimensions == 3 else np.sqrt(8j * np.pi * k)
        basis = spherical(self._theta[chosen // len(self._phi)], self._phi[chosen % len(self._phi)])
        fields = sum(
            parity * self._overlaps(frequency, currents, flip * basis[0], flip * basis[1:])
            for flip, parity in mirrors(self._walls)
        )
        return fields * (-1j * k / spreading * np.exp(1j * k * (basis[0] @ self.plan.zones.center)))

    def _graded_waves(self) -> Iterator[np.ndarray | None]:
        """At each frequency, the incident wave along its axis if that is graded."""
        waves = self.plan.waves
        if not waves or waves[0].graded_axis is None:
            yield from repeat(None, len(self.frequencies))
            return
        for numbers in self.batches(2 * len(self.plan.mesh.lines[waves[0].graded_axis].nodes)):
            yield from waves[0].along_graded_axis(self.frequencies[numbers])

    def _extinguished(self, frequency: float, currents: list[np.ndarray], graded: np.ndarray | None) -> float:
        """This rank's share of the power. `graded` is the wave along its axis, if that is graded."""
        wave = self.plan.waves[0]
        directions, polarizations = np.array(wave.parts).swapaxes(0, 1)
        if graded is None or (axis := wave.graded_axis) is None:
            overlap = self._overlaps(frequency, currents, directions, polarizations[None]).sum()
        else:
            overlap, fields = 0j, np.append(polarizations[0], np.cross(directions[0], polarizations[0]))
            for patch, current in zip(self._surface.patches, currents, strict=True):
                samples = 2 * patch.partner_indices[axis] + Component(patch.partner).is_staggered(axis)
                overlap += fields[patch.partner] * (np.moveaxis(current, axis, -1) @ graded[samples].conj()).sum()
        return (overlap * wave.amplitude * np.exp(2j * np.pi * frequency * wave.delay)).real / (2 * ETA0)

    def _transform(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rank 0's results, made a few directions at a time so that nothing else is as large. Every rank must call.

        They are the theta and phi fields as (2, frequency, direction), the sum of their squares, and the outward and
        the extinguished power as (2, frequency).
        """
        surface, directions = self._surface, len(self._theta) * len(self._phi)
        kept = len(self.frequencies) if self._world.rank == 0 else 0
        fields = np.empty((2, kept, directions), complex)
        squares = np.empty((kept, directions))
        powers = np.zeros((2, len(self.frequencies)))
        for number, (frequency, graded) in enumerate(zip(self.frequencies, self._graded_waves(), strict=True)):
            phasors = [self.phasors(tap, number) for tap in range(len(surface.taps))]
            currents = [
                surface.shaped(n, phasors[n][None])[0] * (surface.areas(n) * p.sign * (ETA0 if p.field >= 3 else 1))
                for n, p in enumerate(surface.patches)
            ]
            powers[0, number] = surface.outward_power(phasors)
            if self.plan.waves:
                powers[1, number] = self._extinguished(frequency, currents, graded)
            for first in range(0, directions, self._directions_at_a_time):
                chosen = np.arange(first, min(first + self._directions_at_a_time, directions))
                if (total := self._world.sum(self._fields_at(frequency, currents, chosen))) is not None:
                    fields[:, number, chosen] = total
                    squares[number, chosen] = (abs(total) ** 2).sum(axis=0)
        total = self._world.sum(powers)
        return fields, squares, powers if total is None else total

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        fields, isotropic, powers = self._transform()
        if self._world.rank:
            return {}
        solid, waves = self.plan.mesh.dimensions == 3, self.plan.waves
        angles = {"theta": self._theta, "phi": self._phi} if solid else {"phi": self._phi}
        dims, shape = ("frequency", *angles), (len(self.frequencies), *map(len, angles.values()))
        e_theta, e_phi = fields.reshape(2, *shape)
        arrays = {
            "frequency": self.frequency_axis(),
            **{name: Array(a, (name,), "degree") for name, a in angles.items()},
        }
        arrays |= {
            name: Array(e, dims, "V" if solid else "V/m^0.5") for name, e in (("E_theta", e_theta), ("E_phi", e_phi))
        }

        # A plane of symmetry stands for the rest of the scene. A ground that a wave strikes does not.
        outward, extinguished = powers * 2 ** (len(self._walls) - (len(waves[0].grounds) if waves else 0))
        isotropic *= (4 if solid else 2) * np.pi / (2 * ETA0)
        if len(waves) == len(self.plan.drives) == 1:
            intensity, area = waves[0].amplitude ** 2 / (2 * ETA0), "m^2" if solid else "m"
            isotropic /= intensity
            arrays["rcs"] = Array(isotropic.reshape(shape), dims, area)
            arrays["scattering_cross_section"] = Array(outward / intensity, ("frequency",), area)
            arrays["extinction_cross_section"] = Array(extinguished / intensity, ("frequency",), area)
        elif not waves:
            arrays["radiated_power"] = Array(outward, ("frequency",), POWER_UNITS[self.plan.mesh.dimensions])
            with np.errstate(divide="ignore", invalid="ignore"):
                isotropic /= outward[:, None]
            arrays["directivity"] = Array(isotropic.reshape(shape), dims, "1")
        return {self._name: Group(arrays, {"type": "far_field"})}
