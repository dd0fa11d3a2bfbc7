"""A point, line or sheet of current, spread over the nearest edges as a probe there would read them."""

import numpy as np

from parfdtd.constants import ETA0
from parfdtd.discretize.clock import Clock
from parfdtd.discretize.interpolation import point_weights, points_near_interface
from parfdtd.discretize.mesh import Mesh
from parfdtd.discretize.solids import Scene
from parfdtd.engine.layout import is_staggered
from parfdtd.engine.ports import Injection
from parfdtd.model import Current
from parfdtd.model.units import unit_vector
from parfdtd.parallel.partition import Block


class CurrentDrive:
    def __init__(self, source: Current, mesh: Mesh, scene: Scene) -> None:
        self._source, self._mesh, self._scene = source, mesh, scene
        self.start, self.end = source.waveform.start, source.waveform.end
        self._moment = source.strength(mesh.dimensions) * unit_vector(source.polarization)
        volume = np.prod([line.finest for line in mesh.lines])
        self.strength = float(ETA0 * abs(self._moment).max() * min(line.finest for line in mesh.lines) / volume)
        # A source on a wall is its own image, so that a model cut along its plane of symmetry keeps its fields.
        self.walls = sum(
            face in ("pec", "pmc") and bool(line.snap(np.array(position)) == wall)
            for line, position in zip(mesh.lines, source.position, strict=True)
            for face, wall in zip(line.faces, line.nodes[[0, -1]], strict=True)
        )

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        self._clock = clock
        point = np.array([self._source.position])
        linear = points_near_interface(self._scene, self._mesh, point)
        injections = []
        for field in np.flatnonzero(self._moment).tolist():
            cells, weights = (table[0] for table in point_weights(self._mesh, field, point, linear))
            for axis, line in enumerate(self._mesh.lines):
                index, staggered = cells[:, axis], is_staggered(field, axis)
                halved = (not staggered and not line.periodic) & ((index == 0) | (index == line.cells))
                weights = weights * (1 + halved) / line.width(index, staggered)
            mine = block.holds(cells) & (weights != 0)
            weights = -ETA0 * self._moment[field] / 2**self.walls * weights[mine, None]
            injections.append(Injection(field, cells[mine] - block.start, np.zeros(len(weights), int), weights))
        return injections, 1

    def table(self, steps: np.ndarray) -> np.ndarray:
        return self._source.waveform(self._clock.time(steps - 0.5))[:, None]
