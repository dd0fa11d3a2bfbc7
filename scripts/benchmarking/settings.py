"""What every group of measurements is given."""

from pathlib import Path
from typing import NamedTuple

from benchmarking.peers import Peer

FULL_SIDE = 256
LONGEST_RUNG = 150  # seconds
ONE_CORE = "Skipped: whatever needs two cores, as only one is available."


class Settings(NamedTuple):
    peers: list[Peer]
    cores: int  # 1 or 2
    side: int = FULL_SIDE
    longest_rung: float = LONGEST_RUNG
    ladders: Path | None = None  # the file that keeps the peers'

    def scaled(self, cells: int) -> int:
        """A length in a full-size scene, for this side. It leaves room inside the absorbing layers."""
        return max(32, round(cells * self.side / FULL_SIDE))
