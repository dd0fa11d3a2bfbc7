"""What every source becomes on the grid."""

from typing import Protocol

import numpy as np

from parfdtd.discretize.grid.clock import Clock
from parfdtd.engine.ports import Injection
from parfdtd.parallel.partition import Block

# By `Half`: the update of step n takes its currents at the time of step n less this, halfway through the update.
CURRENT_LAGS = (0.5, 0.0)


class Drive(Protocol):
    start: float  # it is negligible on the grid before this true time
    end: float  # and after this one, which may be infinite
    delay: float  # by which its waveform is late in the middle of the scene
    strength: float  # roughly the E that it makes nearby, in V/m

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        """Its injections into a block, in SI with H times the impedance of free space, and its table's width."""

    def table(self, steps: np.ndarray) -> np.ndarray:
        """As (step, column), for consecutive steps. It is valid until the next call."""
