"""A plane wave on the layers, as the solution of a column's equations at each frequency.

This is the method of Schneider and Abdijalilov, "Analytic field propagation TFSF boundary for FDTD problems involving
planar interfaces: PECs, TE, and TM", with a banded system in place of one interface's coefficients. Across the column a
difference is -j K times the value, where K is the wave vector that differences without error would give. So the wave
has its true angle, in the medium that it arrives through. Beyond an open end, all else goes outward or dies away.

Frequencies are in radians a step, and leapfrog's. H is times the impedance of free space.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half, handedness
from parfdtd.constants import C0
from parfdtd.discretize.grid.dispersion import symbol_slope
from parfdtd.discretize.sources.graded_wave import last_node
from parfdtd.discretize.sources.layered.background import Background
from parfdtd.discretize.sources.layered.column import Column, Name, Update, is_staggered
from parfdtd.discretize.sources.layered.laws import Law, curl_needed
from parfdtd.engine.extras import field_tag
from parfdtd.model.grid import ABSORBING
from parfdtd.stencils import difference_weights

_INFLUENCE = 4  # cells from an interface, and as many more as the reach, within which the updates may differ
_PADDING = 3  # even cells for each of the reach, over which a wide difference's other solutions die away
_TRACE_OF_LOSS = 1e-12  # in an end's medium. It picks the outgoing root, and keeps that from zero at a critical angle
_ALIKE = 1e-9  # updates that differ by less,
_TELLING_PHASES = np.geomspace(1e-4, 2, 8)  # at these frequencies
_ENTRIES_AT_A_TIME = 2**19


def cell_phase(seen: np.ndarray, reach: int) -> np.ndarray:
    """The k h of a wave that a difference sees as K h, which may be complex. Of several, the slowest to decay."""
    sines = np.asarray(seen / 2, complex)
    if reach > 1:
        # Half of K h is the start of the arcsine's series, in the sine of half of k h.
        series = np.zeros(2 * reach)
        series[1::2] = [comb(2 * power, power) / (4**power * (2 * power + 1)) for power in range(reach)]
        companions = np.tile(np.polynomial.polynomial.polycompanion(series).astype(complex), (*sines.shape, 1, 1))
        companions[..., 0, -1] = sines / series[-1]
        roots = np.linalg.eigvals(companions)
        root = np.take_along_axis(roots, abs(np.arcsin(roots).imag).argmin(axis=-1)[..., None], axis=-1)[..., 0]
        # A small root is known only to the rounding of the large ones.
        polished = sines / np.polynomial.polynomial.polyval(root**2, series[1::2])
        sines = np.where(abs(root) < 1 / 2, polished, root)
    return 2 * np.arcsin(sines)


def _are_alike(one: Update | None, other: Update | None) -> bool:
    """But for rounding. None stands for a value that is held at zero."""
    if one is None or other is None or one == other:
        return one == other
    first, second = (curl_needed(own.law, _TELLING_PHASES) / own.gain for own in (one, other))
    return bool(np.allclose(first, second, rtol=_ALIKE, atol=0))


class Incidence(NamedTuple):
    """Some waves that arrive through one end."""

    end: int
    phases: np.ndarray  # (wave,): their frequencies
    slowness: np.ndarray  # (wave, 3): their directions, times the index of that end
    amplitudes: np.ndarray  # (wave, polarization, `Component`)


class _Across(NamedTuple):
    """A difference across the column."""

    axis: int


class _Shifted(NamedTuple):
    """A term's source in another column: how many half cells away along each axis, and the size of those cells."""

    shifts: tuple[tuple[int, int, float], ...]


class _Beyond(NamedTuple):
    """A value so many cells past an end."""

    end: int
    cells: int


class _Own(NamedTuple):
    law: Law


class _Reading(NamedTuple):
    """A row's reading of a value past an end."""

    row: int
    field: Component
    place: int
    weight: float


_Kind = _Across | _Shifted | _Beyond | _Own | None  # of entry, by what multiplies it. None is a constant


class LayerEquations:
    """They hold for a range of indices along the normal, and among all the interfaces."""

    def __init__(self, column: Column, background: Background, wanted: range) -> None:
        self.column = column
        self._background = background
        self._line = line = column.mesh.lines[column.normal]
        self._is_open = [face in ABSORBING for face in line.faces]
        below, above = (last_node(line, own.surface, 1 - 2 * end) for end, own in enumerate(background.half_spaces))
        influence = _INFLUENCE + line.reach
        first = max(1, min(wanted[0] - 1, below - influence)) if self._is_open[0] else 0
        last = min(line.cells - 2, max(wanted[-1], above + influence - 1)) if self._is_open[1] else line.size - 1
        self._real = first, last  # these end cells go on for ever
        padding = _PADDING * line.reach * (line.reach > 1) + 1
        self._ends = (
            min(first, wanted[0]) - padding if self._is_open[0] else first,
            max(last, wanted[-1]) + padding if self._is_open[1] else last,
        )
        places = np.arange(self._ends[0], self._ends[1] + 1)
        self._metric = np.array([line.metric(np.clip(places, first, last), staggered) for staggered in (False, True)])
        for end, beyond in enumerate((places <= first, places > last)):
            if self._is_open[end]:
                self._metric[:, beyond] = self._metric[1, self._real[end] - self._ends[0]]

        updates = dict(self._updates())
        self.names = sorted(updates, key=lambda name: (self._sample(name), name.tag))
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self._entries: dict[_Kind, list[tuple[int, int, float]]] = defaultdict(list)
        self._readings: list[list[_Reading]] = [[], []]
        for row, name in enumerate(self.names):
            self._entries[_Own(updates[name].law)].append((row, row, -1 / updates[name].gain))
        self._add_curls()
        self._add_terms()
        self._assemble()

    def _sample(self, name: Name) -> int:
        return 2 * name.place + is_staggered(name.tag, self.column.normal)

    def _updates(self) -> Iterator[tuple[Name, Update]]:
        first, last = self._real
        for name, update in self.column.updates.items():
            if first <= name.place <= last and self._folded(name)[1]:
                yield name, update
        for end, beyond in enumerate((range(self._ends[0], first), range(last + 1, self._ends[1] + 1))):
            for field, update in self._end_updates(end).items():
                yield from ((Name(field_tag(field), place), update) for place in beyond)

    def _end_updates(self, end: int) -> dict[Component, Update]:
        """None in a conductor, or at a wall."""
        found = {
            field: self.column.updates.get(Name(field_tag(field), self._real[end])) for field in self.column.fields
        }
        kept = {field: update for field, update in found.items() if update}
        return kept if self._is_open[end] and len(kept) == len(found) else {}

    def is_plain(self, end: int) -> bool:
        """Whether the medium at an end is the same in all directions, as the wave beyond it is taken to be."""
        updates = self._end_updates(end)
        for half in Half:
            own = [update for field, update in updates.items() if field.half is half]
            if not all(_are_alike(one, own[0]) for one in own):
                return False
        return not updates or all(term.target.place != self._real[end] for term in self.column.terms)

    @cached_property
    def is_axisymmetric(self) -> bool:
        """Whether a wave may be turned about the normal."""
        column = self.column
        lateral = [axis for axis in range(3) if axis != column.normal]
        if column.mesh.dimensions < 3 or column.terms:
            return False
        for half in Half:
            tags = [field_tag(Component.of(half, axis)) for axis in lateral]
            for place in range(self._real[0], self._real[1] + 1):
                if not _are_alike(*(column.updates.get(Name(tag, place)) for tag in tags)):
                    return False
        return True

    def _folded(self, name: Name) -> tuple[Name, float]:
        """The value that it repeats before a wall, and the sign."""
        staggered = is_staggered(name.tag, self.column.normal)
        sample = 2 * name.place + staggered
        for end, wall in enumerate((0, 2 * self._line.cells)):
            if not self._is_open[end] and (sample - wall) * (2 * end - 1) >= 0:
                is_even = (self._line.faces[end] == "pmc") != bool(staggered)
                return Name(name.tag, (2 * wall - sample) // 2), 1.0 if is_even else -1.0 * (sample != wall)
        return name, 1.0

    def _add(self, kind: _Kind, row: int, source: Name, weight: float) -> None:
        source, sign = self._folded(source)
        if source in self.numbers:
            self._entries[kind].append((row, self.numbers[source], sign * weight))

    def _add_curls(self) -> None:
        column, normal = self.column, self.column.normal
        weights = difference_weights(self._line.reach)
        fields = {field_tag(field): field for field in column.fields}
        for row, (tag, place) in enumerate(self.names):
            if (field := fields.get(tag)) is None:
                continue
            for axis in (axis for axis in range(column.mesh.dimensions) if axis != field.axis):
                source = field.partner(axis)
                sign = handedness(field.axis, axis) * (1 if field.is_electric else -1)
                if axis != normal:
                    self._add(_Across(axis), row, Name(field_tag(source), place), sign)
                    continue
                staggered = is_staggered(tag, normal)
                scale = sign / self._metric[staggered, place - self._ends[0]]
                for n, weight in enumerate(weights):
                    self._read(row, source, place + staggered + n, scale * weight)
                    self._read(row, source, place + staggered - 1 - n, -scale * weight)

    def _read(self, row: int, field: Component, place: int, weight: float) -> None:
        """Along the normal."""
        end = int(place > self._ends[0])
        if self._is_open[end] and not self._ends[0] <= place <= self._ends[1]:
            self._add(_Beyond(end, abs(place - self._ends[end])), row, Name(field_tag(field), self._ends[end]), weight)
            self._readings[end].append(_Reading(row, field, place, weight))
        else:
            self._add(None, row, Name(field_tag(field), place), weight)

    def _add_terms(self) -> None:
        column = self.column
        lateral = [axis for axis in range(column.mesh.dimensions) if axis != column.normal]
        for term in column.terms:
            if term.target in self.numbers and self._real[0] <= term.target.place <= self._real[1]:
                moved = [axis for axis in lateral if term.half_cells(axis)]
                shifts = tuple((axis, term.half_cells(axis), column.spacing(term.target.tag, axis)) for axis in moved)
                source = Name(term.source_tag, term.target.place + term.shift[column.normal])
                self._add(_Shifted(shifts) if shifts else None, self.numbers[term.target], source, term.weight)

    def _assemble(self) -> None:
        """LAPACK's band is `_assembly` times the kinds' factors."""
        from scipy.sparse import csc_array

        self._kinds = list(self._entries)
        listed = [(*entry, number) for number, own in enumerate(self._entries.values()) for entry in own]
        rows, columns, weights, kinds = map(np.array, zip(*listed, strict=True))
        self._band = band = int(abs(rows - columns).max())
        places = columns * (3 * band + 1) + 2 * band + rows - columns
        self._assembly = csc_array((weights, (places, kinds)), (len(self.names) * (3 * band + 1), len(self._kinds)))

    def vacuum_wavenumber(self, phases: np.ndarray) -> np.ndarray:
        return 2 * np.sin(phases / 2) / (C0 * self.column.step)

    def medium(self, end: int, phases: np.ndarray) -> np.ndarray:
        """An end's permittivity and permeability as the grid shows them, as (Half, frequency). A conductor's are 0."""
        constants = np.zeros((len(Half), len(phases)), complex)
        for field, (gain, law) in self._end_updates(end).items():
            constants[field.half] = curl_needed(law, phases) / (1j * gain * self.vacuum_wavenumber(phases))
        return constants

    def _outward_phase(self, end: int, waves: Incidence) -> np.ndarray:
        """Across a cell beyond an end."""
        normal, reach = self.column.normal, self._line.reach
        size = self._metric[1, -end] * self.vacuum_wavenumber(waves.phases)
        if end == waves.end:
            return cell_phase(size * abs(waves.slowness[:, normal]), reach).real
        constants = self.medium(end, waves.phases)
        lossy = constants - 1j * _TRACE_OF_LOSS * abs(constants)
        squared = lossy.prod(axis=0) - (np.delete(waves.slowness, normal, axis=1) ** 2).sum(axis=1)
        phase = cell_phase(size * np.sqrt(squared), reach)
        return np.where(phase.imag > 0, -phase, phase)

    def _factors(self, waves: Incidence, outward: list[np.ndarray]) -> np.ndarray:
        """As (kind, wave)."""
        seen = waves.slowness * self.vacuum_wavenumber(waves.phases)[:, None]
        factors = np.ones((len(self._kinds), len(seen)), complex)
        across: dict[tuple[int, float], np.ndarray] = {}
        for factor, kind in zip(factors, self._kinds, strict=True):
            match kind:
                case _Own(law):
                    factor[:] = curl_needed(law, waves.phases)
                case _Across(axis):
                    factor[:] = -1j * seen[:, axis]
                case _Beyond(end, cells):
                    factor[:] = np.exp(-1j * cells * outward[end])
                case _Shifted(shifts):
                    for axis, half_cells, size in shifts:
                        if (axis, size) not in across:
                            across[axis, size] = cell_phase(seen[:, axis] * size, self._line.reach).real
                        factor *= np.exp(-0.5j * half_cells * across[axis, size])
        return factors

    def _arriving(self, waves: Incidence, center: float) -> np.ndarray:
        """The wave at the outermost node, if it is to be as in its own medium at the node before the first interface.

        That is the node before `center`, if that comes sooner. Graded cells are taken to reflect nothing.
        """
        line = self._line
        sense = 1 - 2 * waves.end
        surface = self._background.half_spaces[waves.end].surface
        anchor = last_node(line, float(np.clip((min, max)[waves.end](center, surface), *line.nodes[[0, -1]])), sense)
        anchor = int(np.clip(anchor, *self._ends))
        first, last = sorted(2 * (place - self._ends[0]) for place in (self._ends[waves.end], anchor))
        metric = self._metric.T.ravel()[first : last + 1][::sense]
        sizes, which = np.unique(np.round(metric / line.finest, 12), return_inverse=True)
        seen = abs(waves.slowness[:, self.column.normal]) * self.vacuum_wavenumber(waves.phases)
        phases = cell_phase(np.outer(seen, sizes * line.finest), line.reach).real[:, which]
        powers = abs(symbol_slope(phases[:, [0, -1]], line.reach))
        true = waves.phases / (C0 * self.column.step) if line.reach == 1 else self.vacuum_wavenumber(waves.phases)
        distance = waves.slowness[:, self.column.normal] * (line.position(np.array(anchor)) - center)
        travelled = np.trapezoid(phases, axis=1) / 2
        return np.asarray(np.sqrt(powers[:, 1] / powers[:, 0]) * np.exp(1j * (travelled - true * distance)))

    def _known(self, waves: Incidence, outward: np.ndarray, center: float) -> np.ndarray:
        """The right-hand sides, as (wave, polarization, row)."""
        known = np.zeros((*waves.amplitudes.shape[:2], len(self.names)), complex)
        arriving = self._arriving(waves, center)
        edge = self._ends[waves.end]
        for row, field, place, weight in self._readings[waves.end]:
            out = (2 * waves.end - 1) * field.is_staggered(self.column.normal) / 2
            # The matrix takes all that lies beyond the end to go outward.
            missed = 2j * np.sin(abs(place - edge) * outward) * np.exp(1j * out * outward)
            known[..., row] -= (weight * missed * arriving)[:, None] * waves.amplitudes[..., field]
        return known

    def solve(self, waves: Incidence, center: float) -> np.ndarray:
        """As (wave, polarization, name), and then one zero for the values that have no name.

        The incident wave alone would have its `amplitudes` at `center` along the normal.
        """
        from scipy.linalg.lapack import zgbsv

        solutions = np.zeros((*waves.amplitudes.shape[:2], len(self.names) + 1), complex)
        outward = [self._outward_phase(end, waves) for end in range(2)]
        factors = self._factors(waves, outward)
        known = self._known(waves, outward[waves.end], center)
        together = max(1, _ENTRIES_AT_A_TIME // self._assembly.shape[0])
        for first in range(0, len(known), together):
            bands = (self._assembly @ factors[:, first : first + together]).T
            for number, band in enumerate(bands, first):
                matrix = band.reshape(len(self.names), -1).T
                solutions[number, :, :-1] = zgbsv(self._band, self._band, matrix, known[number].T)[2].T
        return solutions

    def rows(self, tags: np.ndarray | int, places: np.ndarray) -> np.ndarray:
        """Where some values are in a solution."""
        names = map(Name, np.broadcast_to(tags, places.shape).tolist(), places.tolist())
        return np.array([self.numbers.get(name, len(self.names)) for name in names], int)
