"""Fits measured pulses to what a grid can carry."""

import math

import numpy as np

from parfdtd.constants import C0
from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.time_dispersion import STOPPED, true_frequency
from parfdtd.errors import InputError
from parfdtd.model import Model, Replay
from parfdtd.model.waveforms.formulas import Samples
from parfdtd.schema.units import pretty
from parfdtd.stencils import difference_weights

_MOST_REMOVED = 0.01  # of a pulse, in L2 norm, before the user is warned
_LEAST_BASELINE = 1e-4  # of a pulse's range, that is worth a note


def highest_carried(mesh: Mesh, step: float) -> float:
    """The true frequency above which the step would fold a wave, or no axis lets one through."""
    spacing = min(float(np.diff(line.nodes).max()) for line in mesh.lines)
    if mesh.reach == 1:
        return math.asin(min(1, C0 * step / spacing)) / (math.pi * step)
    in_space = C0 * sum(map(abs, difference_weights(mesh.reach))) / (math.pi * spacing)
    in_time = float(true_frequency(np.array(STOPPED))) / (2 * math.pi * step)
    return min(in_space, in_time)


def limit_samples(model: Model, mesh: Mesh, step: float, diagnostics: Diagnostics) -> Model:
    """An equal model, whose measured pulses hold nothing above `highest_carried`."""
    if not any(isinstance(source.waveform, Samples) for source in model.sources):
        return model
    highest = highest_carried(mesh, step)
    sources = list(model.sources)
    for number, source in enumerate(sources):
        if isinstance(source.waveform, Samples) and not isinstance(source, Replay):
            limited = _limited(model, number, source.waveform, highest, diagnostics)
            sources[number] = source.model_copy(update={"waveform": limited})
    return model.model_copy(update={"sources": tuple(sources)})


def _limited(model: Model, number: int, given: Samples, highest: float, diagnostics: Diagnostics) -> Samples:
    place = f"sources[{number}].waveform"
    name = f"the waveform of {label('sources', number, model.sources[number].name)}"
    pulse = given.pulse
    if highest * (pulse.time[-1] - pulse.time[0]) < 1:
        raise InputError(
            f"{model.place(place)}: it lasts {pretty(np.ptp(pulse.time), 's')}, and this grid carries nothing above"
            f" {pretty(highest, 'Hz')}; check the unit of its time, or refine the grid"
        )
    limited = given.below(highest)
    diagnostics.notes.extend(f"{name} {note}" for note in pulse.record.notes)
    if given.baseline is None and abs(pulse.baseline) > _LEAST_BASELINE * np.ptp(pulse.values):
        diagnostics.notes.append(f"{name} has its baseline of {pulse.baseline:.4g} taken off; baseline = 0 keeps it")
    if (removed := limited.pulse.removed) > _MOST_REMOVED:
        diagnostics.warn(
            "measured pulse filtered",
            place,
            f"{name} loses {100 * removed:.3g}% (in L2 norm) to a filter, since this grid carries nothing above"
            f" {pretty(highest, 'Hz')}; refine the grid",
        )
    peak = pulse.peak_time + given.shift
    if model.time.stop is not None and model.time.stop < peak:
        diagnostics.warn(
            "measured pulse too late",
            place,
            f"{name} peaks at {pretty(peak, 's')}, after the run stops; set peak_at_zero = true, or give a negative"
            " delay",
        )
    return limited
