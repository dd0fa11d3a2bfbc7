"""Whether each material in use holds at the frequencies that the run needs."""

import numpy as np

from parfdtd.discretize.remarks import Remarks
from parfdtd.discretize.solids import Scene
from parfdtd.model import Model
from parfdtd.model.units import pretty
from parfdtd.model.waveforms import Waveform

_RICH = 0.1
_SLACK = 1e-6


def remark_on_materials(model: Model, scene: Scene, remarks: Remarks) -> None:
    for number in np.unique(scene.filling):
        name, material = scene.names[number], scene.materials[number]
        if material is None or (material.band is None and name not in model.materials):
            continue
        fit = model.material_fit(name)
        remarks.notes.extend(f"{name!r} {note}" for note in fit.notes)
        remarks.warnings.extend(f"{name!r} {warning}" for warning in fit.warnings)
        if material.band:
            who, low, high = _needed(model)
            if low < material.band[0] * (1 - _SLACK) or high > material.band[1] * (1 + _SLACK):
                remarks.warnings.append(
                    f"{name!r} is valid from {_span(*material.band)}, but the {who} {_span(low, high)}; keep within"
                    " its band, or give data that cover those frequencies"
                )


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys([pretty(low, "Hz"), pretty(high, "Hz")]))


def _needed(model: Model) -> tuple[str, float, float]:
    asked = [getattr(monitor, "frequencies", None) or () for monitor in model.monitors]
    if asked and all(asked):
        return "monitors ask for", min(map(min, asked)), max(map(max, asked))
    lows, highs = zip(*(_rich_band(source.waveform) for source in model.sources), strict=True)
    return "sources carry", min(lows), max(highs)


def _rich_band(waveform: Waveform) -> tuple[float, float]:
    """A pulse that is rich down to zero is taken to start at a tenth of its top."""
    top = waveform.top_frequency
    carrier = getattr(waveform, "frequency", None) or top
    # The second range finds a band too narrow for the first.
    frequency = np.append(top * np.geomspace(1e-4, 10, 4001), carrier + (top - carrier) * np.linspace(-1, 1, 401))
    frequency = np.unique(frequency[frequency >= 1e-4 * top])
    rich = frequency[waveform.richness(frequency) > _RICH]
    return rich[-1] / 10 if rich[0] == frequency[0] else rich[0], rich[-1]
