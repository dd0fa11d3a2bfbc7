"""Whether each material in use holds at the frequencies that the run needs."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from parfdtd.constants import EPS0
from parfdtd.diagnostics import Diagnostics
from parfdtd.geometry.solids import Scene
from parfdtd.materials.fitting.forms import cole_cole_permittivity
from parfdtd.materials.fitting.spectrum import parts
from parfdtd.materials.library import REAL_TISSUE
from parfdtd.materials.tissues import MEASURED_BAND, TISSUES
from parfdtd.model import Material, Model
from parfdtd.schema.units import pretty

_SLACK = 1e-6
_SPREAD = 1.25  # samples of one real tissue may differ by about this factor


class _Need(NamedTuple):
    """The frequencies, in hertz, at which materials must hold."""

    who: str  # the words for what needs them
    low: float
    high: float


def check_materials(model: Model, scene: Scene, diagnostics: Diagnostics, hidden: Iterable[str] = ()) -> None:
    """The `hidden` materials are in use, though no solid is filled with them."""
    used = [getattr(scene.materials[number], "names", [scene.names[number]]) for number in scene.ingredients]
    for name in dict.fromkeys([*(name for names in used for name in names), *hidden]):
        material = model.material(name)
        if material is None or (material.band is None and name not in model.materials):
            continue
        place = f"materials.{name}"
        fit = model.material_fit(name)
        diagnostics.notes.extend(f"{name!r} {note}" for note in fit.notes)
        for warning in fit.warnings:
            diagnostics.warn("fit of a material", place, f"{name!r} {warning}")
        if not material.band:
            continue
        need = _needed(model)
        entry = model.materials[name].library if name in model.materials else name
        if text := _outside_band(material.band, entry, need):
            diagnostics.warn("outside a material's band", place, f"{name!r} {text}")
        if entry in REAL_TISSUE and (text := _unlike_tissue(material, entry, need)):
            diagnostics.warn("not real tissue", place, f"{name!r} {text}")


def _outside_band(band: tuple[float, ...], entry: str | None, need: _Need) -> str | None:
    """A warning, if it is needed beyond its band. `entry` is its name in the library."""
    remedy = "keep within its band, or give data that cover those frequencies"
    if entry in TISSUES and _leaves(MEASURED_BAND, need):
        band = MEASURED_BAND
    elif entry in TISSUES:
        remedy = f'give library = "{entry}" a band that covers them, or use a wider pulse'
    if not _leaves(band, need):
        return None
    return f"is valid from {_span(*band)}, but the {need.who} {_span(need.low, need.high)}; {remedy}"


def _leaves(band: tuple[float, ...], need: _Need) -> bool:
    return need.low < band[0] * (1 - _SLACK) or need.high > band[1] * (1 + _SLACK)


def _unlike_tissue(material: Material, entry: str, need: _Need) -> str | None:
    """A warning, if one of Bui's poles is far from Gabriel's tissue anywhere in a band."""
    low, high = np.clip([need.low, need.high], *MEASURED_BAND)
    frequency = np.geomspace(low, high, 50)
    own = material.complex_permittivity(frequency)
    real = cole_cole_permittivity(TISSUES[REAL_TISSUE[entry]], frequency)
    factors = abs(np.log(parts(own) / parts(real))).max(axis=0)
    worst = int(np.argmax(factors))
    if factors[worst] < math.log(_SPREAD):
        return None

    def values(permittivity: np.ndarray) -> str:
        conductivity = -2 * math.pi * frequency[worst] * EPS0 * permittivity[worst].imag
        return f"ε′ = {permittivity[worst].real:.4g} and σ = {conductivity:.3g} S/m"

    return (
        f"is Bui's single pole, and not real tissue: at {pretty(frequency[worst], 'Hz')} it has {values(own)}, against"
        f' {values(real)} after Gabriel; for real tissue and for SAR, use "{REAL_TISSUE[entry]}"'
    )


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys([pretty(low, "Hz"), pretty(high, "Hz")]))


def _needed(model: Model) -> _Need:
    asked = [getattr(monitor, "frequencies", None) or () for monitor in model.monitors]
    if asked and all(asked):
        return _Need("monitors ask for", min(map(min, asked)), max(map(max, asked)))
    lows, highs = zip(*(source.waveform.rich_band for source in model.sources), strict=True)
    return _Need("sources carry", min(lows), max(highs))


def needed_frequencies(model: Model) -> np.ndarray:
    """Those that the monitors ask for; or if any is in time, a sample of those at which the sources are strong."""
    asked = [getattr(monitor, "frequencies", None) or () for monitor in model.monitors]
    return np.unique(np.concatenate(asked)) if asked and all(asked) else np.linspace(*_needed(model)[1:], 17)
