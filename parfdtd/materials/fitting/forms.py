"""The forms in which a material may be given: which keys go together, and the plain keys that each form comes to.

A material is here the keys that differ from their defaults.
"""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np

from parfdtd.constants import EPS0
from parfdtd.materials.fitting.matching import match
from parfdtd.materials.fitting.measured import measured_spectrum
from parfdtd.materials.fitting.quality import POLES, FitQuality, count_poles, judge
from parfdtd.materials.fitting.search import find_poles
from parfdtd.materials.fitting.spectrum import Spectrum
from parfdtd.materials.library import LIBRARY
from parfdtd.materials.poles import ColeCole
from parfdtd.materials.soils import soil_keys
from parfdtd.materials.tissues import TISSUES
from parfdtd.readers.tables.table import read_table
from parfdtd.schema.base import Misplaced, refuse
from parfdtd.schema.units import pretty

Keys = dict[str, Any]

TOLERANCE = 0.01
_NARROW = 1.05  # the band of a value at one frequency reaches this factor to either side

_ELECTRIC = ("permittivity", "conductivity", "debye", "lorentz", "drude")
_MAGNETIC = ("permeability", "magnetic_debye", "magnetic_lorentz", "magnetic_drude")
_ALWAYS = ("density", "band", "source")
_PLAIN = (*_ELECTRIC, *_MAGNETIC, *_ALWAYS)
_FORMS = {
    "library": ("conductivity", "tolerance", *_ALWAYS),
    "soil": ("conductivity", *_ALWAYS),
    "table": ("columns", "where", "tolerance", *_PLAIN),
    "cole_cole": ("tolerance", *_PLAIN),
    "frequency": ("loss_tangent", "permittivity", "permeability", "conductivity", *_ALWAYS),
}
_NEEDS = {
    "loss_tangent": "the frequency at which it holds",
    "columns": "a table",
    "where": "a table",
    "tolerance": "a table or cole_cole",
}


def check_form(given: Keys) -> str | None:
    """The key that marks its form, or None if it is plain already."""
    form = next((key for key in _FORMS if key in given), None)
    for key, value in given.items():
        if form and key not in (form, *_FORMS[form]):
            refuse(key, value, f"it does not go with {form}; remove one of the two")
        if not form and key in _NEEDS:
            refuse(key, value, f"it needs {_NEEDS[key]}; add that, or remove it")
    if form == "library" and "tolerance" in given and given["library"] not in TISSUES:
        refuse("tolerance", given["tolerance"], f"the library's {given['library']} is not fitted; remove it")
    for key in "permittivity", "permeability":
        value = given.get(key, 1.0)
        if form == "frequency":
            if value == 0:
                refuse(key, value, "no wave travels in it; give a small value instead")
        elif isinstance(value, complex):
            remedy = f"with {form} it must be real" if form else "add the frequency at which it holds"
            refuse(key, value, f"a complex value holds at one frequency only; {remedy}")
        elif value < 1:
            remedy = "give the relative value, at least 1; with poles it is the high-frequency limit"
            refuse(key, value, f"{remedy}. A lower value needs the frequency at which it holds")
    permittivity = given.get("permittivity", 1.0)
    if "loss_tangent" in given and (permittivity.imag or permittivity.real < 0):
        refuse("loss_tangent", given["loss_tangent"], "it needs a real, positive permittivity; give the loss one way")
    if form == "cole_cole" and "band" not in given:
        raise Misplaced('band is missing; add the frequencies to fit cole_cole over, like ["1 MHz", "10 GHz"]')
    return form


def resolve(given: Keys) -> tuple[Keys, FitQuality]:
    """The keys of the same material in real constants and poles."""
    if name := given.get("library"):
        given = LIBRARY[name] | given
        keys, quality = _from_cole_cole(given) if "cole_cole" in given else (_plain(given), FitQuality())
        return keys, replace(quality, notes=(f"is the library's {name}: {keys['source']}", *quality.notes))
    if "soil" in given:
        keys, warnings = soil_keys(given["soil"])
        return keys | _plain(given), FitQuality(warnings=() if "conductivity" in given else warnings)
    if "frequency" in given:
        return _at_one_frequency(given)
    return _from_table(given) if "table" in given else _from_cole_cole(given)


def _plain(given: Keys) -> Keys:
    return {key: value for key, value in given.items() if key in _PLAIN}


def _at_one_frequency(given: Keys) -> tuple[Keys, FitQuality]:
    frequency, conductivity = given["frequency"], given.get("conductivity", 0.0)
    permittivity = given.get("permittivity", 1.0) * (1 - 1j * given.get("loss_tangent", 0))
    electric = match(permittivity, frequency, magnetic=False)
    keys = _plain(given) | electric | match(given.get("permeability", 1.0), frequency, magnetic=True)
    keys["conductivity"] = conductivity + electric.get("conductivity", 0)
    at = pretty(frequency, "Hz")
    keys = {"band": (frequency / _NARROW, frequency * _NARROW), "source": f"Values given at {at}"} | keys
    data = Spectrum.exact(np.array([frequency]), permittivity + _conduction(conductivity, np.array([frequency])))
    return keys, FitQuality((f"is matched exactly at {at} by {count_poles(keys)}",), data=data)


def _conduction(conductivity: float, frequency: np.ndarray) -> np.ndarray:
    return conductivity / (2j * math.pi * EPS0 * frequency)


def cole_cole_permittivity(given: Keys, frequency: np.ndarray) -> np.ndarray:
    """Exact, with conduction."""
    terms = sum(ColeCole.model_validate(term).susceptibility(frequency) for term in given["cole_cole"])
    return given.get("permittivity", 1.0) + _conduction(given.get("conductivity", 0.0), frequency) + terms


def _from_cole_cole(given: Keys) -> tuple[Keys, FitQuality]:
    low, high = given["band"]
    frequency = np.geomspace(low, high, int(np.clip(24 * math.log10(high / low), 50, 300)))
    data = Spectrum.exact(frequency, cole_cole_permittivity(given, frequency))
    tolerance = given.get("tolerance", TOLERANCE)
    found, fitted = find_poles(data, tolerance, resonant=False)
    keys = {"source": "Fitted to Cole-Cole parameters"} | _plain(given)
    keys |= {key: (*keys.get(key, ()), *value) if key in POLES else value for key, value in found.items()}
    keys["band"] = data.band
    return keys, judge(data, fitted, tolerance, keys, "ε")


def _from_table(given: Keys) -> tuple[Keys, FitQuality]:
    table = read_table(given["table"], given.get("columns"), given.get("band"), given.get("where", {}))
    tolerance = given.get("tolerance", TOLERANCE)
    warnings = table.messages.warnings
    keys = {"source": f"Fitted to {os.path.basename(given['table'])}"} | _plain(given) | {"band": table.band}
    electric, magnetic = FitQuality(), FitQuality()
    stated = [key for key in _ELECTRIC if key in given]
    if table.permittivity:
        for key in stated:
            refuse(key, given[key], "it does not go with a table that gives the permittivity; remove one of the two")
        data = measured_spectrum(table, table.permittivity, tolerance)
        found, fitted = find_poles(data, tolerance, resonant=True)
        keys |= found
        electric = judge(data, fitted, tolerance, found, "ε")
    elif not stated:
        warnings.append("has a table of permeability alone, so its permittivity is 1; give permittivity beside it")

    stated = [key for key in _MAGNETIC if key in given]
    if table.permeability and stated:
        warnings.append(
            f"does not use its table's permeability, since {stated[0]} is given; remove that key, or call those"
            ' columns "skip" in columns'
        )
    elif table.permeability:
        data = measured_spectrum(table, table.permeability, tolerance)
        found, fitted = find_poles(data, tolerance, resonant=True, conducting=False)
        found = {"permeability": found["permittivity"]} | {f"magnetic_{k}": found[k] for k in POLES if k in found}
        keys |= found
        magnetic = judge(data, fitted, tolerance, found, "μ")
    return keys, FitQuality(
        notes=(*electric.notes, *magnetic.notes, *dict.fromkeys(table.messages.notes)),
        warnings=(*dict.fromkeys(warnings), *electric.warnings, *magnetic.warnings),
        error=max(electric.error, magnetic.error),
        loss_error=max(electric.loss_error, magnetic.loss_error),
        data=electric.data,
        magnetic_data=magnetic.data,
    )
