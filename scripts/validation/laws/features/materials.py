"""Materials. Their poles lie in or near the sources' band, and no permittivity or permeability passes `CONTRAST`."""

import math

from validation.laws.drawing import Draft, feature
from validation.laws.scene import FREQUENCY, Keys

CONTRAST = 25  # at a resonance: a delta of 2 times a Q of 10, on a constant of 3


def _debye(draft: Draft) -> list[Keys]:
    return [{"delta": draft.number(0.5, 4), "tau": draft.number(0.2, 3) / (2 * math.pi * FREQUENCY)}]


def _lorentz(draft: Draft) -> list[Keys]:
    resonance = FREQUENCY * draft.number(0.7, 2.5)
    return [{"delta": draft.number(0.3, 2), "frequency": resonance, "damping": resonance * draft.number(0.1, 0.6)}]


def _drude(draft: Draft) -> list[Keys]:
    return [{"plasma_frequency": FREQUENCY * draft.number(0.4, 2), "damping": FREQUENCY * draft.number(0.1, 0.6)}]


@feature("materials")
def dielectric(draft: Draft) -> Keys:
    return {"permittivity": draft.number(1.2, 9)}


@feature("materials")
def lossy(draft: Draft) -> Keys:
    permittivity = draft.pick([1, draft.number(1.2, 6)])
    return {"permittivity": permittivity, "conductivity": draft.number(0.05, 5), "density": draft.number(900, 1900)}


@feature("materials")
def debye(draft: Draft) -> Keys:
    return {"permittivity": draft.number(1, 4), "debye": _debye(draft), "conductivity": draft.pick([0, 0.3])}


@feature("materials")
def lorentz(draft: Draft) -> Keys:
    return {"permittivity": draft.number(1, 3), "lorentz": _lorentz(draft)}


@feature("materials")
def plasma(draft: Draft) -> Keys:
    return {"drude": _drude(draft)}


@feature("materials")
def magnetic(draft: Draft) -> Keys:
    return {"permittivity": draft.pick([1, draft.number(1.2, 3)]), "permeability": draft.number(1.2, 4)}


@feature("materials")
def magnetic_poles(draft: Draft) -> Keys:
    key, poles = draft.pick([("magnetic_debye", _debye), ("magnetic_lorentz", _lorentz), ("magnetic_drude", _drude)])
    return {"permittivity": draft.number(1, 3), "debye": _debye(draft), key: poles(draft)}


@feature("materials")
def negative_index(draft: Draft) -> Keys:
    return {"drude": _drude(draft), "magnetic_drude": _drude(draft)}
