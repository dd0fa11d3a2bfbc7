"""The radar's waves over a layered background. Each is matched by the others with all that the layers do to it."""

from dataclasses import replace

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import AXES
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.layered.probing import equations_around
from parfdtd.discretize.sources.layered.reciprocal_waves import ReciprocalWaves
from parfdtd.engine.extras import field_tag
from parfdtd.errors import InputError
from parfdtd.model import Model
from parfdtd.sweep.incidences import Waves

_DIRECTIONS_AT_A_TIME = 512


def check_radar_above(model: Model, plan: Plan) -> None:
    """`plan` is that of one of its runs."""
    background = plan.zones.background
    assert model.radar and background
    for (theta, phi), outward in zip(model.radar.angles, model.radar.basis[0], strict=True):
        if not (beyond := background.entry(-outward)).is_vacuum or background.grazes(outward):
            where = "level with the endless layers" if background.grazes(outward) else f"within {beyond.name!r}"
            raise InputError(
                f"{model.place('monitors[0].phi')}: at theta = {theta:g}, phi = {phi:g} the radar is {where}; keep to"
                f" directions that lead into vacuum, on a side of the layers along {AXES[background.normal]}"
            )


class LayeredWaves(Waves):
    """`center` is that of the box."""

    def __init__(self, basis: np.ndarray, sizes: np.ndarray, center: np.ndarray, plan: Plan) -> None:
        background = plan.zones.background
        assert background
        normal = background.normal
        super().__init__(basis, sizes * (np.arange(3) != normal))
        self._clock = plan.clock
        self._center = center[normal]
        media = replace(plan.media, fields=tuple(Component))  # a run in 2D has one polarization
        self._equations = equations = equations_around(plan.model, media, background, plan.zones.total[0])
        line = plan.mesh.lines[normal]
        first, last = line.index_below(center[normal] + sizes[normal] * np.array([-0.5, 0.5]))
        tags = [field_tag(field) for field in Component]
        self._rows = [n for n, (tag, place) in enumerate(equations.names) if first <= place <= last + 1 and tag in tags]
        self._solved: tuple[float, np.ndarray] = 0.0, np.zeros(0)

    def _fields(self, frequency: float) -> np.ndarray:
        """Through the box's height, as (wave, value)."""
        if self._solved[0] != frequency:
            phase = 2 * np.pi * float(self._clock.leapfrog_frequency(frequency)) * self._clock.step
            waves = ReciprocalWaves(self._equations, phase, self._center)
            parts = np.split(self.basis, np.arange(_DIRECTIONS_AT_A_TIME, self.count // 2, _DIRECTIONS_AT_A_TIME), 1)
            fields = np.vstack([waves(own[0], own[1:].swapaxes(0, 1))[..., self._rows] for own in parts])
            self._solved = frequency, fields.reshape(self.count, -1)
        return self._solved[1]

    def powers(self, frequency: float) -> np.ndarray:
        return np.asarray((abs(self._fields(frequency)) ** 2).sum(axis=1))

    def overlaps(self, chosen: np.ndarray, frequency: float) -> np.ndarray:
        fields = self._fields(frequency)
        return np.asarray(self.envelopes(chosen, frequency) * (fields[chosen].conj() @ fields.T))
