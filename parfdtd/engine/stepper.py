"""One block of the grid, and the steps that advance it.

Step n, counted from 1, takes E from time n - 1 to n, and then H from n - 1/2 to n + 1/2. The time step is a part of
the gains, so it is for the caller to keep within the CFL limit.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import product

import numpy as np

from parfdtd.components import Half
from parfdtd.engine import schedule, wavefronts
from parfdtd.engine.anisotropy_listing import list_anisotropy
from parfdtd.engine.awake_planes import AwakePlanes
from parfdtd.engine.calls import CallList, Exchange
from parfdtd.engine.curl import present_fields
from parfdtd.engine.extras import Values, field_tag
from parfdtd.engine.heap import trim_heap
from parfdtd.engine.jit import Kernel
from parfdtd.engine.layout import ALONG_I, ALONG_J, Layout, Part
from parfdtd.engine.listing import Direction, MediaListing, keep_fusible, list_tables, list_wide_tables, usual_row_bytes
from parfdtd.engine.ports import Anisotropy, CurlCoupling, Injection, Tap, TensorCoupling
from parfdtd.engine.schedule import PASS, Seams, Stage, Tile, best_tile, plan_stages
from parfdtd.engine.sites import list_tensor_couplings
from parfdtd.engine.state import Stream, ade_streams, anisotropy_streams, extra_streams, streams, tensor_streams
from parfdtd.engine.tables import WEIGHTS, Job, StoredTraffic, Traffic
from parfdtd.engine.tiles import tile_kernel
from parfdtd.engine.wavefronts import TASK, Wavefronts, filling_tasks, turned_halves, wavefront_kernel


def _seams(direction: Direction) -> Seams:
    """A periodic face is scheduled as a seam is, though its ghosts are filled by the kernel."""
    return Seams(True, True) if direction.wraps else Seams(*direction.seams)


def _from_step(traffic: StoredTraffic, step: int) -> StoredTraffic:
    return traffic._replace(
        signals=traffic.signals[step * traffic.signal_count :],
        frames=traffic.frames[step * traffic.tap_count :],
        frame_counts=traffic.frame_counts[step:],
    )


class Stepper:
    def __init__(
        self,
        layout: Layout,
        directions: Sequence[Direction],
        listed: MediaListing,
        injections: Sequence[Injection] = (),
        taps: Sequence[Tap] = (),
        tile: Tile | None = None,
        curl_couplings: Sequence[CurlCoupling] = (),
        tensor_couplings: Sequence[TensorCoupling] = (),
        anisotropies: Sequence[Anisotropy] = (),
    ) -> None:
        """All the blocks of a grid must list tensor couplings for the same halves, even if they have no sites."""
        coupled = {Half(coupling.half) for coupling in tensor_couplings}
        if len(coupled) < len(tensor_couplings) or (coupled and layout.reach == 1):
            raise ValueError("tensor couplings need a reach above 1, and come as at most one for each half")
        if layout.reach == 1:  # its walls are made by the spacings
            directions = [direction._replace(mirrors=(0, 0)) for direction in directions]
        self.layout = layout
        # The kernel pauses to call these just before each exchange, when the faces at the seams are up to date.
        # A block with neither seams nor wraps along i and j never does, unless its tile is PLAIN.
        self.actions: list[Callable[[Half, Job], None]] = []
        media, directory, linked, relaxing = listed
        self.directory = directory
        self._tables = list_tables(layout, directions, listed, injections, taps, curl_couplings)
        self.values = self._tables.values
        # The sources of links that lie in other blocks, and the part of `values` that must be kept equal to them.
        self.borrowed = linked.borrowed
        self.copies = self.values[linked.stop - len(linked.borrowed.tags) : linked.stop]
        across = directions[layout.order[ALONG_I]], directions[layout.order[ALONG_J]]
        self._seams = _seams(across[0]), _seams(across[1])
        has_mirrors = any(any(direction.mirrors) for direction in across)
        coupled |= turned_halves(layout)
        is_slab = any(across[0].seams) and not any(across[1].seams)
        self._wavefronts = Wavefronts(layout, coupled, self._seams, has_mirrors, is_slab)
        row_bytes = usual_row_bytes(layout, self._tables)
        best = self._wavefronts.best_tile(row_bytes) if layout.in_wavefronts else best_tile(layout, row_bytes)
        self.tile = tile or best
        seams = self._seams[0], Seams(*across[1].seams)
        self.planes = AwakePlanes(layout, self._tables, seams, self.tile.depth, len(coupled))
        self._calls = CallList(lambda half, job: Exchange.together([]))
        self._schedules: dict[tuple[int, bool], list[Stage]] = {}
        self._frame_sizes = np.array([tap.size for tap in taps], np.int64)
        self._buffer = np.zeros(0, layout.dtype)
        self._no_traffic, _ = self._traffic(np.zeros((0, 0)), np.zeros((0, len(taps)), bool))
        self._sparse_streams = ade_streams(layout, self._tables, relaxing)
        self._sparse_streams |= extra_streams(layout, self._tables, directory, linked)
        if not layout.in_wavefronts:
            self._kernel = self._bound(tile_kernel(present_fields(layout)), PASS, self._tables)
        else:
            tensor = list_tensor_couplings(layout, media, tensor_couplings)
            anisotropy = list_anisotropy(layout, media, anisotropies, [d.wraps for d in directions])
            self._sparse_streams |= tensor_streams(tensor) | anisotropy_streams(layout, self._tables, anisotropy)
            if layout.reach == 1:
                keep_fusible(layout, self._tables, anisotropy, self._wavefronts.fusible_rows(self.tile))
            wide = list_wide_tables(layout, directions, tensor, anisotropy)
            kernel = wavefront_kernel(present_fields(layout), layout.reach, int(bool(layout.turned)))
            self._kernel = self._bound(kernel, TASK, self._tables, wide)
            trim_heap(layout)

    def _bound(self, kernel: Kernel, work: np.dtype, *tables: object) -> Callable[[StoredTraffic, np.ndarray], None]:
        return partial(kernel.bind(*tables, self._no_traffic, np.zeros(0, work)), *tables)

    def field(self, field: int, ghosts: bool = False, part: Part | None = None) -> np.ndarray:
        return self.layout.view(self.values, field, ghosts, part)

    def streams(self) -> dict[str, Stream]:
        return self._dense_streams | self._sparse_streams

    @cached_property
    def _dense_streams(self) -> dict[str, Stream]:
        return streams(self.layout, self._tables)

    def clear_closed(self) -> None:
        """Sets to zero the fields whose gains are zero. Any other value would stay there, and drive its neighbours."""
        layout = self.layout
        plane = np.indices((1, *layout.extent[1:])).reshape(3, -1).T
        for field, i in product(layout.fields, range(layout.extent[ALONG_I])):
            cells = (plane + np.array([i, 0, 0]))[:, np.argsort(layout.order)]
            gains = self.directory.gains(Values(cells, np.full(len(cells), field_tag(field))))
            self.field(field)[*cells[gains == 0].T] = 0

    def wrap(self) -> None:
        """Fills the ghosts that the next step needs across periodic faces and mirrors, as a step does."""
        if self.layout.in_wavefronts:
            self._kernel(self._no_traffic, filling_tasks())
            return
        for axis, wraps in zip(self.layout.order, self._tables.wraps, strict=True):
            for field in self.layout.fields_of(Half.H):
                if wraps and field.axis != axis:
                    planes = np.moveaxis(self.field(field, ghosts=True), axis, 0)[:, 1:-1, 1:-1]
                    planes[0] = planes[-2]

    def advance(self, table: np.ndarray, wanted: np.ndarray) -> list[np.ndarray]:
        """Takes a batch of steps, with the signals in `table` (step, signal) and the taps `wanted` (step, tap).

        Returns each tap's values as (wanted step, value), valid until the next call.
        """
        traffic, samples = self._traffic(table, wanted)
        planes = self.planes
        if self.actions:  # they may change any value
            planes.wake_all()
        for own in () if planes.all_awake else samples:
            own[...] = 0
        done = 0
        while done < len(table):
            steps = len(table) - done
            if not planes.all_awake:
                steps = min(steps, planes.steps)
                signals = traffic.signals.reshape(len(table), -1)[done : done + steps]
                planes.prepare(self.streams().values(), signals)
            rest = _from_step(traffic, done)
            for stage in self._schedule(steps):
                self._take(rest, stage)
                self._pause(stage)
            done += steps
        return samples

    def _take(self, traffic: StoredTraffic, stage: Stage) -> None:
        if len(stage.passes):
            self._kernel(traffic, stage.passes)
            self._calls.check()

    def _pause(self, stage: Stage) -> None:
        if stage.finished is not None:
            for action in self.actions:
                action(stage.finished, stage.last_job)

    def exchanges_after(self, half: Half, job: Job) -> bool:
        return self._wavefronts.exchanges_after(half, job)

    def exchange_by(self, exchange_after: Callable[[Half, Job], Exchange]) -> None:
        """From now on the kernel makes these exchanges, where `exchanges_after` says."""
        none = Exchange.together([])
        self._calls = CallList(lambda half, job: exchange_after(half, job) if self.exchanges_after(half, job) else none)

    def exchanger(self, exchange: Exchange) -> Callable[[], None]:
        """What makes a whole exchange at once, outside the schedule."""
        calls = CallList(
            lambda half, job: exchange if (half, job) == (Half.E, Job.TAP) else Exchange.together([]), self._calls
        )
        traffic = self._no_traffic._replace(calls=calls.tables)
        if self.layout.in_wavefronts:
            work = np.array([wavefronts.calling(Half.E, Job.TAP, finishes) for finishes in (False, True)], TASK)
        else:
            work = np.array([schedule.calling(Half.E, finishes) for finishes in (False, True)], PASS)

        def make() -> None:
            self._kernel(traffic, work)
            calls.check()

        return make

    @property
    def waited(self) -> float:
        """The seconds spent in exchanges."""
        return self._calls.seconds

    def _schedule(self, steps: int) -> list[Stage]:
        pauses = bool(self.actions)
        if (steps, pauses) not in self._schedules:
            if not self.layout.in_wavefronts:
                stages = plan_stages(self.layout, self.tile, self._seams, steps, pauses)
            else:
                stages = self._wavefronts.plan_stages(self.tile, steps, pauses)
            self._schedules[steps, pauses] = stages
        return self._schedules[steps, pauses]

    def _traffic(self, signals: np.ndarray, wanted: np.ndarray) -> tuple[StoredTraffic, list[np.ndarray]]:
        """Also returns the part of the buffer that each tap will fill, as (wanted step, value)."""
        counts = wanted.sum(axis=0)
        sizes = counts * self._frame_sizes
        starts = np.cumsum(sizes) - sizes
        if len(self._buffer) < sizes.sum():
            self._buffer = np.empty(sizes.sum(), self.layout.dtype)
        samples = [
            self._buffer[start : start + count * size].reshape(count, size)
            for start, count, size in zip(starts, counts, self._frame_sizes, strict=True)
        ]
        earlier = np.cumsum(wanted, axis=0) - 1
        frames = np.where(wanted, starts + earlier * self._frame_sizes, -1)

        # An injection loads WEIGHTS signals, even if it weighs only the last one.
        steps, signal_count = signals.shape
        padded = np.zeros((steps, signal_count + WEIGHTS), self.layout.dtype)
        padded[:, :signal_count] = signals
        traffic = Traffic(
            signals=padded.ravel(),
            signal_count=padded.shape[1],
            frames=frames.ravel(),
            tap_count=frames.shape[1],
            frame_counts=np.count_nonzero(wanted, axis=1),
            buffer=self._buffer,
            awake=self.planes.mask,
            calls=self._calls.tables,
        )
        return traffic, samples
