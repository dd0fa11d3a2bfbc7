"""Ports, and currents that lie on a wire or in its gap. Each is a voltage in series with some stretches of wire."""

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.constants import ETA0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.media.wires.circuit import Wires
from parfdtd.discretize.sources.drive import CURRENT_LAGS
from parfdtd.engine.ports import Injection
from parfdtd.model import Current, Port
from parfdtd.parallel.partition import Block


class FeedDrive:
    delay = 0.0

    def __init__(self, source: Current | Port, number: int, wires: Wires) -> None:
        """`number` is its place among the model's sources."""
        self._waveform = source.waveform
        self._wires = wires
        self._feed = feed = wires.feeds[number]
        self.start = source.waveform.start
        self.end = source.waveform.end
        dimensions = wires.mesh.dimensions
        amplitude = source.strength(dimensions)
        if isinstance(source, Port):
            self._volts = amplitude * feed.gap.shares
            self._lag = CURRENT_LAGS[Half.H]
            self.strength = abs(amplitude) / wires.unit
        else:
            current = amplitude / feed.length if dimensions == 3 else amplitude
            self._volts = current * np.sign(feed.gap.shares) * wires.resistances[feed.gap.numbers]
            self._lag = CURRENT_LAGS[Half.E] - 1  # the current that it sets is the next step's
            self.strength = ETA0 * abs(current) / wires.unit

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        self._sample = clock.sampler(self._waveform)
        cells, tags = self._wires.current_values(self._feed.gap.numbers)
        weights = self._volts * self._wires.drive_weights(self._feed.gap.numbers)
        mine = block.holds(cells)
        columns = np.zeros(mine.sum(), int)
        return [Injection(Component.Hz, cells[mine] - block.start, columns, weights[mine, None], tags[mine])], 1

    def table(self, steps: np.ndarray) -> np.ndarray:
        return self._sample(steps - self._lag)[:, None]
