"""Checks of a model whose plane wave crosses periodic faces, so that each period lags the last by Bloch's phase."""

from parfdtd.constants import AXES
from parfdtd.model.base import ModelBase
from parfdtd.model.incidence import crosses_periods, guide_axis, vectors
from parfdtd.model.monitors import Absorption, Flux, Phasor
from parfdtd.model.sources import PlaneWave
from parfdtd.schema.base import Misplaced, refuse, within

_OBLIQUE = "the wave crosses periodic faces"


def check(model: ModelBase) -> None:
    for number, source in enumerate(model.sources):
        if isinstance(source, PlaneWave) and crosses_periods(source, model.boundary, model.dimensions):
            with within(f"sources[{number}]"):
                _check_wave(model, source)
            _check_monitors(model)


def _check_wave(model: ModelBase, wave: PlaneWave) -> None:
    def refuse_direction(reason: str) -> None:
        refuse("direction", wave.direction, f"{_OBLIQUE}, {reason}")

    normal = guide_axis(model.boundary, model.dimensions)
    if normal is None:
        refuse_direction("so just one axis must be open; give the others periodic faces or walls")
        return
    if not vectors(wave)[0][normal]:
        refuse_direction(f"and never arrives; give it a component along {AXES[normal]}")
    if model.solver == "fem":
        refuse_direction('which finite elements cannot do; use solver = "fdtd"')
    if len(model.sources) > 1:
        refuse_direction("which sets the phase from one period to the next; remove the other sources")
    if older := set(model.boundary.faces(normal)) & {"mur", "reynolds"}:
        refuse_direction(f'and a {min(older)!r} face would reflect it; use "pml" along {AXES[normal]}')
    for axis in range(model.dimensions):
        lower, upper = model.grid.span(axis)
        slack = model.grid.cell(axis) / 2
        if axis != normal and wave.min and wave.max and max(wave.min[axis] - lower, upper - wave.max[axis]) >= slack:
            refuse("min", wave.min, f"{_OBLIQUE}, so its box must span {AXES[axis]}; use -inf and inf there")


def _check_monitors(model: ModelBase) -> None:
    if not model.monitors:
        raise Misplaced(f'monitors is missing: {_OBLIQUE}, and is run at their frequencies; add a "flux" or a "phasor"')
    for number, monitor in enumerate(model.monitors):
        if not isinstance(monitor, Phasor | Flux | Absorption):
            with within(f"monitors[{number}]"):
                remedy = 'use a "phasor", a "flux" or an "absorption"'
                refuse("type", monitor.type, f"{_OBLIQUE}, and each frequency takes a run of its own; {remedy}")
