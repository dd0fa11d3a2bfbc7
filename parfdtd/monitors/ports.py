"""A port's voltage and current in time, and its impedance, reflection and accepted power in frequency."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.constants import C0, EPS0
from parfdtd.discretize.media.wires.feeds import NO_OWNER
from parfdtd.discretize.plan import Plan
from parfdtd.engine.ports import Tap
from parfdtd.model import Port
from parfdtd.monitors.dft import SpectralRecorder
from parfdtd.monitors.recorder import Memory, is_root, own_block, si_factor
from parfdtd.monitors.true_time import UNWARPING_BYTES, trace_times, true_traces
from parfdtd.monitors.wire_losses import ExtrasRead
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.schema.units import pretty
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile

_DOUBLE = np.dtype(float).itemsize
_FEWEST_CELLS = 28  # in a wavelength. The error falls as the square of the cell, from up to 6% on 20
_MOST_ERROR = 0.03  # of an impedance
_STRAY = 4.5  # the most capacitance, over ε times the cell, that was found added between conductors under a cell apart
_WHOLE_CELL = 0.99


class PortRecorder(SpectralRecorder):
    """Its first tap serves the DFT, and its second reads the same currents at every step."""

    def __init__(self, plan: Plan, port: Port, number: int) -> None:
        """`number` is its place among the model's sources."""
        super().__init__(plan, port.frequencies, f"sources[{number}]")
        assert plan.wires
        self.port = port
        self._name = port.group(number)
        self._wires = plan.wires
        self._feed = plan.wires.feeds[number]
        self._weights = self._feed.gap.shares * plan.wires.unit
        widths = [line.width_at(np.array([at])).item() for line, at in zip(plan.mesh.lines, port.position, strict=True)]
        self._cell = widths[int(np.argmax(np.abs(port.polarization)))]  # along the port
        index = np.sqrt(abs(plan.wires.permittivity_at(self._feed, self.frequencies)))
        self.warn_of(
            "a port on coarse cells",
            (self.frequencies * index * max(widths) * _FEWEST_CELLS > C0) & bool(port.strength(3)),
            f"a wavelength there is under {_FEWEST_CELLS} cells, so its impedance may be over 3% off; use finer cells",
        )

    def memory(self, block: Block) -> float:
        return (3 * _DOUBLE + UNWARPING_BYTES) * self.plan.clock.steps * is_root(block)

    def stored_bytes(self) -> int:
        return _DOUBLE * (3 * self.plan.clock.steps + 6 * len(self.frequencies))

    def connect(self, world: World) -> list[Tap]:
        self._world = world
        self._read = ExtrasRead(
            self.plan, own_block(self.plan, world), self._wires.current_values(self._feed.gap.numbers)
        )
        self._series = np.zeros(self.plan.clock.steps + 1 if world.rank == 0 else 0)  # from step 0
        self._recorded = 0
        return [*self.start([self._read.tap], float), self._read.tap]

    def wanted(self, steps: np.ndarray) -> np.ndarray:
        return np.column_stack([super().wanted(steps), np.ones(len(steps), bool)])

    def _current(self, values: np.ndarray) -> np.ndarray | None:
        """On rank 0, from this rank's (n, tapped value)s."""
        gathered = self._world.sum(self._read.among_all(values))
        return None if gathered is None else (gathered * self._weights).sum(axis=1)

    def record(self, steps: np.ndarray, samples: Sequence[np.ndarray], file: ResultFile) -> None:
        super().record(steps, samples[:1], file)
        self._recorded = int(steps[-1])
        if (current := self._current(samples[1].astype(float))) is not None:
            self._series[steps] = current

    def save(self) -> Memory:
        return Memory(super().save().shared, {"current": self._series[: self._recorded + 1]})

    def restore(self, memory: Memory) -> None:
        super().restore(memory)
        for series in memory.root.values():
            self._series[: len(series)] = series
            self._recorded = len(series) - 1

    def _at_gap(
        self, voltage: np.ndarray, current: np.ndarray, rate: Callable[[np.ndarray], np.ndarray], frequency: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The true gap's voltage and current, from those of the port's stretches. `rate` differentiates in time."""
        feed = self._feed
        permittivity = self._wires.permittivity_at(feed, frequency)
        voltage = voltage - feed.inductance * rate(current)
        current = current - feed.capacitance * permittivity * rate(voltage)
        # The stretches average a standing wave over more than the gap.
        lag = feed.spread * permittivity / (2 * C0**2)
        return voltage + lag * rate(rate(voltage)), current - lag * rate(rate(current))

    def _in_time(self, last_step: int) -> dict[str, Array]:
        clock, port = self.plan.clock, self.port
        time = trace_times(clock, last_step)
        current = true_traces(clock, self._series[None, 1 : last_step + 1].copy(), Half.H)[0]
        current *= si_factor(self.plan, Component.Hz)
        voltage = port.strength(3) * port.waveform(time) - port.resistance * current
        if len(time) > 1:
            typical = np.array(self.plan.model.typical_frequency)
            voltage, current = self._at_gap(voltage, current, lambda trace: np.gradient(trace, clock.step), typical)
        along = ("time",)
        return {
            "time": Array(time, along, "s"),
            "voltage": Array(voltage, along, "V"),
            "current": Array(current, along, "A"),
        }

    def _in_frequency(self, current: np.ndarray) -> dict[str, Array]:
        port, step = self.port, self.plan.clock.step
        delay = port.waveform.delay - self.plan.model.sources[0].waveform.delay
        driving = port.strength(3) * self.gains * np.exp(-2j * np.pi * self.frequencies * delay)
        half_step = np.pi * self.leapfrog_frequencies * step
        # The resistor carries the mean of the currents before and after a step.
        voltage = driving - port.resistance * np.cos(half_step) * current
        voltage, current = self._at_gap(
            voltage, current, partial(np.multiply, 2j / step * np.sin(half_step)), self.frequencies
        )
        found = {
            "voltage_phasor": (voltage, "V"),
            "current_phasor": (current, "A"),
            "accepted_power": ((voltage * current.conj()).real / 2, "W"),
        }
        if driving.any():
            with np.errstate(divide="ignore", invalid="ignore"):
                found["impedance"] = voltage / current, "ohm"
                found["S11"] = (voltage - port.resistance * current) / (voltage + port.resistance * current), "1"
        arrays = {name: Array(values, ("frequency",), unit) for name, (values, unit) in found.items()}
        return {"frequency": self.frequency_axis(), **arrays}

    def _warn_of_narrow_gap(self, impedance: np.ndarray) -> None:
        stretches = self._wires.stretches
        is_bare = stretches.strands[stretches.chains[self._feed.gap.numbers[0]]].owner == NO_OWNER
        if is_bare and self._feed.length < _WHOLE_CELL * self._cell:
            stray = _STRAY * EPS0 * self._cell * self._wires.permittivity_at(self._feed, self.frequencies)
            self.warn_of(
                "a port in a narrow gap",
                2 * np.pi * self.frequencies * stray * abs(impedance) > _MOST_ERROR,
                "its gap is narrower than a cell, which adds capacitance, so its impedance may be over 3% off; use"
                f" cells of {pretty(self._feed.length, 'm')} there",
            )

    def _current_phasors(self) -> np.ndarray | None:
        """On rank 0. Every rank must call."""
        return self._current(np.array([self.phasors(0, number) for number in range(len(self.frequencies))]))

    def accepted(self) -> np.ndarray:
        """The power at each of its frequencies, on every rank. Every rank must call."""
        current = self._current_phasors()
        power = np.zeros(0) if current is None else self._in_frequency(current)["accepted_power"].values
        return self._world.broadcast(power)

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        current = self._current_phasors()
        if current is None:
            return {}
        spectra = self._in_frequency(current)
        if "impedance" in spectra:
            self._warn_of_narrow_gap(spectra["impedance"].values)
        attributes = {"type": "port", "position": self.port.position, "resistance": self.port.resistance}
        return {self._name: Group(self._in_time(last_step) | spectra, attributes)}
