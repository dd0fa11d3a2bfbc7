"""Whether each material in use holds at the frequencies that the run needs."""

from parfdtd.discretize.remarks import Remarks
from parfdtd.discretize.solids import Scene
from parfdtd.model import Model
from parfdtd.model.units import pretty

_SLACK = 1e-6


def remark_on_materials(model: Model, scene: Scene, remarks: Remarks) -> None:
    for number in scene.ingredients:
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
    lows, highs = zip(*(source.waveform.rich_band for source in model.sources), strict=True)
    return "sources carry", min(lows), max(highs)
