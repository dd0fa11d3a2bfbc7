"""A point, line or sheet of current, spread over the nearest edges as a probe there would read them."""

import numpy as np

from parfdtd.constants import ETA0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.sources.points import Points
from parfdtd.engine.layout import is_staggered
from parfdtd.engine.ports import Injection
from parfdtd.geometry.solids import Scene
from parfdtd.model import Current
from parfdtd.parallel.partition import Block
from parfdtd.schema.units import unit_vector


class CurrentDrive:
    def __init__(self, source: Current, position: np.ndarray, mesh: Mesh, scene: Scene) -> None:
        """`position` is the source's own, unless it has moved with a wire or a plate."""
        self._source, self._mesh = source, mesh
        self.start, self.end, self.delay = source.waveform.start, source.waveform.end, 0.0
        self._moment = source.strength(mesh.dimensions) * unit_vector(source.polarization)
        point = Points(scene, mesh, position[None])
        self._weights = {f: [table[0] for table in point.weights(f)] for f in range(3) if self._moment[f]}
        self.buried = self._moment.any() and (point.buried(0) or not any(w.any() for _, w in self._weights.values()))
        volume = np.prod([line.finest for line in mesh.lines])
        self.strength = float(ETA0 * abs(self._moment).max() * min(line.finest for line in mesh.lines) / volume)
        # A source on a wall is its own image, so that a model cut along its plane of symmetry keeps its fields.
        self.walls = sum(
            face in ("pec", "pmc") and bool(line.snap(np.array(along)) == wall)
            for line, along in zip(mesh.lines, position, strict=True)
            for face, wall in zip(line.faces, line.nodes[[0, -1]], strict=True)
        )

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        self._clock = clock
        injections = []
        for field, (cells, weights) in self._weights.items():
            for axis, line in enumerate(self._mesh.lines):
                weights = weights / line.share(cells[:, axis], is_staggered(field, axis))
            mine = block.holds(cells) & (weights != 0)
            weights = -ETA0 * self._moment[field] / 2**self.walls * weights[mine, None]
            injections.append(Injection(field, cells[mine] - block.start, np.zeros(len(weights), int), weights))
        return injections, 1

    def table(self, steps: np.ndarray) -> np.ndarray:
        return self._source.waveform(self._clock.time(steps - 0.5))[:, None]
