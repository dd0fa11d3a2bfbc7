"""The time step, and the span of a run."""

import math
from dataclasses import dataclass

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.subpixel import Cells
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.errors import InputError
from parfdtd.geometry.solids import Scene
from parfdtd.model import Model
from parfdtd.model.waveforms.formulas import Samples
from parfdtd.schema.units import pretty

DEFAULT_COURANT = 0.99
MOST_STEPS = 2**31 - 1


@dataclass(frozen=True)
class Clock:
    """After step n, counted from 1, E is at `time(n)` and H half a step later."""

    step: float
    lead: int  # steps before time zero; negative if the run starts later
    steps: int
    courant: float

    def time(self, step: np.ndarray | float) -> np.ndarray:
        return (np.asarray(step) - self.lead) * self.step

    def step_at(self, time: np.ndarray | float) -> np.ndarray:
        """With its fraction."""
        return np.asarray(time) / self.step + self.lead


def stability_limit(model: Model, mesh: Mesh, scene: Scene) -> float:
    """That of the smallest cell in vacuum; on a graded line, of each cell with its own material."""
    if mesh.dimensions > 1 or not model.grid.is_graded(0):
        return 1 / (C0 * math.sqrt(sum(line.finest**-2 for line in mesh.lines)))
    line = mesh.lines[0]

    def weighted_widths(key: str, index: np.ndarray, staggered: bool) -> np.ndarray:
        values = np.array([getattr(material, key) if material else 1.0 for material in scene.materials])
        return Cells(Raster(scene, [line.cell(index, staggered)])).mean(values).ravel() * line.width(index, staggered)

    capacitance = weighted_widths("permittivity", np.arange(line.cells + 1), False)
    inductance = weighted_widths("permeability", np.arange(-1, line.cells + 1), True)
    # Gershgorin's bound on the highest frequency.
    return math.sqrt(np.min(2 * capacitance / (1 / inductance[1:] + 1 / inductance[:-1]))) / C0


def choose_step(model: Model, limit: float) -> float:
    step = model.time.step or (model.time.courant or DEFAULT_COURANT) * limit
    if step > limit * (1 + 1e-9):
        raise InputError(
            f"{model.place('time.step')} = {pretty(step, 's')}: this grid is unstable above {pretty(limit, 's')};"
            " shorten the step, or leave it out"
        )
    return step


def build_clock(model: Model, step: float, limit: float, start: float) -> Clock:
    """`limit` is the longest stable step, and `start` when the first source begins."""
    time = model.time
    lead = math.ceil(-start / step - 1e-9)
    # A spectrometer's time can begin far from zero.
    if not all(isinstance(source.waveform, Samples) for source in model.sources):
        lead = max(0, lead)
    steps = time.steps or math.ceil((time.stop or 0) / step - 1e-9) + lead
    given = f"{model.place('time.steps')} = {steps}"
    if time.stop is not None:
        given = f"{model.place('time.stop')} = {pretty(time.stop, 's')}"
    if steps < 1:
        raise InputError(f"{given}: the run starts at {pretty(-lead * step, 's')}; stop later than that")
    if steps > MOST_STEPS:
        raise InputError(
            f"{given}: from {pretty(-lead * step, 's')} that is {steps:.3g} steps of {pretty(step, 's')}, and the limit"
            f" is {MOST_STEPS:,}; check the units of this and of the waveforms"
        )
    return Clock(step, lead, steps, step / limit)
