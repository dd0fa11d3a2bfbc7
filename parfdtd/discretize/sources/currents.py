"""A point, line or sheet of current, spread over the nearest edges as a probe there would read them."""

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.constants import ETA0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.interpolation import metric_share
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.sources.drive import CURRENT_LAGS
from parfdtd.discretize.sources.points import Points
from parfdtd.engine.ports import Injection
from parfdtd.geometry.solids import Scene
from parfdtd.model import Current
from parfdtd.parallel.partition import Block
from parfdtd.schema.units import unit_vector


class CurrentDrive:
    delay = 0.0

    def __init__(self, source: Current, position: np.ndarray, mesh: Mesh, scene: Scene) -> None:
        """`position` is the source's own, unless it has moved with a wire or a plate."""
        self._waveform = source.waveform
        self._mesh = mesh
        self.start = source.waveform.start
        self.end = source.waveform.end
        self._moment = source.strength(mesh.dimensions) * unit_vector(source.polarization)
        point = Points(scene, mesh, position[None])
        driven = [Component.electric(axis) for axis in range(3) if self._moment[axis]]
        self._edges = {field: point.weights(field) for field in driven}
        has_weights = any(edges.weights.any() for edges in self._edges.values())
        self.buried = bool(driven) and (point.buried(0) or not has_weights)
        cell = [line.finest for line in mesh.lines]
        self.strength = float(ETA0 * abs(self._moment).max() * min(cell) / np.prod(cell))
        # A source on a wall is its own image, so that a model cut along its plane of symmetry keeps its fields.
        self.walls = sum(
            face in ("pec", "pmc") and bool(line.snap(np.array(along)) == wall)
            for line, along in zip(mesh.lines, position, strict=True)
            for face, wall in zip(line.faces, line.nodes[[0, -1]], strict=True)
        )

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        self._sample = clock.sampler(self._waveform)
        injections = []
        for field, ((cells,), (density,)) in self._edges.items():
            for axis, line in enumerate(self._mesh.lines):
                density = density / metric_share(line, cells[:, axis], field.is_staggered(axis))
            mine = block.holds(cells) & (density != 0)
            weights = -ETA0 * self._moment[field.axis] / 2**self.walls * density[mine, None]
            injections.append(Injection(field, cells[mine] - block.start, np.zeros(len(weights), int), weights))
        return injections, 1

    def table(self, steps: np.ndarray) -> np.ndarray:
        return self._sample(steps - CURRENT_LAGS[Half.E])[:, None]
