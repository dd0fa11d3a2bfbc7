"""A TF/SF plane wave on a layered background. Its factor along the normal is the solution of the layers' column."""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import AXES
from parfdtd.diagnostics import Caveat, label
from parfdtd.discretize.grid.time_dispersion import smooth_step
from parfdtd.discretize.media.media_plan import MediaPlan
from parfdtd.discretize.sources.box_placement import Zones, object_gap
from parfdtd.discretize.sources.layered.crossings import crossings_of
from parfdtd.discretize.sources.layered.equations import Incidence, LayerEquations
from parfdtd.discretize.sources.layered.probing import equations_around, indices_around
from parfdtd.discretize.sources.product_wave import ProductWave
from parfdtd.discretize.sources.solved_wave import SolvedWave
from parfdtd.engine.extras import field_tag
from parfdtd.model import Model
from parfdtd.schema.units import pretty

_LEAK = 1e-4  # of the incident field, above which a wave that is not exact draws a warning
_PRECURSOR = 5e-6  # of the typical field's peak: what is left out before the run starts
_MOST_PRECURSOR = 100  # periods of the top frequency. A Ricker wavelet's has died away in half as many
_ABSENT = 1e-12  # of the largest field: one that the wave lacks
_TYPICAL_DELAYS = 3  # after which it has passed


class LayerFactor(NamedTuple):
    """Its rows are the `kept` ones of the equations' solutions, which ascend and end with the zero."""

    equations: LayerEquations
    end: int
    slowness: np.ndarray
    amplitudes: np.ndarray
    center: float
    kept: np.ndarray

    def rows(self, tags: np.ndarray | int, indices: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.kept, self.equations.rows(tags, indices))

    def __call__(self, phases: np.ndarray) -> np.ndarray:
        slowness = np.tile(self.slowness, (len(phases), 1))
        waves = Incidence(self.end, phases, slowness, np.tile(self.amplitudes, (len(phases), 1, 1)))
        return np.asarray(self.equations.solve(waves, self.center)[:, 0, self.kept].T)

    def fields(self, phases: np.ndarray, indices: range) -> np.ndarray:
        """As (`Component`, index, frequency)."""
        rows = [self.rows(field_tag(field), np.array(indices)) for field in Component]
        return np.asarray(self(phases)[rows])


class LayeredWave(SolvedWave):
    """It can be stepped once it has been laid. Its `factors` and `amplitudes` are those of the incident wave alone."""

    precursor = 0.0  # the time by which it is felt before its front

    def lay(self, model: Model, number: int, media: MediaPlan, zones: Zones, slowness: np.ndarray) -> list[Caveat]:
        """`slowness` is its direction times the index that it arrives through."""
        assert zones.background
        self._background = zones.background
        self._zone = zones.total[number]
        self._name = label("sources", number, model.sources[number].name)
        self._place = f"sources[{number}]"
        normal = self._background.normal
        self._heights = indices_around(self._mesh, self._zone, normal)
        top = np.array([min(2 * math.pi * self._waveform.top_frequency, self.cutoff / 2) * self._step])

        def factor_at(cell: tuple[int, ...] | None = None) -> LayerFactor:
            equations = equations_around(model, media, self._background, self._zone, cell)
            kept = np.flatnonzero([*(name.place in self._heights for name in equations.names), True])
            return LayerFactor(
                equations, int(slowness[normal] < 0), slowness, self.amplitudes, zones.center[normal], kept
            )

        factor = factor_at()
        fields = factor.fields(top, self._heights)
        sizes = abs(fields).max(axis=(1, 2))
        crossings = crossings_of(factor.equations.column, self._zone)
        factors = self._bare_factors() | {normal: factor}
        self.product = ProductWave(self._mesh, self._patches, factors, 1.0 * (sizes > _ABSENT * sizes.max()), crossings)

        warnings = self._find_precursor() if self._background.entry(slowness).refractive_index > 1 else []
        for axis in self._graded_axes() if self._mesh.reach > 1 else ():
            if any(term.half_cells(axis) for term in factor.equations.column.terms):
                text = (
                    f"{self._name} may leak about 0.1% of its field from its box, since the differences along an"
                    f" endless foil or film are of order 2 and the cells along {AXES[axis]} are graded; make those"
                    " even, or use order 2"
                )
                return [*warnings, Caveat("plane wave leaks", self._place, text)]
        for axis, cell in self._unlike_cells(zones, factor.equations.column.cell):
            if (change := abs(factor_at(cell).fields(top, self._heights) - fields).max()) > _LEAK:
                text = (
                    f"{self._name} leaks up to {100 * change:.2g}% of its field from its box, since the grid's model of"
                    f" the endless layers changes with the cells along {AXES[axis]}; make those even"
                )
                return [*warnings, Caveat("plane wave leaks", self._place, text)]
        return warnings

    def _graded_axes(self) -> list[int]:
        """Of those across the layers."""
        lines = enumerate(self._mesh.lines)
        return [axis for axis, line in lines if axis != self._background.normal and not line.uniform]

    def _unlike_cells(self, zones: Zones, read: tuple[int, ...]) -> list[tuple[int, tuple[int, ...]]]:
        """Along each graded axis across the layers, the box's finest and coarsest that no object bears on."""
        mesh = self._mesh
        lateral = [axis for axis in range(mesh.dimensions) if axis != self._background.normal]

        def is_clear(axis: int, indices: np.ndarray) -> np.ndarray:
            line = mesh.lines[axis]
            ends = zones.scatterers[:, axis]
            above, below = (
                line.position(indices + sense * (object_gap(mesh, self._background) - 1)) for sense in (-1, 1)
            )
            return np.asarray((above > ends.max(initial=-np.inf)) | (below < ends.min(initial=np.inf)))

        found = []
        for axis in self._graded_axes():
            indices = np.array(indices_around(mesh, self._zone, axis))
            if not any(is_clear(other, np.array(read[other])) for other in lateral if other != axis):
                indices = indices[is_clear(axis, indices)]
            widths = mesh.lines[axis].width(indices, True)
            for index in np.unique(indices[[widths.argmin(), widths.argmax()]]).tolist() if len(indices) else ():
                found.append((axis, (*read[:axis], index, *read[axis + 1 :])))
        return found

    def _find_precursor(self) -> list[Caveat]:
        """Beyond the critical angle the pulse met the layers long ago and far away, and its field runs ahead of it."""
        from scipy.fft import irfft, next_fast_len, rfft

        most = math.ceil(_MOST_PRECURSOR / (self._waveform.top_frequency * self._step))
        self._foresight = most * self._step
        front = math.floor(self.delays[0] / self._step - self.bank.ringing)
        duration = min(most, math.ceil(min(self._waveform.end - self._waveform.start, most * self._step) / self._step))
        steps = np.arange(2 * duration)
        signal = self._waveform(self._waveform.start + steps * self._step) * smooth_step(steps, duration, 2 * duration)
        lags = range(front - most - len(steps), math.ceil(self.delays[1] / self._step) + len(steps))
        period = next_fast_len(len(lags), real=True)
        spectra = rfft(self.bank.typical_responses(lags), period) * rfft(signal, period)
        responses = irfft(spectra, period)[:, len(steps) - 1 : len(lags)]
        sizes = np.sqrt(np.mean(responses**2, axis=0))
        if not sizes.max():
            return []
        sizes /= sizes.max()
        first = lags[len(steps) - 1 + int(np.argmax(sizes > _PRECURSOR))]
        self.precursor = max(0.0, self.delays[0] - first * self._step)
        if sizes[0] <= _LEAK / 2:
            return []
        text = (
            f"{self._name} is beyond the critical angle, where a waveform with a static part is felt long before it"
            f" arrives. The run starts {pretty(self.precursor, 's')} early, and about {200 * sizes[0]:.2g}% of the"
            ' field still leaks from the box; use a "ricker", or a "gaussian" with a frequency'
        )
        return [Caveat("plane wave leaks", self._place, text)]

    @property
    def passage(self) -> float:
        """The time after the wave at the centre by which it has passed through the box, but for what rings on."""
        return _TYPICAL_DELAYS * self.bank.typical_delay * self._step

    def check_memory(self, steps: int) -> list[Caveat]:
        """For a run of so many steps."""
        waveform, bank = self._waveform, self.bank
        error = bank.error
        if steps > bank.longest and (math.isfinite(waveform.end) or waveform.richness(np.zeros(1)).any()):
            error += bank.forgotten((waveform.end - waveform.start) / self._step)
        if error <= _LEAK:
            return []
        text = (
            f"the layers answer to {self._name} for longer than the {pretty(bank.longest * self._step, 's')} that are"
            f" followed, so up to {100 * min(error, 1):.2g}% of its field leaks from its box; stop sooner, give"
            " lossless layers a little loss, or use a waveform with no static part"
        )
        return [Caveat("plane wave leaks", self._place, text)]
