"""What a message between two ranks costs, when each sends and receives at once."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

from benchmarking.runners import DRIVERS, last_cores, run_process

_LARGE = 2**19  # bytes, about those of a thin block's halo


class Network(NamedTuple):
    latency: float  # seconds
    bandwidth: float  # bytes a second, each way

    @classmethod
    def measured(cls, launcher: Sequence[Any]) -> "Network":
        said, _ = run_process([*launcher, sys.executable, DRIVERS / "run_messages.py", 1, _LARGE], ".", last_cores(2))
        small, large = map(float, said.split()[-2:])
        return cls(small, _LARGE / (large - small))

    def seconds(self, messages: float, sent_bytes: float) -> float:
        return messages * self.latency + sent_bytes / self.bandwidth
