"""A plane wave straight along a graded axis, as an exact solution of the grid's equations at each frequency.

Its *samples* are the nodes, where E lies, and the cell middles, where H does, in the order that the wave meets them.
With H scaled as E is, both obey one equation: the difference at a sample is -j K times its metric times its value.
"""

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.dispersion import Lattice
from parfdtd.discretize.grid.mesh import Line
from parfdtd.stencils import difference_weights

_ALONG = np.array([1.0, 0.0, 0.0])


def _lattice(cell: float, step: float, reach: int) -> Lattice:
    return Lattice(cell * _ALONG, step, reach)


def _march(at: np.ndarray, seen: np.ndarray, leaves: int) -> np.ndarray:
    """Yee's equations as (sample, frequency), from the sample at which the wave only goes onward."""
    wave = np.ones((len(at), len(seen)), complex)
    wave[leaves - 1] = np.exp(1j * np.arcsin(np.minimum(seen * (at[leaves] - at[leaves - 1]), 1)))
    for n in range(leaves - 1, 0, -1):
        wave[n - 1] = wave[n + 1] + 1j * seen * (at[n + 1] - at[n - 1]) * wave[n]
    for n in range(leaves, len(at) - 1):
        wave[n + 1] = wave[n - 1] - 1j * seen * (at[n + 1] - at[n - 1]) * wave[n]
    return wave


def _solve_wide(at: np.ndarray, frequency: np.ndarray, step: float, reach: int) -> np.ndarray:
    """The wide equations as (sample, frequency), with the end cells repeated for ever.

    Marching would blow up, for they also have solutions that grow tenfold in a cell. So they are one banded system.
    Past its far end the wave only goes onward. Before its near end there is a unit wave, and the rest goes back.
    """
    from scipy.linalg import hankel, solve_banded

    band = 2 * reach - 1
    weights = np.zeros(band)  # by the distance in samples, less one
    weights[::2] = difference_weights(reach)
    padding = 4 * reach  # even samples, over which those other solutions die away
    near, far = at[1] - at[0], at[-1] - at[-2]
    beyond = np.arange(1, padding + band + 1)
    positions = np.concatenate([at[0] - near * beyond[::-1], at, at[-1] + far * beyond])
    metric = np.correlate(positions, np.concatenate([-weights[::-1], [0], weights]))
    differences = np.repeat(np.concatenate([weights[::-1], [0], -weights])[:, None], len(metric), axis=1)

    def read_beyond(half_cell: float, sign: int = 1, sense: int = 1) -> np.ndarray:
        """What the rows at an end read of a wave beyond it that is 1 there, as (frequency, row from that end)."""
        phase = _lattice(2 * half_cell, step, reach).wavenumber(frequency, _ALONG) * half_cell
        return (sign * np.exp(-1j * sense * phase[:, None])) ** beyond[:band] @ hankel(weights)

    onward = read_beyond(far)
    returning = read_beyond(near, sign=-1)  # whose H is reversed
    arriving = read_beyond(near, sense=-1)
    wave = np.empty((len(at), len(frequency)), complex)
    for n, seen in enumerate(_lattice(0, step, reach).vacuum_wavenumber(frequency)):
        matrix = differences.astype(complex)
        matrix[band] = 1j * seen * metric
        matrix[1 : band + 1, -1] += onward[n, ::-1]
        matrix[band:-1, 0] -= returning[n]
        known = np.zeros(len(metric), complex)
        known[:band] = arriving[n] - returning[n]
        wave[:, n] = solve_banded((band, band), matrix, known, check_finite=False)[padding:-padding]
    return wave


class GradedWave:
    """Over the `nodes` that a TF/SF box's currents span. It is as in vacuum at the one nearest to `center`.

    `sense` is 1 or -1, as it goes up or down the line. Frequencies are angular, and leapfrog's.
    """

    def __init__(self, line: Line, sense: int, center: float, nodes: range, step: float) -> None:
        self._line = line
        self._sense = sense
        self._center = center
        self._nodes = nodes
        self._step = step
        self.distances = self._distances(nodes)
        self._anchor = 2 * int(np.argmin(abs(self.distances[::2])))
        # Wide equations are solved out to all that the NTFF surface reads.
        beyond = 0 if line.reach == 1 else 2 * line.reach
        self._solved_nodes = range(nodes.start - beyond, nodes.stop + beyond)
        self._box = slice(2 * beyond, 2 * beyond + len(self.distances))

    def _distances(self, nodes: range) -> np.ndarray:
        """Of the samples from the first of some nodes to the last, from the centre and along the wave."""
        positions = self._line.position(np.array(nodes))
        samples = np.interp(np.arange(2 * len(nodes) - 1) / 2, np.arange(len(nodes)), positions)
        if self._line.reach > 1:  # the metric is a difference of the line's own middles
            samples[1::2] = self._line.position(np.array(nodes[:-1]), True)
        return self._sense * (samples - self._center)[:: self._sense]

    @property
    def coarsest_cell(self) -> float:
        at = self._distances(self._solved_nodes)
        return float((at[2:] - at[:-2]).max())

    @property
    def cell_at_center(self) -> float:
        node = min(self._anchor, len(self.distances) - 3)
        return float(self.distances[node + 2] - self.distances[node])

    @property
    def length(self) -> float:
        """Of the stretch that it is solved on."""
        return float(np.ptp(self._distances(self._solved_nodes)))

    def _solve(self, nodes: range, box: slice, frequency: np.ndarray) -> np.ndarray:
        at = self._distances(nodes)
        seen = _lattice(0, self._step, self._line.reach).vacuum_wavenumber(frequency)
        if self._line.reach == 1:
            wave = _march(at, seen, box.stop - 1)
            delay = np.exp(-1j * frequency / C0 * self.distances[self._anchor])
        else:
            wave = _solve_wide(at, frequency, self._step, self._line.reach)
            delay = np.exp(-1j * seen * self.distances[self._anchor])
        return wave * delay / wave[box.start + self._anchor]

    def in_box(self, frequency: np.ndarray) -> np.ndarray:
        """At `distances`, as (sample, frequency)."""
        return self._solve(self._solved_nodes, self._box, frequency)[self._box]

    def on_line(self, frequency: np.ndarray) -> np.ndarray:
        """As (frequency, index), where 2n is node n and 2n + 1 the middle of the cell above it.

        It is continued beyond the box, at least as far as the NTFF surface.
        """
        count = len(self._line.nodes)
        if self._line.reach == 1:
            first = 2 * (self._nodes.start if self._sense > 0 else count - self._nodes.stop)
            return self._solve(range(count), slice(first, first + len(self.distances)), frequency)[:: self._sense].T
        solved = self._solve(self._solved_nodes, self._box, frequency)[:: self._sense]
        indices = np.arange(2 * count - 1) - 2 * self._solved_nodes.start
        return solved.take(indices, axis=0, mode="clip").T * ((indices >= 0) & (indices < len(solved)))
