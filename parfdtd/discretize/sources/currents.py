"""A point, line or sheet of current, spread over the nearest edges as a probe there would read them."""

from collections.abc import Sequence

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.constants import ETA0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.interpolation import metric_share
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.sources.drive import CURRENT_LAGS
from parfdtd.discretize.sources.points import Points
from parfdtd.discretize.sources.samples import Terms
from parfdtd.engine.ports import Injection
from parfdtd.model import Current
from parfdtd.parallel.partition import Block
from parfdtd.schema.units import unit_vector


def injection(mesh: Mesh, block: Block, field: Component, terms: Terms, column: int) -> Injection:
    """A block's part of a moment that is spread over some values. `field` says only of which half they are."""
    (cells, tags), density = terms
    for axis, line in enumerate(mesh.lines):
        density = density / np.choose(
            tags >> axis & 1, [metric_share(line, cells[:, axis], own) for own in (False, True)]
        )
    mine = block.holds(cells) & (density != 0)
    return Injection(field, cells[mine] - block.start, np.full(mine.sum(), column), density[mine, None], tags[mine])


class CurrentDrive:
    delay = 0.0

    def __init__(self, source: Current, position: np.ndarray, mesh: Mesh) -> None:
        """`position` is the source's own, unless it has moved with a wire or a plate. `lay` must follow."""
        self.position = position
        self._waveform = source.waveform
        self._mesh = mesh
        self.start = source.waveform.start
        self.end = source.waveform.end
        self._moment = source.strength(mesh.dimensions) * unit_vector(source.polarization)
        cell = [line.finest for line in mesh.lines]
        self.strength = float(ETA0 * abs(self._moment).max() * min(cell) / np.prod(cell))
        # A source on a wall is its own image, so that a model cut along its plane of symmetry keeps its fields.
        self.walls = sum(
            face in ("pec", "pmc") and bool(line.snap(np.array(along)) == wall)
            for line, along in zip(mesh.lines, position, strict=True)
            for face, wall in zip(line.faces, line.nodes[[0, -1]], strict=True)
        )

    def lay(self, point: Points, fields: Sequence[Component]) -> bool:
        """Finds the values that it drives, of the grid's `fields`. Returns whether a conductor or a wall shorts it."""
        driven = [field for field in fields if field.is_electric and self._moment[field.axis]]
        (terms,) = point.terms(driven)
        direction = self._moment / (np.linalg.norm(self._moment) or 1)
        self._terms = Terms.summed([terms[field].times(direction[field.axis]) for field in driven])
        return bool(driven) and point.is_shorted(0, self._terms)

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        self._sample = clock.sampler(self._waveform)
        terms = self._terms.times(-ETA0 * float(np.linalg.norm(self._moment)) / 2**self.walls)
        return [injection(self._mesh, block, Component.Ez, terms, 0)], 1

    def table(self, steps: np.ndarray) -> np.ndarray:
        return self._sample(steps - CURRENT_LAGS[Half.E])[:, None]
