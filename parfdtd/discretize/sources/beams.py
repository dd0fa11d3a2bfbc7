"""Antennas and Gaussian beams: crossed electric and magnetic currents on a disc, which radiate only forward."""

import math
from functools import cached_property

import numpy as np

from parfdtd.constants import C0, ETA0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.interpolation import even_cubic
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.sources.apertures import WAISTS, Disc, aperture_disc, field_parts, medium_at, refuse_if_narrow
from parfdtd.engine.layout import is_staggered
from parfdtd.engine.ports import Injection
from parfdtd.errors import InputError
from parfdtd.geometry.solids import Scene
from parfdtd.model import Antenna, Beam, Model
from parfdtd.parallel.partition import Block
from parfdtd.schema.units import pretty, unit_vector

_WIDEST = math.radians(75)  # of the rays that a beam's disc catches


class DiscDrive:
    """The table holds `_columns` values for the electric currents, and as many for the magnetic ones."""

    _columns, delay = 1, 0.0

    def __init__(self, model: Model, source: Antenna | Beam, scene: Scene, disc: Disc, core: float, place: str) -> None:
        refuse_if_narrow(model, disc, {key: getattr(source, key, None) for key in ("waist", "diameter")}, place)
        self.disc, self._source, self._amplitude = disc, source, source.strength(model.dimensions)
        self._speed, self._impedance, self.doubts = medium_at(model, scene, disc, core, place)
        line = disc.mesh.lines[disc.axis]
        # On the grid a sheet of current radiates too much, by 1 / cos(kh / 2). Two copies this far apart undo that.
        cell = line.width_at(disc.center[[disc.axis]]).item()
        self._spread = cell * abs(disc.normal[disc.axis]) / (2 * self._speed)
        self.start, self.end = source.waveform.start - self._spread, source.waveform.end + self._spread
        self.strength = abs(self._amplitude)

    def _profile(self, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each radius's first column of the table, and its (n, m) weights."""
        raise NotImplementedError

    def connect(self, block: Block, clock: Clock) -> tuple[list[Injection], int]:
        self._clock, lines, injections = clock, self.disc.mesh.lines, []
        for field, part in enumerate(field_parts(self._source)):
            if part:
                cells, along, areas, radii = self.disc.crossings(field)
                cells, density = cells.reshape(-1, 3), (along * areas[:, None]).ravel()
                for axis, line in enumerate(lines):
                    density /= line.share(cells[:, axis], is_staggered(field, axis))
                mine = np.flatnonzero(block.holds(cells) & (density != 0))
                columns, weights = self._profile(radii[mine // 4])
                size = self._amplitude * part * (1 if field >= 3 else ETA0 / self._impedance)
                columns = columns + self._columns * (field >= 3)
                injections.append(
                    Injection(field, cells[mine] - block.start, columns, weights * size * density[mine, None])
                )
        return injections, 2 * self._columns

    def _signal(self, steps: np.ndarray) -> np.ndarray:
        times = self._clock.time(steps[:, None] - np.array([0.5, 0]))
        return (self._source.waveform(times - self._spread) + self._source.waveform(times + self._spread)) / 2


class AntennaDrive(DiscDrive):
    def __init__(self, model: Model, source: Antenna, mesh: Mesh, scene: Scene, place: str) -> None:
        disc, core, self._taper = aperture_disc(source, mesh)
        super().__init__(model, source, scene, disc, core, place)

    def _profile(self, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(radii), int), self._taper(radii)[:, None]

    def table(self, steps: np.ndarray) -> np.ndarray:
        return self._signal(steps)


class BeamDrive(DiscDrive):
    """Each ring of the disc carries the waist's field, taken back along the beam as a sum of plane waves."""

    def __init__(self, model: Model, source: Beam, mesh: Mesh, scene: Scene, place: str) -> None:
        self._waist, self._ring = source.waist, min(line.finest for line in mesh.lines)
        normal, focus = unit_vector(source.direction)[: mesh.dimensions], np.array(source.focus)
        bounds = np.array([line.inner[[0, -1]] for line in mesh.lines]).T
        diagonal = float(np.linalg.norm(np.ptp(bounds, axis=0)))

        def radius(distance: float, waists: float, wavelength: float) -> float:
            angle = min(_WIDEST, math.asin(min(1, waists * wavelength / (math.pi * source.waist))))
            return min(diagonal, math.hypot(waists * source.waist, distance * math.tan(angle)))

        def disc_at(distance: float, wavelength: float) -> Disc:
            return Disc(mesh, focus - distance * normal, normal, radius(distance, WAISTS, wavelength))

        def inside(distance: float) -> bool:
            return bool(abs((at := focus - distance * normal) - np.clip(at, *bounds)).max() < 1e-6 * self._ring)

        self._distance = source.distance
        if self._distance is None:
            reach = float(np.linalg.norm(focus - bounds.mean(axis=0))) + diagonal
            behind = [d for d in np.linspace(reach, -reach, 801) if inside(d + 2 * self._ring) and inside(d)] or [0.0]
            wavelength = C0 / model.typical_frequency
            self._distance = next((d for d in behind if disc_at(d, 1).fits(radius(d, 2, wavelength))), behind[0])
        distance = self._distance
        if not inside(distance):
            at = ", ".join(pretty(x, "m") for x in focus - distance * normal)
            raise InputError(
                f"{model.place(place)}: it would start at ({at}), outside the grid; change distance or focus"
            )
        speed = medium_at(model, scene, disc_at(distance, 0), self._ring, place)[0]
        core = radius(distance, 1.6, speed / model.typical_frequency)
        super().__init__(model, source, scene, disc_at(distance, speed / source.waveform.rich_band[0]), core, place)
        self._columns = int(self.disc.radius / self._ring) + 5
        self._flight = math.hypot(self.disc.radius + WAISTS * source.waist, distance) / self._speed
        self.start, self.end = (
            self.start - self._flight * (distance > 0) - WAISTS * source.waist / speed,
            self.end + self._flight,
        )
        self._latest: tuple[int, np.ndarray] = -1, np.zeros(0)

    def _profile(self, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return even_cubic(radii / self._ring + 1)

    @cached_property
    def _margin(self) -> int:
        """The steps to either side that one step's currents depend on."""
        return 2 * math.ceil(self._flight / self._clock.step) + 256

    @cached_property
    def _transfer(self) -> np.ndarray:
        """From the waveform to each ring, as (frequency, ring), for a transform four margins long."""
        from scipy.special import j0, roots_legendre

        assert self._distance is not None
        frequency = np.fft.rfftfreq(4 * self._margin, self._clock.step)
        top = min(self._source.waveform.band_limit, self._speed / (4 * self._ring)) + 16 * frequency[1]
        radii, w = self._ring * np.arange(-1, self._columns - 1), self._waist
        gains = np.zeros((np.count_nonzero(frequency < 1.25 * top), self._columns), complex)
        for row, f in enumerate(frequency[1 : len(gains)], 1):
            k = 2 * np.pi * f / self._speed
            widest = math.asin(min(1, 8 / (k * w)))
            turning = k * (radii[-1] * math.sin(widest) + abs(self._distance) * (1 - math.cos(widest)))
            nodes, weights = roots_legendre(32 * (1 + int(turning / 64)))
            across, along = k * np.sin(widest * (nodes + 1) / 2), k * np.cos(widest * (nodes + 1) / 2)
            # The last factor undoes the pattern of crossed currents.
            spectrum = np.exp(1j * along * self._distance - (across * w / 2) ** 2) * along * (2 * along / (k + along))
            spectrum *= weights * widest / 2 * np.cos(np.pi / 2 * np.clip(4 * (f / top - 1), 0, 1)) ** 2
            if self.disc.mesh.dimensions == 3:
                gains[row] = (j0(np.outer(radii, across)) * (spectrum * across * w**2 / 2)).sum(axis=1)
            else:
                gains[row] = (np.cos(np.outer(radii, across)) * (spectrum * w / math.sqrt(math.pi))).sum(axis=1)
        return gains

    def _stretch(self, number: int) -> np.ndarray:
        """The table for two margins of steps. Stretches are fixed, so that it does not depend on the blocks."""
        if self._latest[0] != number:
            margin = self._margin
            signal = self._signal(np.arange(-margin, 3 * margin) + 2 * margin * number)
            fade = np.sin(np.linspace(0, np.pi / 2, margin // 2))[:, None] ** 2
            signal[: len(fade)] *= fade
            signal[-len(fade) :] *= fade[::-1]
            spectra = np.fft.rfft(signal, axis=0)[: len(self._transfer), :, None] * self._transfer[:, None]
            self._latest = number, np.fft.irfft(spectra, 4 * margin, axis=0)[margin:-margin].reshape(2 * margin, -1)
        return self._latest[1]

    def table(self, steps: np.ndarray) -> np.ndarray:
        numbers, rows = np.divmod(steps, 2 * self._margin)
        return np.vstack([self._stretch(int(number))[rows[numbers == number]] for number in np.unique(numbers)])
