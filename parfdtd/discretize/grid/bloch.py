"""A plane wave of one frequency between periodic sides: its phase along each axis, and what its run needs.

Each period lags the last by a fixed phase, which sets the wavenumber along the panel. That is the wave's angle at one
frequency only. At some others a diffracted order, or the wave itself, grazes the panel and never leaves, and below them
all lie the bound waves. So the pulse is kept clear of those frequencies, and the CPML is made deep enough for the order
that is nearest to grazing.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfdtd.constants import C0
from parfdtd.diagnostics import Diagnostics
from parfdtd.discretize.grid import cpml
from parfdtd.discretize.grid.dispersion import Lattice, symbol_ratio, symbol_slope
from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.geometry.solids import Scene
from parfdtd.model import Gaussian, Model
from parfdtd.model.incidence import guide_axis, vectors
from parfdtd.schema.units import pretty

DEVIATIONS = 4.5  # of the pulse, in time and in frequency, beyond which it is under 4e-5 of its peak
_WIDEST = 0.3  # half of its band, over its frequency. A wider one saves little, and rings more resonances
_NARROWEST = 2e-3  # likewise: the pulse then lasts 3,200 periods, and clears grazing up to 86 degrees
_DECAY = 1e-4  # of the largest field's peak, at which a run stops
_MOST_PERIODS = 1000  # after the pulse, for which a run waits for that
_NEPERS = 9.0  # by which an order fades on its way to the CPML's end and back
_LEAST_NEPERS = 6.0  # below which it moves a reflectance by 0.005
_MOST_CPML_CELLS = 400
_BISECTIONS = 52


class Progress:
    """The phase and the height of a wave along one axis, where the differences must see a given wavenumber."""

    def __init__(self, line: Line, seen: float) -> None:
        self._line = line
        self._seen = seen
        widths = line.metric(np.arange(line.cells), True)
        low, high = np.zeros(line.cells), np.full(line.cells, np.pi)
        for _ in range(_BISECTIONS):
            across = (low + high) / 2  # the phase across each cell
            is_short = across * symbol_ratio(across, line.reach) < abs(seen) * widths
            low, high = np.where(is_short, across, low), np.where(is_short, high, across)
        self._excess = np.append(0, np.cumsum(np.sign(seen) * low - seen * widths))
        self._slopes = symbol_slope(low, line.reach)

    def phase(self, positions: np.ndarray) -> np.ndarray:
        """By which it lags its value at the first node."""
        nodes = self._line.nodes
        return np.asarray(self._seen * (positions - nodes[0]) + np.interp(positions, nodes, self._excess))

    def power(self, positions: np.ndarray) -> np.ndarray:
        """That the grid carries along the axis, over that of the same fields in space."""
        return np.asarray(np.interp(positions, self._line.position(np.arange(self._line.cells), True), self._slopes))


@dataclass(frozen=True, eq=False)
class Bloch:
    """The differences, and not space, see the wave at its angle. So flat layers meet no error along the panel."""

    mesh: Mesh
    direction: np.ndarray
    normal: int  # the open axis
    frequency: float  # the true one
    step: float

    @classmethod
    def of(cls, model: Model, mesh: Mesh, step: float) -> "Bloch":
        [frequency] = model.frequencies
        normal = guide_axis(model.boundary, model.dimensions)
        assert model.oblique and normal is not None
        return cls(mesh, vectors(model.oblique)[0], normal, frequency, step)

    @property
    def axis_order(self) -> tuple[int, int, int]:
        """The engine's. Rows lie along the normal, since a periodic face's ghosts are filled between half-steps."""
        i, j = sorted(
            (axis for axis in range(3) if axis != self.normal),
            key=lambda axis: (-self.mesh.shape[axis], axis >= self.mesh.dimensions),
        )
        return i, j, self.normal

    @cached_property
    def wavenumber(self) -> float:
        """In vacuum, as the differences must see it."""
        lattice = Lattice.of(self.mesh, self.step)
        return float(lattice.vacuum_wavenumber(lattice.leapfrog_frequency(2 * math.pi * self.frequency)))

    @cached_property
    def progress(self) -> list[Progress]:
        return [Progress(line, self.wavenumber * self.direction[axis]) for axis, line in enumerate(self.mesh.lines)]

    def lag(self, axis: int) -> float:
        """Of each period behind the last, in radians. It is zero along an axis that has none."""
        if axis >= self.mesh.dimensions or not self.mesh.lines[axis].periodic:
            return 0.0
        return float(self.progress[axis].phase(self.mesh.lines[axis].nodes[-1:]).item())

    def lags(self, cells: np.ndarray) -> np.ndarray:
        """Of the values at (..., 3) indices, which may lie in other periods, behind those that are stored."""
        return np.sum([self.lag(a) * (cells[..., a] // size) for a, size in enumerate(self.mesh.shape)], axis=0)

    def _orders(self, reach: float) -> np.ndarray:
        """The wavenumber along the panel of each order, up to a reach and one beyond, as the differences see it."""
        squares = np.zeros(1)
        for axis, line in enumerate(self.mesh.lines):
            if axis != self.normal:
                length, widths = np.ptp(line.nodes), np.diff(line.nodes)
                apart = (2 if line.periodic else 1) * math.pi / length
                most = min(math.ceil(2 * reach / apart) + 1, line.cells // (2 if line.periodic else 1))
                along = self.lag(axis) / length + apart * np.arange(-most, most + 1)
                seen = along * symbol_ratio(along * math.sqrt(np.sum(widths**3) / length), line.reach)
                squares = np.add.outer(squares, seen**2).ravel()
        return np.sqrt(squares)

    def tuned(self, model: Model, scene: Scene, diagnostics: Diagnostics) -> Model:
        """With the pulse, the span of time and the depth of CPML that this frequency needs."""
        clearance, fading = _WIDEST, math.inf
        line = self.mesh.lines[self.normal]
        for end in (end for end, face in enumerate(line.faces) if face == "pml"):
            cell = float(np.diff(line.nodes)[-end])
            stretched = cell + cpml.stretch_of_a_cell(model, scene, self.mesh, self.normal, end, self.frequency)
            for material in cpml.materials_at_face(scene, self.mesh, self.normal, end):
                index = material.complex_index(self.frequency)
                wavenumber = self.wavenumber * complex(index.real, -abs(index.imag))
                orders = self._orders(max(self.wavenumber, wavenumber.real))
                clearance = min(clearance, float(abs(orders / wavenumber - 1).min()))
                across = np.sqrt(wavenumber**2 - orders**2)
                nepers = 2 * (abs(across.real) * abs(stretched.imag) + abs(across.imag) * stretched.real)
                fading = min(fading, float(nepers.min()))  # for each cell of the CPML
        cells = max(model.boundary.pml_cells, math.ceil(_NEPERS / max(fading, _NEPERS / _MOST_CPML_CELLS)))
        if cells * fading < _LEAST_NEPERS:
            diagnostics.warn(
                "a grazing wave",
                "sources[0]",
                f"at {pretty(self.frequency, 'Hz')} sources[0] or one of its diffracted orders all but grazes the"
                " panel, where the absorbing layer returns it, and the results there are unreliable; move the"
                " frequency or the angle by a percent",
            )
        return self._with_pulse(model, max(clearance, _NARROWEST)).model_copy(
            update={"boundary": model.boundary.replace(pml_cells=cells)}
        )

    def head_on(self, model: Model, run: Model) -> Model:
        """Lit along the normal, for as long as a run. The grid's dispersion tells more there than at any angle."""
        assert model.oblique
        direction = np.eye(3)[self.normal] * np.sign(self.direction[self.normal])
        wave = model.oblique.model_copy(update={"direction": tuple(direction.tolist())})
        return model.model_copy(update={"sources": (wave,), "time": run.time})

    def _with_pulse(self, model: Model, half_band: float) -> Model:
        assert model.oblique
        pulse = Gaussian(frequency=self.frequency, width=DEVIATIONS / (2 * math.pi * self.frequency * half_band))
        crossing = np.ptp(self.mesh.lines[self.normal].inner) / (C0 * abs(self.direction[self.normal]))
        given = model.time.stop or (model.time.steps or 0) * self.step
        stop = max(given, DEVIATIONS * pulse.width + _MOST_PERIODS / self.frequency + 4 * crossing)
        time = model.time.replace(stop=stop, steps=None, decay=min(model.time.decay or _DECAY, _DECAY))
        return model.model_copy(
            update={"sources": (model.oblique.model_copy(update={"waveform": pulse}),), "time": time}
        )


def bloch_factors(bloch: Bloch | None, axis: int, index: np.ndarray) -> np.ndarray | float:
    """What multiplies the stored phasors to give those at indices of one axis, which may lie in other periods."""
    if bloch is None or not (lag := bloch.lag(axis)):
        return 1.0
    return np.asarray(np.exp(-1j * lag * (index // bloch.mesh.shape[axis])))
