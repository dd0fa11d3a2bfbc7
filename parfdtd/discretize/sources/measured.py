"""Fits measured pulses to what a grid can carry."""

import math

import numpy as np

from parfdtd.constants import C0
from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.errors import InputError
from parfdtd.model import Model
from parfdtd.model.waveforms.formulas import Samples
from parfdtd.schema.units import pretty

_MOST_REMOVED = 0.01


def limit_samples(model: Model, mesh: Mesh, step: float, diagnostics: Diagnostics) -> Model:
    """An equal model, whose measured pulses hold nothing that the step would fold or that no axis lets through."""
    spacing = min(float(np.diff(line.nodes).max()) for line in mesh.lines)
    highest = math.asin(min(1, C0 * step / spacing)) / (math.pi * step)
    sources = list(model.sources)
    for number, source in enumerate(sources):
        if not isinstance(given := source.waveform, Samples):
            continue
        name, pulse = f"the waveform of {label('sources', number, source.name)}", given.pulse
        if highest * (pulse.time[-1] - pulse.time[0]) < 1:
            raise InputError(
                f"{model.place(f'sources[{number}].waveform')}: it lasts {pretty(np.ptp(pulse.time), 's')}, and this"
                f" grid carries nothing above {pretty(highest, 'Hz')}; check the unit of its time, or refine the grid"
            )
        waveform = given.below(highest)
        sources[number] = source.model_copy(update={"waveform": waveform})
        diagnostics.notes.extend(f"{name} {note}" for note in pulse.record.notes)
        if given.baseline is None and abs(pulse.baseline) > 1e-4 * np.ptp(pulse.values):
            diagnostics.notes.append(
                f"{name} has its baseline of {pulse.baseline:.4g} taken off; baseline = 0 keeps it"
            )
        if (removed := waveform.pulse.removed) > _MOST_REMOVED:
            diagnostics.warnings.append(
                f"{name} loses {100 * removed:.3g}% (in L2 norm) to a filter, since this grid carries nothing above"
                f" {pretty(highest, 'Hz')}; refine the grid"
            )
        peak, remedy = pulse.peak_time + given.shift, "set peak_at_zero = true, or give a negative delay"
        if model.time.stop is not None and model.time.stop < peak:
            diagnostics.warnings.append(f"{name} peaks at {pretty(peak, 's')}, after the run stops; {remedy}")
    if all(new is old for new, old in zip(sources, model.sources, strict=True)):
        return model
    return model.model_copy(update={"sources": tuple(sources)})
