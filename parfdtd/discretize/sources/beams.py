"""Antennas and Gaussian beams: crossed electric and magnetic currents on a disc, which radiate only forward."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import C0, ETA0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.interpolation import even_cubic, metric_share
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.sources.apertures import (
    CORE_WAISTS,
    WAISTS,
    Disc,
    aperture_disc,
    field_parts,
    medium_at,
    refuse_if_narrow,
)
from parfdtd.discretize.sources.beam_spectrum import beam_profile
from parfdtd.discretize.sources.drive import CURRENT_LAGS
from parfdtd.engine.ports import Injection
from parfdtd.errors import InputError
from parfdtd.geometry.solids import Scene
from parfdtd.model import Antenna, Beam, Model
from parfdtd.parallel.partition import Block
from parfdtd.schema.units import pretty, unit_vector

_WIDEST = math.radians(75)  # of the rays that a beam's disc catches
_FITTING_WAISTS = 2  # of a beam, that must lie within the grid where it starts
_TRIED_DISTANCES = 801
_SPARE_RINGS = 5  # for the cubic: one within the centre, and the rest beyond the rim
_FEWEST_CELLS = 4  # in a wavelength that a beam carries whole
_SPARE_BINS = 16  # of the transform, above the waveform's band
_ROLL_OFF = 0.25  # of the top frequency, over which the beam's spectrum then falls to zero
_SPARE_STEPS = 256  # for the ringing of that fall


class DiscDrive(ABC):
    """The table holds `_columns` values for the electric currents, and as many for the magnetic ones."""

    _columns = 1
    delay = 0.0

    def __init__(self, model: Model, source: Antenna | Beam, scene: Scene, disc: Disc, core: float, place: str) -> None:
        refuse_if_narrow(model, disc, {key: getattr(source, key, None) for key in ("waist", "diameter")}, place)
        self.disc = disc
        self._source = source
        self._amplitude = source.strength(model.dimensions)
        self._medium = medium_at(model, scene, disc, core, place)
        self._tier = disc.tier(scene)
        self.warnings = self._medium.warnings
        self.strength = abs(self._amplitude)
        # On Yee's grid a sheet of current radiates too much, by 1 / cos(kh / 2). The mean of two copies of the
        # waveform, this much early and late, undoes that. Wide differences have no such error to their own order.
        self._spread = 0.0
        if disc.mesh.reach == 1:
            self._spread = disc.cell_width(disc.axis) * abs(disc.normal[disc.axis]) / (2 * self._medium.speed)
        self.start = source.waveform.start - self._spread
        self.end = source.waveform.end + self._spread

    @abstractmethod
    def _profile(self, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each radius's first column of the table, and its (n, m) weights."""

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        self._clock = clock
        self._sample = clock.sampler(self.waveform)
        parts = zip(Component, field_parts(self._source), strict=True)
        return [self._injection(field, part, block) for field, part in parts if part], 2 * self._columns

    def _injection(self, field: Component, part: float, block: Block) -> Injection:
        crossings = self.disc.crossings(field, self._tier)
        cells = crossings.cells.reshape(-1, 3)
        density = (crossings.weights * crossings.areas[:, None]).ravel()
        for axis, line in enumerate(self.disc.mesh.lines):
            density /= metric_share(line, cells[:, axis], field.is_staggered(axis))
        mine = np.flatnonzero(block.holds(cells) & (density != 0))
        columns, weights = self._profile(crossings.radii[mine // crossings.weights.shape[1]])
        size = self._amplitude * part * (ETA0 / self._medium.impedance if field.is_electric else 1)
        first_column = self._columns * field.half
        return Injection(field, cells[mine] - block.start, first_column + columns, weights * size * density[mine, None])

    def waveform(self, times: np.ndarray) -> np.ndarray:
        """That of its currents."""
        return (self._source.waveform(times - self._spread) + self._source.waveform(times + self._spread)) / 2

    def _signals(self, steps: np.ndarray) -> np.ndarray:
        """Of the electric and the magnetic currents, as (step, 2)."""
        return self._sample(steps[:, None] - np.array(CURRENT_LAGS))


class AntennaDrive(DiscDrive):
    def __init__(self, model: Model, source: Antenna, mesh: Mesh, scene: Scene, place: str) -> None:
        aperture = aperture_disc(source, mesh)
        self._taper = aperture.taper
        super().__init__(model, source, scene, aperture.disc, aperture.core, place)

    def _profile(self, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(radii), int), self._taper(radii)[:, None]

    def table(self, steps: np.ndarray) -> np.ndarray:
        return self._signals(steps)


class _BeamAxis:
    """The discs on which a beam might start. Distances are back from its focus."""

    def __init__(self, source: Beam, mesh: Mesh) -> None:
        self._mesh = mesh
        self._waist = source.waist
        self._focus = np.array(source.focus)
        self._normal = unit_vector(source.direction)[: mesh.dimensions]
        self._bounds = np.array([line.inner[[0, -1]] for line in mesh.lines]).T
        self._diagonal = float(np.linalg.norm(np.ptp(self._bounds, axis=0)))
        self.cell = min(line.finest for line in mesh.lines)

    def center(self, distance: float) -> np.ndarray:
        return self._focus - distance * self._normal

    def radius(self, distance: float, waists: float, wavelength: float) -> float:
        """What so many waists have spread to."""
        angle = min(_WIDEST, math.asin(min(1, waists * wavelength / (math.pi * self._waist))))
        return min(self._diagonal, math.hypot(waists * self._waist, distance * math.tan(angle)))

    def disc(self, distance: float, wavelength: float) -> Disc:
        return Disc(self._mesh, self.center(distance), self._normal, self.radius(distance, WAISTS, wavelength))

    def is_inside(self, distance: float) -> bool:
        center = self.center(distance)
        return bool(abs(center - np.clip(center, *self._bounds)).max() < 1e-6 * self.cell)

    def furthest_start(self, wavelength: float) -> float:
        """Two cells inside the bounds, and where the beam fits within them if it does anywhere."""
        reach = float(np.linalg.norm(self._focus - self._bounds.mean(axis=0))) + self._diagonal
        tried = np.linspace(reach, -reach, _TRIED_DISTANCES)
        inside = [d for d in tried if self.is_inside(d + 2 * self.cell) and self.is_inside(d)] or [0.0]
        fitting = (d for d in inside if self.disc(d, wavelength).fits(self.radius(d, _FITTING_WAISTS, wavelength)))
        return next(fitting, inside[0])


class BeamDrive(DiscDrive):
    """Each ring of the disc carries the waist's field, taken back along the beam as a sum of plane waves."""

    def __init__(self, model: Model, source: Beam, mesh: Mesh, scene: Scene, place: str) -> None:
        axis = _BeamAxis(source, mesh)
        distance = axis.furthest_start(C0 / model.typical_frequency) if source.distance is None else source.distance
        if not axis.is_inside(distance):
            at = ", ".join(pretty(x, "m") for x in axis.center(distance))
            raise InputError(
                f"{model.place(place)}: it would start at ({at}), outside the grid; change distance or focus"
            )
        speed = medium_at(model, scene, axis.disc(distance, 0), axis.cell, place).speed
        disc = axis.disc(distance, speed / source.waveform.rich_band[0])
        core = axis.radius(distance, CORE_WAISTS, speed / model.typical_frequency)
        super().__init__(model, source, scene, disc, core, place)

        self._waist = source.waist
        self._distance = distance
        self._ring_width = axis.cell
        self._columns = int(disc.radius / self._ring_width) + _SPARE_RINGS
        self._flight = math.hypot(disc.radius + WAISTS * source.waist, distance) / self._medium.speed
        if distance > 0:
            self.start -= self._flight
        self.start -= WAISTS * source.waist / speed
        self.end += self._flight
        self._stretch_number = -1
        self._stretch_rows = np.zeros((0, 0))

    def _profile(self, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return even_cubic(radii / self._ring_width + 1)

    @cached_property
    def _margin(self) -> int:
        """The steps to either side that one step's currents depend on."""
        return 2 * math.ceil(self._flight / self._clock.step) + _SPARE_STEPS

    @cached_property
    def _transfer(self) -> np.ndarray:
        """From the waveform to each ring, as (frequency, ring), for a transform four margins long."""
        speed = self._medium.speed
        frequencies = self._clock.true_frequency(np.fft.rfftfreq(4 * self._margin, self._clock.step))
        top = min(self._source.waveform.band_limit, speed / (_FEWEST_CELLS * self._ring_width))
        top += _SPARE_BINS * frequencies[1]
        frequencies = frequencies[frequencies < (1 + _ROLL_OFF) * top]
        radii = self._ring_width * np.arange(-1, self._columns - 1)
        transfer = np.zeros((len(frequencies), self._columns), complex)
        for row, frequency in enumerate(frequencies[1:], 1):
            k = 2 * np.pi * frequency / speed
            gain = np.cos(np.pi / 2 * np.clip((frequency / top - 1) / _ROLL_OFF, 0, 1)) ** 2
            transfer[row] = beam_profile(k, self._waist, self._distance, radii, self.disc.mesh.dimensions, gain)
        return transfer

    def _stretch(self, number: int) -> np.ndarray:
        """The table for two margins of steps. Stretches are fixed, so that it does not depend on the blocks."""
        if self._stretch_number != number:
            margin = self._margin
            signals = self._signals(np.arange(-margin, 3 * margin) + 2 * margin * number)
            fade = np.sin(np.linspace(0, np.pi / 2, margin // 2))[:, None] ** 2
            signals[: len(fade)] *= fade
            signals[-len(fade) :] *= fade[::-1]
            spectra = np.fft.rfft(signals, axis=0)[: len(self._transfer), :, None] * self._transfer[:, None]
            self._stretch_rows = np.fft.irfft(spectra, 4 * margin, axis=0)[margin:-margin].reshape(2 * margin, -1)
            self._stretch_number = number
        return self._stretch_rows

    def table(self, steps: np.ndarray) -> np.ndarray:
        numbers, rows = np.divmod(steps, 2 * self._margin)
        return np.vstack([self._stretch(int(number))[rows[numbers == number]] for number in np.unique(numbers)])
