"""The built-in materials, as the keys of a material."""

import math
from typing import Any

from parfdtd.constants import C0
from parfdtd.materials.soils import SOILS
from parfdtd.materials.tissues import TISSUES

_THESIS = (
    "Bui, Propagation of Transients in Dispersive Dielectric Media (thesis, 1990), {}. The band is nominal: it"
    " spans the thesis's pulses, and one pole does not follow real tissue, for which there are the gabriel entries"
)
_STUCHLY = _THESIS.format("section 3.2.4")


def _tissue(static: float, limit: float, tau: float, source: str = _STUCHLY, lowest: float = 1e4) -> dict[str, Any]:
    debye = [{"delta": static - limit, "tau": tau}]
    return {"permittivity": limit, "debye": debye, "band": (lowest, 1e9), "source": source}


def _water(kelvin: float) -> dict[str, Any]:
    theta = 1 - 300 / kelvin
    static, limit = 77.66 - 103.3 * theta, 3.52 + 7.52 * theta
    middle, tau = 0.0671 * static, 1 / (2e9 * math.pi * (20.2 + 146.4 * theta + 316 * theta**2))
    return {
        "permittivity": limit,
        "debye": [{"delta": static - middle, "tau": tau}, {"delta": middle - limit, "tau": tau / 39.8}],
        "band": (1e9, 1e12),
        "source": f"Pure water at {kelvin - 273.15:.0f} °C. Liebe, Hufford and Manabe, A model for the complex"
        " permittivity of water at frequencies below 1 THz (1991), as coded in Mätzler's epswater.m",
    }


def _plastic(n: float, absorption: float, index_source: str) -> dict[str, Any]:
    """One Debye pole at 2 THz that gives this n, and this power absorption in 1/cm, at 1 THz."""
    permittivity = (n - 1j * 100 * absorption * C0 / (4e12 * math.pi)) ** 2
    loss = -permittivity.imag
    return {
        "permittivity": permittivity.real - 2 * loss,
        "debye": [{"delta": 2.5 * loss, "tau": 1 / (4e12 * math.pi)}],
        "band": (1e11, 2e12),
        "source": f"n = {n} at 1 THz ({index_source}). The absorption of {absorption}/cm there, its rise with"
        " frequency and the band are nominal, not confirmed; fit your own sample for results that depend on them",
    }


_GUIDE = "Sinoptix, THz materials: a complete guide"

LIBRARY = {
    "skin": _tissue(700, 41.7, 1 / 6.67e8),
    "fat": _tissue(46.9, 5.51, 1 / 5.55e8),
    "muscle": _tissue(6.15e5, 1032, 1 / 22.353e3),
    "muscle_lin": _tissue(
        2.55e6, 2e5, 12.5e-6, _THESIS.format("after Lin, with chapter 4's τ = 12.5 µs and not section 3.2.2's ω₀"), 1e2
    ),
    "water": _water(293.15),
    "hdpe": _plastic(1.53, 0.3, f"nominal; {_GUIDE}, has 1.52 for polyethylene"),
    "pmma": _plastic(1.6, 11, "nominal"),
    "ptfe": _plastic(1.43, 0.6, _GUIDE),
    **SOILS,
    **TISSUES,
}

# The real tissue that each of Bui's single poles stands for.
REAL_TISSUE = {"skin": "gabriel.skin", "fat": "gabriel.fat", "muscle": "gabriel.muscle", "muscle_lin": "gabriel.muscle"}
