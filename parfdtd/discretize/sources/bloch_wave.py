"""A TF/SF plane wave between periodic sides, which is exact on the grid at one frequency.

Its signal is complex, with positive frequencies alone. So the real part of the fields is a true field of the endless
panel, and is all that the monitors need. The imaginary part is stepped beside it: see `run/bloch.py`.
"""

import math
from collections.abc import Iterator

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.constants import C0, ETA0
from parfdtd.discretize.grid.bloch import DEVIATIONS, Bloch
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.interpolation import metric_share
from parfdtd.discretize.sources.drive import CURRENT_LAGS
from parfdtd.discretize.sources.huygens import Patch, Zone
from parfdtd.discretize.sources.incident_wave import WaveVectors
from parfdtd.discretize.sources.tfsf import PlaneWaveDrive
from parfdtd.engine.ports import Injection
from parfdtd.model import Gaussian, Model
from parfdtd.model.incidence import polarizations
from parfdtd.parallel.partition import Block

_PARTS = 2  # the table's columns for each half-step: the signal's real and imaginary parts


class BlochWaveDrive(PlaneWaveDrive):
    """`center` is where the wave on the grid has the phase and the height that it has in space."""

    def __init__(self, model: Model, bloch: Bloch, zone: Zone, center: np.ndarray) -> None:
        source = model.oblique
        assert source and isinstance(source.waveform, Gaussian)
        self.zone = zone
        self.amplitude = source.strength(model.dimensions)
        self.strength = abs(self.amplitude)
        self.grounds = []
        self.graded = None
        self.delay = 0.0
        self.start, self.end = -DEVIATIONS * source.waveform.width, DEVIATIONS * source.waveform.width
        linear = polarizations(source)
        self.parts = [WaveVectors(bloch.direction, linear[0])]
        self._pulse = source.waveform
        self._bloch = bloch
        self._center = center
        self._patches = list(zone.patches(bloch.mesh, [Component[name] for name in model.fields]))

        distance = bloch.direction @ (center - [*(source.origin or ()), 0, 0, 0][:3])
        electric = np.array([1, -1j])[: len(linear)] @ linear / math.sqrt(len(linear))
        electric *= self.amplitude * np.exp(-2j * np.pi * bloch.frequency * distance / C0)
        self._phasors = np.append(electric, np.cross(bloch.direction, electric))  # at the center

    def intensity(self, frequency: np.ndarray) -> np.ndarray:
        """The power that the grid carries through a unit of the panel's area."""
        normal = self._bloch.normal
        carried = abs(self._bloch.direction[normal]) * self._bloch.progress[normal].power(self._center[[normal]])
        return np.full(len(frequency), self.amplitude**2 / (2 * ETA0) * carried.item())

    def _held_planes(self, block: Block) -> Iterator[Patch]:
        for patch in self._patches:
            own = patch.within(block, by_partner=True)
            yield from map(own.plane, range(own.matrix.shape[1] if own.size else 0))

    def injections(self, block: Block) -> int:
        return sum(plane.partner_size for plane in self._held_planes(block))

    def _incident(self, plane: Patch) -> np.ndarray:
        """The phasor in each of its cells, flattened."""
        bloch = self._bloch
        factors = [np.ones(1, complex)] * 3
        for axis, (line, progress) in enumerate(zip(bloch.mesh.lines, bloch.progress, strict=True)):
            positions, center = line.position(plane.indices[axis], plane.field.is_staggered(axis)), self._center[[axis]]
            factors[axis] = np.exp(-1j * (progress.phase(positions) - progress.phase(center)))
            if axis == bloch.normal:
                factors[axis] *= np.sqrt(progress.power(center) / progress.power(positions))
        x, y, z = np.ix_(*factors)
        return np.asarray(self._phasors[plane.field] * x * y * z).ravel()

    def _injections_of(self, plane: Patch, block: Block) -> Iterator[Injection]:
        line = self._bloch.mesh.lines[plane.normal]
        widths = metric_share(line, plane.partner_planes, plane.partner.is_staggered(plane.normal))
        incident = self._incident(plane)
        weights = np.column_stack([incident.real, -incident.imag])
        columns = np.full(len(weights), _PARTS * plane.partner.half, np.int32)
        own = [index - start for index, start in zip(plane.indices, block.start, strict=True)]
        for target, factor in zip(plane.partner_planes, plane.sign * plane.matrix[:, 0] / widths, strict=True):
            own[plane.normal] = np.array([target - block.start[plane.normal]])
            cells = np.stack(np.meshgrid(*own, indexing="ij"), axis=-1).reshape(-1, 3).astype(np.int32)
            yield Injection(plane.partner, cells, columns, weights * factor)

    def _lagging(self, time: np.ndarray) -> np.ndarray:
        """The pulse, with its carrier a quarter of a period later."""
        return np.asarray(-self._pulse.envelope(time) * np.cos(2 * np.pi * self._bloch.frequency * time))

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        self._signals = clock.sampler(self._pulse), clock.sampler(self._lagging)
        injections = [own for plane in self._held_planes(block) for own in self._injections_of(plane, block)]
        return injections, _PARTS * len(Half)

    def table(self, steps: np.ndarray) -> np.ndarray:
        return np.transpose([signal(steps - lag) for lag in CURRENT_LAGS for signal in self._signals])


def imaginary_table(table: np.ndarray) -> np.ndarray:
    """What drives the imaginary part through the same injections: the table of the signal times -j."""
    return np.asarray(table.reshape(len(table), -1, _PARTS)[..., ::-1] * [1, -1]).reshape(table.shape)
