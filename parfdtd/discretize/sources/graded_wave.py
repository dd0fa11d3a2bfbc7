"""A plane wave on a graded grid, as an exact solution of the grid's equations at each frequency.

The grid is a product of lines, so the wave is a product of one factor for each axis that it travels along. A factor's
*samples* are the line's nodes, where sample 2n is node n, and the cells' middles between them. All obey one equation:
the difference at a sample is -j K times its metric times its value, where K is the axis's part of the wave vector.
A field is then its amplitude in free space times the factors at its own samples. The grading's faint reflections are a
part of this wave, so they do not pass for a scattered field.

Frequencies are angular, and leapfrog's.
"""

from collections.abc import Callable

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.dispersion import SLOWEST, Lattice, symbol_slope
from parfdtd.discretize.grid.mesh import Line
from parfdtd.stencils import difference_weights

_ALONG = np.array([1.0, 0.0, 0.0])
_PADDING = 6  # even samples for each cell of the reach, over which a wide difference's other solutions die away
_EVEN = 1e-9  # of a cell: those that differ by less are alike


def _lattice(cell: float, step: float, reach: int) -> Lattice:
    return Lattice(cell * _ALONG, step, reach)


def _solve(metric: np.ndarray, wanted: np.ndarray, frequency: np.ndarray, step: float, reach: int) -> np.ndarray:
    """As (wanted sample, frequency), for a metric whose end values go on for ever. The wave goes up the samples.

    Marching would blow up, for wide differences also have solutions that grow tenfold in a cell. So the graded part is
    one banded system. Past its far end the wave only goes onward. Before its near end there is a unit wave, and the
    rest goes back.
    """
    from scipy.linalg import hankel, solve_banded

    band = 2 * reach - 1
    weights = np.zeros(band)  # by the distance in samples, less one
    weights[::2] = difference_weights(reach)
    padding = _PADDING * reach
    graded = _graded_samples(metric)
    solved = np.arange(graded.start - padding, graded.stop + padding)
    metric = metric.take(solved, mode="clip")
    differences = np.repeat(np.concatenate([weights[::-1], [0], -weights])[:, None], len(metric), axis=1)

    # Across half a cell at each end, as a column.
    near, far = (
        _lattice(cell, step, reach).wavenumber(frequency, _ALONG)[:, None] * cell / 2 for cell in metric[[0, -1]]
    )
    beyond = np.arange(1, band + 1)
    # What the rows at an end read of a wave beyond it that is 1 there, as (frequency, row from that end).
    onward = np.exp(-1j * far * beyond) @ hankel(weights)
    returning = (-1) ** beyond * np.exp(-1j * near * beyond) @ hankel(weights)  # whose H is reversed
    arriving = np.exp(1j * near * beyond) @ hankel(weights)

    before = np.maximum(solved[0] - wanted, 0)
    after = np.maximum(wanted - solved[-1], 0)
    within = wanted + before - after - solved[0]
    wave = np.empty((len(frequency), len(wanted)), complex)
    for n, seen in enumerate(_lattice(0, step, reach).vacuum_wavenumber(frequency)):
        matrix = differences.astype(complex)
        matrix[band] = 1j * seen * metric
        matrix[1 : band + 1, -1] += onward[n, ::-1]
        matrix[band:-1, 0] -= returning[n]
        known = np.zeros(len(metric), complex)
        known[:band] = arriving[n] - returning[n]
        wave[n] = solve_banded((band, band), matrix, known, check_finite=False)[within]
    going_back = (-1) ** before * np.exp(-1j * near * before)
    return (((wave - 1) * going_back + np.exp(1j * near * before)) * np.exp(-1j * far * after)).T


def _graded_samples(metric: np.ndarray) -> range:
    """From the first that differs from the near end to the last that differs from the far end."""
    unlike_near, unlike_far = (np.flatnonzero(abs(metric / end - 1) > _EVEN) for end in metric[[0, -1]])
    return range(unlike_near[0], unlike_far[-1] + 1) if len(unlike_near) and len(unlike_far) else range(0)


def _by_sample(measure: Callable[[np.ndarray, bool], np.ndarray], samples: np.ndarray) -> np.ndarray:
    """Of a line's `position` or `metric`."""
    return np.where(samples % 2, measure(samples // 2, True), measure(samples // 2, False))


class AxisWave:
    """The factor along one axis. It is as in vacuum at the last node that the wave meets up to `center`.

    `cosine` is the direction's part along the axis, times the index of any medium that the wave arrives through. The
    equations hold over `samples`, which ascend, and their end cells are taken to go on for ever. With `ground`, the
    factor includes the reflection from the wall that it strikes.
    """

    def __init__(self, line: Line, cosine: float, center: float, samples: range, ground: bool, step: float) -> None:
        self._line = line
        self._cosine = cosine
        self._sense = 1 if cosine > 0 else -1
        self._center = center
        self._step = step
        self._wall = 2 * line.cells * (cosine > 0) if ground else None
        ordered = np.array(samples[:: self._sense])
        self._entry = int(ordered[0])
        if self._wall is not None:  # it goes on into the line's mirror image
            ordered = np.arange(self._entry, 2 * self._wall - self._entry + self._sense, self._sense)
        self._metric = _by_sample(line.metric, ordered)
        self._anchor = 2 * last_node(line, center, self._sense)
        self.coarsest_cell = float(self._metric.max())
        self.cutoff = _lattice(abs(cosine) * self.coarsest_cell, step, line.reach).cutoff(_ALONG)

    def _with_images(self, samples: np.ndarray) -> np.ndarray:
        return samples if self._wall is None else np.append(samples, 2 * self._wall - samples)

    def _distances(self, samples: np.ndarray) -> np.ndarray:
        """This axis's part of the distance from the centre, along the wave."""
        return self._cosine * (_by_sample(self._line.position, samples) - self._center)

    def delays(self, samples: np.ndarray, fastest: float) -> np.ndarray:
        """The least and the greatest that it adds at any of these samples, without the grading's echoes."""
        delays = np.outer(self._distances(self._with_images(samples)), [1 / fastest, 1 / SLOWEST])
        return np.array([delays.min(), delays.max()])

    def _direct(self, places: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """Without a ground's reflection, at so many samples past the entry."""
        reach = self._line.reach
        wanted = np.append(places, self._sense * (self._anchor - self._entry))
        wave = _solve(abs(self._cosine) * self._metric, wanted, frequency, self._step, reach)
        true = frequency / C0 if reach == 1 else _lattice(0, self._step, reach).vacuum_wavenumber(frequency)
        return wave[:-1] * (np.exp(-1j * true * self._distances(np.array(self._anchor))) / wave[-1])

    def power(self, frequency: np.ndarray) -> np.ndarray:
        """That it carries along the axis, over that of a unit wave in free space. It is taken past all grading."""
        reach = self._line.reach
        cell = abs(self._cosine) * self._metric[-1]
        [onward] = self._direct(np.array([len(self._metric) + _PADDING * reach]), frequency)
        k = _lattice(cell, self._step, reach).wavenumber(frequency, _ALONG)
        return abs(onward) ** 2 * symbol_slope(k * cell, reach)

    def at(self, samples: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """As (sample, frequency)."""
        wave = self._direct(self._sense * (self._with_images(samples) - self._entry), frequency)
        if self._wall is None:
            return wave
        direct, reflected = np.split(wave, 2)
        is_even = (self._line.faces[self._sense > 0] == "pmc") != (samples % 2 == 1)
        return direct + np.where(is_even, 1, -1)[:, None] * reflected


def last_node(line: Line, position: float, sense: int) -> int:
    """That a wave meets, up to a position. `sense` is 1 or -1, as it goes up or down the line."""
    snapped = line.snap(np.array(position))
    below = int(line.index_below(snapped))
    return below + int(sense < 0 and line.position(np.array(below)) < snapped)
