"""The forms in which a material may be given: which keys go together, and the plain keys that each form comes to."""

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from parfdtd.constants import EPS0
from parfdtd.model.base import Misplaced, refuse
from parfdtd.model.fitting.matching import match
from parfdtd.model.fitting.search import find_poles
from parfdtd.model.fitting.spectrum import Spectrum
from parfdtd.model.fitting.table import read_table
from parfdtd.model.library import LIBRARY
from parfdtd.model.units import pretty

if TYPE_CHECKING:
    from parfdtd.model.materials import Material

TOLERANCE = 0.01
_MANY = 4  # resonances
_NARROW = 1.05  # the band of a value at one frequency reaches this factor to either side

_MAGNETIC = ("magnetic_debye", "magnetic_lorentz", "magnetic_drude")
_POLES = ("debye", "lorentz", "drude", *_MAGNETIC)
_ALWAYS = ("density", "band", "source")
_PLAIN = ("permittivity", "permeability", "conductivity", *_POLES, *_ALWAYS)
_FORMS = {
    "library": ("conductivity", *_ALWAYS),
    "table": ("columns", "tolerance", "permeability", *_MAGNETIC, *_ALWAYS),
    "cole_cole": ("tolerance", *_PLAIN),
    "frequency": ("loss_tangent", "permittivity", "permeability", "conductivity", *_ALWAYS),
}
_NEEDS = {"loss_tangent": "the frequency at which it holds", "columns": "a table", "tolerance": "a table or cole_cole"}


@dataclass(frozen=True, eq=False)
class Outcome:
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    error: float = 0.0  # the largest, relative to |ε|
    loss_error: float = 0.0  # the largest in ε″, relative to ε″
    data: Spectrum | None = None  # what was fitted


def check_form(material: "Material") -> str | None:
    """The key that marks its form, or None if it is plain already."""
    given = material.given
    form = next((key for key in _FORMS if key in given), None)
    for key, value in given.items():
        if form and key not in (form, *_FORMS[form]):
            refuse(key, value, f"it does not go with {form}; remove one of the two")
        if not form and key in _NEEDS:
            refuse(key, value, f"it needs {_NEEDS[key]}; add that, or remove it")
    for key in "permittivity", "permeability":
        value = getattr(material, key)
        if form == "frequency":
            if value == 0:
                refuse(key, value, "no wave travels in it; give a small value instead")
        elif isinstance(value, complex):
            remedy = f"with {form} it must be real" if form else "add the frequency at which it holds"
            refuse(key, value, f"a complex value holds at one frequency only; {remedy}")
        elif value < 1:
            remedy = "give the relative value, at least 1; with poles it is the high-frequency limit"
            refuse(key, value, f"{remedy}. A lower value needs the frequency at which it holds")
    if material.loss_tangent is not None and (material.permittivity.imag or material.permittivity.real < 0):
        refuse("loss_tangent", material.loss_tangent, "it needs a real, positive permittivity; give the loss one way")
    if form == "cole_cole" and not material.band:
        raise Misplaced('band is missing; add the frequencies to fit cole_cole over, like ["1 MHz", "10 GHz"]')
    return form


def resolve(material: "Material") -> tuple[dict[str, Any], Outcome]:
    """The keys of the same material in real constants and poles."""
    keys = {key: value for key, value in material.given.items() if key in _PLAIN}
    if material.library:
        keys = LIBRARY[material.library] | keys
        return keys, Outcome((f"is the library's {material.library}: {keys['source']}",))
    if material.frequency:
        return _at_one_frequency(material, material.frequency, keys)
    if material.table:
        data = read_table(material.table, material.columns, material.band)
        keys = {"source": f"Fitted to {os.path.basename(material.table)}"} | keys
    else:
        data = _cole_cole(material)
        keys = {"source": "Fitted to Cole-Cole parameters"} | keys
    tolerance = material.tolerance or TOLERANCE
    found, fitted = find_poles(data, tolerance, resonant=bool(material.table))
    keys |= {key: (*keys.get(key, ()), *value) if key in _POLES else value for key, value in found.items()}
    keys["band"] = data.band
    poles = _count(keys)
    if len(found.get("lorentz", ())) > _MANY:
        poles += " (if these follow a measurement's ripple, a looser tolerance will need fewer)"
    return keys, _judge(data, fitted, tolerance, poles)


def _at_one_frequency(material: "Material", frequency: float, keys: dict[str, Any]) -> tuple[dict[str, Any], Outcome]:
    permittivity = material.permittivity * (1 - 1j * (material.loss_tangent or 0))
    electric = match(permittivity, frequency, magnetic=False)
    keys |= electric | match(material.permeability, frequency, magnetic=True)
    keys["conductivity"] = material.conductivity + electric.get("conductivity", 0)
    at = pretty(frequency, "Hz")
    keys = {"band": (frequency / _NARROW, frequency * _NARROW), "source": f"Values given at {at}"} | keys
    data = Spectrum.exact(np.array([frequency]), permittivity + _conduction(material, np.array([frequency])))
    return keys, Outcome((f"is matched exactly at {at} by {_count(keys)}",), data=data)


def _conduction(material: "Material", frequency: np.ndarray) -> np.ndarray:
    return material.conductivity / (2j * math.pi * EPS0 * frequency)


def _cole_cole(material: "Material") -> Spectrum:
    assert material.band
    low, high = material.band
    frequency = np.geomspace(low, high, int(np.clip(24 * math.log10(high / low), 50, 300)))
    terms = sum(term.susceptibility(frequency) for term in material.cole_cole)
    return Spectrum.exact(frequency, material.permittivity + _conduction(material, frequency) + terms)


def _count(keys: dict[str, Any]) -> str:
    counts = {key: len(keys.get(key, ())) for key in _POLES}
    names = {key: key.replace("_", " ").title().replace("Magnetic", "magnetic") for key in _POLES}
    parts = [f"{count} {names[key]} pole{'s' * (count > 1)}" for key, count in counts.items() if count]
    *others, last = parts + ["conductivity"] * bool(keys.get("conductivity")) or ["a constant"]
    return f"{', '.join(others)} and {last}" if others else last


def _judge(data: Spectrum, fitted: np.ndarray, tolerance: float, poles: str) -> Outcome:
    error, loss_error = data.errors(fitted)
    span = " to ".join(pretty(end, "Hz") for end in data.band)
    errors = f"the largest error is {100 * error:.3g}% in ε and {100 * loss_error:.3g}% in its loss"
    note = f"is fitted from {span} by {poles}"
    if data.misfit(fitted, tolerance) <= 1:
        if max(error, loss_error) > tolerance:
            size, loss = data.rms_errors(fitted)
            errors = f"it is within the table's scatter, with an RMS error of {100 * size:.3g}% in ε"
            errors += f" and {100 * loss:.3g}% in its loss"
        return Outcome((f"{note}; {errors}",), (), error, loss_error, data)
    worst = data.frequency[np.argmax(abs(data.excess(fitted, tolerance)).max(axis=0))]
    warning = (
        f"misses its tolerance of {100 * tolerance:.3g}%, most of all at {pretty(worst, 'Hz')}: {errors};"
        " narrow the band, check the data, or raise the tolerance"
    )
    return Outcome((note,), (warning,), error, loss_error, data)
