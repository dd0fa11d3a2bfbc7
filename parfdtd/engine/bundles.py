"""Bundles: scattered values of one half-row, which the kernel gathers into the lanes of a short vector.

Their width is the same on every processor. A lane that is left over repeats the place of lane 0 and has numbers of
zero. It changes nothing, because lane 0 is stored last.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.engine.piecewise import changes

ADE_LANES = 8
LINK_LANES = 4


class Bundling(NamedTuple):
    """Of some items, in order."""

    width: int
    bundles: np.ndarray  # (item,)
    lanes: np.ndarray  # (item,)
    firsts: np.ndarray  # (bundle,): the item in lane 0

    @classmethod
    def of(cls, groups: np.ndarray, width: int) -> "Bundling":
        """Neighbouring items of the same group may share a bundle."""
        starts = np.flatnonzero(changes(groups))
        lanes = (np.arange(len(groups)) - np.repeat(starts, np.diff(starts, append=len(groups)))) % width
        is_first = lanes == 0
        return cls(width, np.cumsum(is_first) - 1, lanes, np.flatnonzero(is_first))

    def places(self, of_items: np.ndarray) -> np.ndarray:
        """As (bundle, lane)."""
        places = np.repeat(of_items[self.firsts], self.width).reshape(-1, self.width)
        places[self.bundles, self.lanes] = of_items
        return places
