"""The NTFF transform at chosen frequencies: far fields and cross sections.

By reciprocity, the far field in a direction is the overlap of the surface's currents with a plane wave that travels
that way. With the grid's own plane wave, the result does not depend on where the surface lies.

The extinction is the part of the overlap with the incident wave that is in phase with it. For a weak scatterer that is
a small part, so the wave must be the very one that the grid carries, on a graded grid too.
"""

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from parfdtd.constants import C0, ETA0
from parfdtd.diagnostics import Pace
from parfdtd.discretize.grid.dispersion import Lattice
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.huygens import mirrors
from parfdtd.discretize.sources.tfsf import PlaneWaveDrive
from parfdtd.engine.ports import Tap
from parfdtd.errors import InputError
from parfdtd.model import FarField
from parfdtd.model.directions import spherical
from parfdtd.model.incidence import walls
from parfdtd.monitors.dft import SpectralRecorder
from parfdtd.monitors.ntff.cross_sections import Powers, cross_sections
from parfdtd.monitors.ntff.plane_sums import Planes, PlaneSums
from parfdtd.monitors.ntff.surface import NtffSurface, surface_size
from parfdtd.monitors.recorder import is_root
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile

MOST_VALUES = 10**8
_RESULT_BYTES = 56  # for each frequency and direction: two complex fields, their powers, and the sum of those
_WORKING_BYTES = 50  # for each value on the surface: its phasor, its current, and a product
_DIRECTIONS_AT_A_TIME = {2: 2**11, 3: 2**14}  # by dimensions. In 3D they must repay a table


class Pattern(NamedTuple):
    """Rank 0's."""

    fields: np.ndarray  # (2, frequency, direction): along theta and phi
    powers: Powers  # with `isotropic` as (frequency, direction)


class FarFieldRecorder(SpectralRecorder):
    """Its directions are all combinations of theta and phi. Phi counts fastest."""

    def __init__(self, plan: Plan, monitor: FarField, place: str) -> None:
        super().__init__(plan, monitor.frequencies, place)
        self._name = monitor.name
        self._theta = np.array(monitor.theta or [90.0])
        self._phi = np.array(monitor.phi)
        self._count = len(self.frequencies) * len(self._theta) * len(self._phi)
        if self._count > MOST_VALUES:
            raise InputError(
                f"{plan.model.place(place)}: its frequencies and angles make {self._count:,} values, and the limit is"
                f" {MOST_VALUES:,}; ask for fewer"
            )
        self._is_3d = plan.mesh.dimensions == 3
        self._lattice = Lattice.of(plan.mesh, plan.clock.step)
        self._mirrors = list(mirrors(walls(plan.model.boundary, plan.mesh.dimensions)))

    def memory(self, block: Block) -> float:
        results = self.stored_bytes() if is_root(block) else 0
        return surface_size(self.plan, block) * (self.bytes_a_value + _WORKING_BYTES) + results

    def stored_bytes(self) -> int:
        return _RESULT_BYTES * self._count

    def connect(self, world: World) -> list[Tap]:
        plan = self.plan
        self._world = world
        self._surface = NtffSurface(plan, world)
        self._offsets = [
            patch.offsets(plan.mesh, plan.zones.center, of_partner=True) for patch in self._surface.patches
        ]
        reaches = [
            max(abs(line.nodes - middle)) for line, middle in zip(plan.mesh.lines, plan.zones.center, strict=False)
        ]
        self._plane_sums = PlaneSums([line.cells for line in plan.mesh.lines], np.array(reaches), plan.dtype)
        return self.start(self._surface.taps, plan.dtype)

    def _planes(self, currents: Sequence[np.ndarray]) -> list[Planes]:
        return [
            Planes(patch.partner, patch.normal, offsets, patch.on_partner(own))
            for patch, offsets, own in zip(self._surface.patches, self._offsets, currents, strict=True)
            if own.size
        ]

    def _overlaps(
        self, number: int, planes: Sequence[Planes], directions: np.ndarray, polarizations: np.ndarray
    ) -> np.ndarray:
        """With waves of phase zero at the centre, for (n, 3) directions and (m, n, 3) polarizations, as (m, n)."""
        k = self._lattice.wavenumber(2 * np.pi * self.leapfrog_frequencies[number], directions)
        sums = self._plane_sums(planes, k[:, None] * directions)
        return (self._lattice.fields(k, directions, polarizations) * sums).sum(axis=-1)

    def _far_fields(self, number: int, planes: Sequence[Planes], chosen: np.ndarray) -> np.ndarray:
        """This rank's share of the theta and phi fields, as (2, chosen direction). Walls add their images."""
        basis = spherical(self._theta[chosen // len(self._phi)], self._phi[chosen % len(self._phi)])
        radial = basis[0]
        transverse = basis[1:]
        overlaps = sum(
            parity * self._overlaps(number, planes, flip * radial, flip * transverse) for flip, parity in self._mirrors
        )
        k = 2 * np.pi * self.frequencies[number] / C0
        spreading = 4 * np.pi if self._is_3d else np.sqrt(8j * np.pi * k)
        from_origin = np.exp(1j * k * (radial @ self.plan.zones.center))
        return overlaps * (-1j * k / spreading * from_origin)

    def _graded_waves(self) -> Iterator[dict[int, np.ndarray] | None]:
        """At each frequency, the incident wave's factors at all their samples, if it crosses a graded axis."""
        graded = self.plan.waves[0].graded if self.plan.waves else None
        if graded is None:
            yield from repeat(None, len(self.frequencies))
            return
        samples = [np.arange(2 * len(line.nodes)) for line in self.plan.mesh.lines]
        for numbers in self.batches(sum(map(len, samples))):
            frequency = 2 * np.pi * self.leapfrog_frequencies[numbers]
            factors = {axis: own.at(samples[axis], frequency) for axis, own in graded.factors.items()}
            yield from ({axis: own[:, n] for axis, own in factors.items()} for n in range(len(numbers)))

    def _graded_overlap(
        self, wave: PlaneWaveDrive, currents: Sequence[np.ndarray], factors: dict[int, np.ndarray]
    ) -> complex:
        """With an incident wave."""
        graded = wave.graded
        assert graded
        overlap = 0j
        for patch, current in zip(self._surface.patches, currents, strict=True):
            terms = patch.on_partner(current)
            for axis, factor in factors.items():
                incident = factor[2 * patch.partner_indices[axis] + patch.partner.is_staggered(axis)]
                terms = terms * incident.conj().reshape(-1, *[1] * (2 - axis))
            overlap += graded.amplitudes[patch.partner] * terms.sum()
        return overlap

    def _extinguished(self, number: int, currents: Sequence[np.ndarray], graded: dict[int, np.ndarray] | None) -> float:
        """This rank's share of the power. `graded` is from `_graded_waves`."""
        power = 0.0
        for wave, phasor in self.plan.waves[0].linear_waves:
            if graded is None:
                directions, polarizations = np.array(wave.parts).swapaxes(0, 1)
                overlap = self._overlaps(number, self._planes(currents), directions, polarizations[None]).sum()
            else:
                overlap = self._graded_overlap(wave, currents, graded)
            delayed = np.exp(2j * np.pi * self.frequencies[number] * wave.delay) * np.conj(phasor)
            power += (overlap * wave.amplitude * delayed).real / (2 * ETA0)
        return power

    def _transform(self) -> Pattern | None:
        """It works on a few directions at a time, so that nothing is as large as the result. Every rank must call."""
        surface = self._surface
        directions = len(self._theta) * len(self._phi)
        kept = len(self.frequencies) if self._world.rank == 0 else 0
        fields = np.empty((2, kept, directions), complex)
        isotropic = np.empty((kept, directions))
        outward = np.zeros(len(self.frequencies))
        extinguished = np.zeros(len(self.frequencies))
        together = _DIRECTIONS_AT_A_TIME[self.plan.mesh.dimensions]
        pace = Pace(f"summing the far field of {self.place}", self._count, self._world.rank == 0)
        for number, graded in enumerate(self._graded_waves()):
            phasors = [self.phasors(tap, number) for tap in range(len(surface.taps))]
            currents = [
                surface.currents(tap, phasors[tap][None], ETA0 if patch.field.is_magnetic else 1)[0]
                for tap, patch in enumerate(surface.patches)
            ]
            outward[number] = surface.outward_power(phasors)
            if self.plan.waves:
                extinguished[number] = self._extinguished(number, currents, graded)
            planes = self._planes(currents)
            for first in range(0, directions, together):
                chosen = np.arange(first, min(first + together, directions))
                if (total := self._world.sum(self._far_fields(number, planes, chosen))) is not None:
                    fields[:, number, chosen] = total
                    isotropic[number, chosen] = (abs(total) ** 2).sum(axis=0)
                pace.add(len(chosen))
        all_directions = 4 * np.pi if self._is_3d else 2 * np.pi
        isotropic *= all_directions / (2 * ETA0)
        totals = self._world.sum(np.array([outward, extinguished]))
        return None if totals is None else Pattern(fields, Powers(isotropic, *totals))

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        pattern = self._transform()
        if pattern is None:
            return {}
        angles = {"theta": self._theta, "phi": self._phi} if self._is_3d else {"phi": self._phi}
        dims = ("frequency", *angles)
        shape = (len(self.frequencies), *map(len, angles.values()))
        arrays = {"frequency": self.frequency_axis()}
        for name, values in angles.items():
            arrays[name] = Array(values, (name,), "degree")
        for name, values in zip(("E_theta", "E_phi"), pattern.fields, strict=True):
            arrays[name] = Array(values.reshape(shape), dims, "V" if self._is_3d else "V/m^0.5")
        powers = pattern.powers._replace(isotropic=pattern.powers.isotropic.reshape(shape))
        arrays |= cross_sections(self.plan.model, powers, arrays)
        return {self._name: Group(arrays, {"type": "far_field"})}
