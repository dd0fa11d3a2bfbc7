"""The tables and injections of a TF/SF plane wave that crosses a graded axis.

The wave is then no function of one distance, so each value on the box's sides has a column. Its transfer function is a
product of the factors of `graded_wave.py`. Values share a column where they differ only along axes that have no factor.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.dispersion import passband
from parfdtd.discretize.grid.interpolation import metric_share
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.time_dispersion import Signal
from parfdtd.discretize.sources.graded_wave import AxisWave
from parfdtd.discretize.sources.huygens import Patch
from parfdtd.discretize.sources.incident_wave import WaveTable
from parfdtd.engine.layout import best_order
from parfdtd.engine.ports import Injection
from parfdtd.parallel.partition import Block

_BATCH = 128  # frequencies or columns at a time, which bounds the scratch arrays
_NEGLIGIBLE = 1e-6  # of the waveform's peak, as in `passband`


def _batches(count: int) -> list[slice]:
    return [slice(first, first + _BATCH) for first in range(0, count, _BATCH)]


def samples_of(patch: Patch, axis: int) -> np.ndarray:
    """Its field's, as `graded_wave.py` numbers them."""
    return 2 * patch.indices[axis] + patch.field.is_staggered(axis)


class _Panel(NamedTuple):
    """The columns of a patch that a block needs, as whole lines. So no sum's shape depends on the ranks."""

    patch: Patch
    along: int  # the lines' axis
    chosen: dict[int, np.ndarray]  # of `partner_indices`, along each axis that has a factor. `along` is the last

    @property
    def shape(self) -> list[int]:
        return [len(own) for own in self.chosen.values()]

    @property
    def key(self) -> tuple[object, ...]:
        """Panels with the same key have the same columns."""
        patch = self.patch
        side = (patch.normal, patch.matrix.tobytes()) if patch.normal in self.chosen else None
        return patch.field.is_magnetic, side, *((axis, samples_of(patch, axis).tobytes()) for axis in self.chosen)


class _PanelTable(WaveTable):
    """A panel's transfer functions are the products of (line, frequency) and (place on the line, frequency)."""

    def __init__(self, wave: "GradedWave", panels: Sequence[_Panel], signal: Signal, dtype: np.dtype) -> None:
        from scipy.fft import next_fast_len

        width = sum(math.prod(panel.shape) for panel in panels)
        super().__init__(signal, width, dtype, wave.step, wave.cutoff, wave.delays)
        self._period = next_fast_len(self.chunk + self._latest - self._earliest, real=True)
        frequency = 2 * np.pi * np.fft.rfftfreq(self._period, wave.step)
        frequency = frequency[frequency < wave.cutoff]
        self._phases = frequency * wave.step
        self._gains = passband(frequency / wave.cutoff) * np.exp(1j * self._phases * self._latest)
        self._complex = np.result_type(dtype, 1j)
        solved = {axis: self._solve(own, wave.samples[axis], frequency) for axis, own in wave.factors.items()}

        def factor(panel: _Panel, axis: int) -> np.ndarray:
            values = solved[axis][samples_of(panel.patch, axis) - wave.samples[axis][0]]
            return (panel.patch.matrix @ values if axis == panel.patch.normal else values).astype(self._complex)

        self._transfers = []
        for panel in panels:
            lines = np.exp(-0.5j * panel.patch.field.is_magnetic * self._phases)[None].astype(self._complex)
            for axis in list(panel.chosen)[:-1]:
                lines = (lines[:, None] * factor(panel, axis)[panel.chosen[axis]]).reshape(-1, len(frequency))
            self._transfers.append((lines, factor(panel, panel.along)))

    def _solve(self, factor: AxisWave, samples: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        return np.hstack(
            [factor.at(samples, frequency[part]).astype(self._complex) for part in _batches(len(frequency))]
        )

    def _spectrum(self, samples: np.ndarray) -> np.ndarray:
        """Of the wave at the centre, with the chunk's first step as the origin of time."""
        from scipy.fft import rfft

        return np.asarray(rfft(samples, self._period)[: len(self._gains)] * self._gains)


class _StraightTable(_PanelTable):
    """Along an axis a panel is one line, so the columns are few enough for an inverse transform each."""

    chunk = 1024

    def _compute(self, samples: np.ndarray) -> np.ndarray:
        from scipy.fft import irfft

        spectrum = self._spectrum(samples).astype(self._complex)
        return np.hstack(
            [
                irfft(places[part] * (line * spectrum), self._period)[:, : self.chunk].T
                for line, places in self._transfers
                for part in _batches(len(places))
            ]
        )


class _ObliqueTable(_PanelTable):
    """Over a chunk, a band-limited signal is a sum of a few shapes however it is delayed or dispersed.

    So the sum over the frequencies is made once for each shape, and not for each step.
    """

    def _compute(self, samples: np.ndarray) -> np.ndarray:
        spectrum = self._spectrum(samples) * np.where(self._phases > 0, 2, 1) / self._period
        terms = (spectrum * np.exp(1j * np.outer(np.arange(self.chunk), self._phases))).view(float)
        powers, shapes = np.linalg.eigh(terms @ terms.T)
        shapes = shapes[:, powers * len(spectrum) > _NEGLIGIBLE**2]
        spectra = (shapes.T @ terms).view(complex).astype(self._complex)
        shapes = shapes.astype(self._dtype)
        rows = np.empty((self.chunk, self.width), self._dtype)
        column = 0
        for lines, places in self._transfers:
            real_part = places.conj().view(self._dtype).T
            for part in _batches(len(lines)):
                values = shapes @ ((lines[part, None] * spectra).view(self._dtype) @ real_part)
                count = values.size // self.chunk
                rows[:, column : column + count] = values.swapaxes(0, 1).reshape(self.chunk, count)
                column += count
        return rows


class GradedWave:
    """`factors` are by axis, and `amplitudes` by `Component`. `band` is the signal's angular frequency at most."""

    def __init__(
        self,
        mesh: Mesh,
        patches: Sequence[Patch],
        factors: Mapping[int, AxisWave],
        amplitudes: np.ndarray,
        band: float,
        step: float,
    ) -> None:
        self._mesh = mesh
        self._patches = [patch for patch in patches if patch.size and amplitudes[patch.field]]
        self.factors = factors
        self.amplitudes = amplitudes
        self.step = step
        self.cutoff = min(2 * band, *(own.cutoff for own in factors.values()))  # `passband` is level up to half of it
        held = {axis: np.concatenate([samples_of(patch, axis) for patch in patches]) for axis in factors}
        self.samples = {axis: np.arange(own.min(), own.max() + 1) for axis, own in held.items()}
        fastest = C0 / math.cos(self.cutoff * step / 2)
        self.delays = np.sum([own.delays(self.samples[axis], fastest) for axis, own in factors.items()], axis=0)
        self.delays[1] += max(own.echo for own in factors.values())

    def _panels(self, block: Block) -> Iterator[_Panel]:
        order = best_order(self._mesh.shape, self._mesh.dimensions)
        for patch in self._patches:
            held = [np.flatnonzero(block.spans(axis, own)) for axis, own in enumerate(patch.partner_indices)]
            if all(map(len, held)):
                # Lines lie in the side, along the engine's rows if they can, since ranks never cut those.
                *across, along = sorted(self.factors, key=lambda axis: (axis != patch.normal, order.index(axis)))
                whole = np.arange(len(patch.partner_indices[along]))
                yield _Panel(patch, along, {axis: held[axis] for axis in across} | {along: whole})

    def injections(self, block: Block) -> int:
        return sum(panel.patch.within(block, by_partner=True).partner_size for panel in self._panels(block))

    def width(self, block: Block) -> int:
        """Of a block's table."""
        return sum({panel.key: math.prod(panel.shape) for panel in self._panels(block)}.values())

    def _injection(self, panel: _Panel, block: Block, first_column: int, amplitude: float) -> Injection:
        patch = panel.patch
        held = [np.flatnonzero(block.spans(axis, own)) for axis, own in enumerate(patch.partner_indices)]
        places = [own.ravel() for own in np.meshgrid(*held, indexing="ij")]
        cells = np.stack([own[at] for own, at in zip(patch.partner_indices, places, strict=True)], axis=-1)
        columns = [np.searchsorted(own, places[axis]) for axis, own in panel.chosen.items()]
        line = self._mesh.lines[patch.normal]
        weights = patch.sign * amplitude * self.amplitudes[patch.field]
        weights /= metric_share(line, patch.partner_planes, patch.partner.is_staggered(patch.normal))
        if patch.normal not in self.factors:
            weights *= patch.matrix.sum(axis=1)
        return Injection(
            patch.partner,
            (cells - block.start).astype(np.int32),
            first_column + np.ravel_multi_index(columns, panel.shape).astype(np.int32),
            weights[places[patch.normal], None],
        )

    def connect(
        self, block: Block, amplitude: float, signal: Signal, dtype: np.dtype
    ) -> tuple[list[Injection], list[WaveTable]]:
        panels = list(self._panels(block))
        distinct = {panel.key: panel for panel in panels}
        widths = [math.prod(panel.shape) for panel in distinct.values()]
        firsts = dict(zip(distinct, np.cumsum([0, *widths]).tolist(), strict=False))
        injections = [self._injection(panel, block, firsts[panel.key], amplitude) for panel in panels]
        kind = _StraightTable if len(self.factors) == 1 else _ObliqueTable
        return injections, [kind(self, list(distinct.values()), signal, dtype)] if panels else []
