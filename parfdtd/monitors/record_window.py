"""Warns where the grid, or the record itself, is too narrow for a head's field.

The measure is the echo that the head would get from a mirror on the record's plane: with the field that is played
back, which fades out toward the sides, against that with all that was recorded.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from parfdtd.components import Component, handedness
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.record_plane import Patch, RecordPlane, kept_frames, trapezoids
from parfdtd.engine.ports import Tap
from parfdtd.model.records import OfRecord
from parfdtd.model.waveforms.base import Waveform
from parfdtd.monitors.recorder import Memory, Recorder
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.storage.data import Group
from parfdtd.storage.writer import ResultFile

_MOST_LOST = 0.02  # in L2 norm
_RICH = 0.01  # of the waveform's spectrum, down to which frequencies count
_VALUES_AT_A_TIME = 2**22


@lru_cache(8)
def lost_share(whole: Patch, waveform: Waveform) -> float:
    """Of the mirror's echo, in L2 norm. The patch has the record's own points."""
    record = whole.record
    frames = kept_frames(record)
    count = 2 * (frames.stop - frames.start)
    axes = range(len(whole.positions))
    lengths = [np.ones(1) if axis == record.normal else trapezoids(record.positions[axis]) for axis in axes]
    tapers = [np.ones(1) if axis == record.normal else whole.taper(axis) for axis in axes]
    areas = reduce(np.multiply.outer, lengths)
    lost = areas * (1 - reduce(np.multiply.outer, tapers) ** 2)  # it is tapered on its way out, and on its way back

    plane = record.plane(sending=True)
    along = whole.across[0] if whole.across else record.normal
    rows = max(1, _VALUES_AT_A_TIME * areas.shape[along] // (count * areas.size))
    echoes = np.zeros((2, count // 2 + 1), complex)
    for first in range(0, areas.shape[along], rows):
        part = [slice(first, first + rows) if axis == along else slice(None) for axis in axes]
        box = [slice(plane, plane + 1) if axis == record.normal else part[axis] for axis in axes]
        for field in (Component[name] for name in record.fields if Component[name].is_electric):
            pair = field, field.partner(record.normal)
            e, h = (np.fft.rfft(record.values(own.name, frames, box), count, axis=0) for own in pair)
            products = handedness(record.normal, field.axis) * (e * h).reshape(len(e), -1)
            echoes += [products @ weights[*part].ravel() for weights in (areas, lost)]
    richness = waveform.richness(np.fft.rfftfreq(count, record.every)[1:])
    full, missing = np.linalg.norm(echoes[:, 1:][:, richness > _RICH] / richness[richness > _RICH], axis=1)
    return float(missing / full) if full else 0.0


class WindowCheck(Recorder):
    """It records nothing. It is a recorder so that one rank alone reads the whole of each record."""

    def __init__(self, plan: Plan, parts: dict[str, OfRecord]) -> None:
        """`parts` are by their places in the model."""
        super().__init__(plan)
        self._parts = parts

    def memory(self, block: Block) -> float:
        return 0

    def connect(self, world: World) -> list[Tap]:
        self._world = world
        return []

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.zeros((len(steps), 0), bool)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        pass

    def save(self) -> Memory:
        return Memory({}, {})

    def restore(self, memory: Memory) -> None:
        pass

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        checked = set()
        for place, part in self._parts.items() if self._world.rank == 0 else ():
            plane = RecordPlane(self.plan.model, self.plan.mesh, part, place.startswith("sources"), place)
            whole = plane.whole()
            if whole not in checked and (share := lost_share(whole, part.waveform)) > _MOST_LOST:
                text = (
                    f"the head's field reaches beyond what {place} plays back, which changes a mirror's echo by"
                    f" {100 * share:.2g}%; widen the sample's grid across the beam, and the head's if it is no wider"
                )
                self.warn("record cut off", place, text)
            checked.add(whole)
        return {}
