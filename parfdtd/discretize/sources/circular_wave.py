"""A circularly polarized plane wave: two linear ones, of which the second lags by a quarter of a period."""

import math

import numpy as np

from parfdtd.diagnostics import Caveat
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.media_plan import MediaPlan
from parfdtd.discretize.sources.box_placement import Zones
from parfdtd.discretize.sources.huygens import Zone
from parfdtd.discretize.sources.layered.background import Background
from parfdtd.discretize.sources.tfsf import PlaneWaveDrive
from parfdtd.engine.ports import Injection
from parfdtd.model import Gaussian, Model, PlaneWave, Sine
from parfdtd.model.incidence import polarizations
from parfdtd.model.waveforms.base import Waveform
from parfdtd.parallel.partition import Block


class _Lagging(Waveform):
    """The same envelope, with -cos in place of sin."""

    leading: Gaussian | Sine

    @property
    def band_limit(self) -> float:
        return self.leading.band_limit

    @property
    def top_frequency(self) -> float:
        return self.leading.top_frequency

    @property
    def rich_band(self) -> tuple[float, float]:
        return self.leading.rich_band

    def richness(self, frequency: np.ndarray) -> np.ndarray:
        # A cosine's spectrum does not vanish at zero, as a sine's does.
        return self.leading.richness(np.maximum(frequency, (self.leading.frequency or 0) / 2))

    def _value(self, t: np.ndarray) -> np.ndarray:
        own = t - self.leading.delay
        return -self.leading.envelope(own) * np.cos(2 * np.pi * (self.leading.frequency or 0) * own)

    def _span(self) -> tuple[float, float]:
        return self.leading.start, self.leading.end


class CircularWaveDrive(PlaneWaveDrive):
    """It is itself the leading wave. Each has half of the power."""

    def __init__(
        self,
        model: Model,
        number: int,
        mesh: Mesh,
        zone: Zone,
        center: np.ndarray,
        step: float,
        background: Background | None = None,
    ) -> None:
        source = model.sources[number]
        assert isinstance(source, PlaneWave) and isinstance(source.waveform, Gaussian | Sine)
        shared = {"handedness": None, "amplitude": source.strength(model.dimensions) / math.sqrt(2)}
        lagging = {"polarization": tuple(polarizations(source)[1]), "waveform": _Lagging(leading=source.waveform)}
        first, second = (
            model.model_copy(update={"sources": (source.model_copy(update=shared | own),)}) for own in ({}, lagging)
        )
        super().__init__(first, 0, mesh, zone, center, step, background)
        self._lagging = PlaneWaveDrive(second, 0, mesh, zone, center, step, background)

    @property
    def linear_waves(self) -> list[tuple[PlaneWaveDrive, complex]]:
        return [(self, 1), (self._lagging, -1j)]

    def lay(self, model: Model, number: int, media: MediaPlan, zones: Zones) -> list[Caveat]:
        warnings = super().lay(model, number, media, zones) + self._lagging.lay(model, number, media, zones)
        self.start = min(self.start, self._lagging.start)
        self.end = max(self.end, self._lagging.end)
        return warnings

    def intensity(self, frequency: np.ndarray) -> np.ndarray:
        return super().intensity(frequency) + self._lagging.intensity(frequency)

    def injections(self, block: Block) -> int:
        return super().injections(block) + self._lagging.injections(block)

    def row_bytes(self, block: Block) -> int:
        return super().row_bytes(block) + self._lagging.row_bytes(block)

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        injections, width = super().connect(block, clock)
        more, more_width = self._lagging.connect(block, clock)
        return injections + [own._replace(columns=own.columns + width) for own in more], width + more_width

    def table(self, steps: np.ndarray) -> np.ndarray:
        return np.hstack([super().table(steps), self._lagging.table(steps)])
