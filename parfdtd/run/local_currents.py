"""A current in or beside a thin layer. It drives the values that a probe there reads, so the two are reciprocal."""

from collections.abc import Callable

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import ETA0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.currents import CurrentDrive, injection
from parfdtd.discretize.sources.drive import CURRENT_LAGS, Drive
from parfdtd.engine.ports import Injection
from parfdtd.model import Current
from parfdtd.monitors.points import channels_at, rebuilt_channels
from parfdtd.monitors.thin_fields import Transfer
from parfdtd.monitors.transfer_filter import filtered
from parfdtd.parallel.partition import Block
from parfdtd.schema.units import unit_vector

_BEYOND = 200  # steps before and after the run, over which the waveform is filtered too


class LocalCurrent:
    def __init__(self, plan: Plan, source: Current, plain: CurrentDrive, feed: np.ndarray) -> None:
        self._plan = plan
        self._waveform = source.waveform
        self.start, self.end, self.delay, self.strength = plain.start, plain.end, plain.delay, plain.strength
        self._moment = source.strength(plan.mesh.dimensions) * unit_vector(source.polarization) / 2**plain.walls
        self._channels = [
            (field.axis, channel)
            for (_, field), own in channels_at(plan, feed[None], [_driven(source)]).items()
            for channel in own
        ]

    def _signal(self, transfer: Transfer | None, clock: Clock) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.interpolate import CubicSpline

        if transfer is None:
            return clock.sampler(self._waveform)
        # Whole and half steps are filtered apart, each as a probe's trace is, and the spline passes through both.
        times = clock.time(np.arange(-_BEYOND, clock.steps + _BEYOND, 0.5))
        values = [filtered(self._plan, self._waveform(times[first::2]), transfer) for first in range(2)]
        spline = CubicSpline(times, np.ravel(values, order="F"))
        return clock.sampler(lambda time: spline(np.clip(time, times[0], times[-1])))

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        columns = list(dict.fromkeys((channel.transfer, channel.field.half) for _, channel in self._channels))
        self._signals = [(self._signal(transfer, clock), CURRENT_LAGS[half]) for transfer, half in columns]
        injections = []
        for axis, channel in self._channels:
            field = channel.field
            # What reads H is matched by a magnetic current of the opposite sign.
            terms = channel.terms.times((-ETA0 if field.is_electric else 1) * self._moment[axis])
            column = columns.index((channel.transfer, field.half))
            injections.append(injection(self._plan.mesh, block, field, terms, column))
        return injections, len(columns)

    def table(self, steps: np.ndarray) -> np.ndarray:
        return np.transpose([signal(steps - lag) for signal, lag in self._signals])


def _driven(source: Current) -> list[Component]:
    return [Component.electric(axis) for axis in range(3) if source.polarization[axis]]


def local_drives(plan: Plan) -> list[Drive]:
    """The plan's, with the currents at thin layers replaced."""
    drives = list(plan.drives)
    for number, (source, drive) in enumerate(zip(plan.model.sources, drives, strict=False)):
        if isinstance(source, Current) and isinstance(drive, CurrentDrive):
            feed = plan.thin.carried(plan.mesh, np.array([source.position]))[0]
            if rebuilt_channels(plan, feed, _driven(source)):
                drives[number] = LocalCurrent(plan, source, drive, feed)
    return drives
