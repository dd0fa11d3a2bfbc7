"""What a table's columns hold, from their titles."""

import re
import unicodedata
from collections.abc import Sequence

from parfdtd.model.rows import Column
from parfdtd.model.units import quantity

ABSCISSAS = ("frequency", "wavelength", "wavenumber")
PAIRS = (("n", "k"), ("n", "absorption"), ("eps1", "eps2"), ("eps1", "-eps2"), ("eps1", "loss_tangent"))
_UNITS = {"frequency": "Hz", "wavelength": "m", "wavenumber": "1/m", "absorption": "1/m"}
_EXAMPLES = {"frequency": "THz", "wavelength": "um", "wavenumber": "1/cm", "absorption": "1/cm"}
_EPS = "(?:e|ε|eps|epsilon|(?:relative)?permittivity)r?"
# Matched against a title in lower case, with no spaces or brackets.
_TITLES = {
    "frequency": r"f|freq|frequency",
    "wavelength": r"wavelength|wl|lambda|λ",
    "wavenumber": r"wavenumbers?",
    "n": r"n|index|refractiveindexn?|refrindex|indexofrefraction",
    "k": r"k|κ|kappa|extinction(?:coeff(?:icient)?)?k?",
    "absorption": r"α|alpha|(?:power)?abs(?:orption)?(?:coeff(?:icient)?)?(?:α|alpha)?",
    "eps1": rf"{_EPS}(?:'|1|re|real|prime)|(?:re|real){_EPS}|(?:relative)?permittivity|dielectricconstant|dk",
    "eps2": rf"{_EPS}(?:''|2|im|imag|imaginary|doubleprime)|(?:im|imag|imaginary){_EPS}|lossfactor",
    "-eps2": r"-eps2",
    "loss_tangent": r"losstangent|tan(?:δ|d|delta)|df",
}


def _kind(name: str) -> str | None:
    name = re.sub(r"[\s_.,()\[\]]|(?<=.)-", "", re.sub('["”]', "''", re.sub("[′’]", "'", name.lower())))
    return next((kind for kind, pattern in _TITLES.items() if re.fullmatch(pattern, name)), None)


def parse_title(title: str) -> tuple[str | None, str]:
    """The kind of column, and the text of its unit."""
    title = " ".join(unicodedata.normalize("NFKC", title[:100]).replace("−", "-").split())
    if kind := _kind(title):
        return kind, ""
    for gap in reversed(list(re.finditer(r"[\s_/(\[,]", title))):
        if kind := _kind(title[: gap.start()]):
            unit = re.sub("^in ", "", title[gap.end() :].strip(" _/()[]"))
            if kind not in _UNITS and gap[0] == "_":  # such as n_error
                break
            return kind, "" if unit in ("-", "1") else unit
    return None, ""


def _factor(kind: str, unit: str, title: str) -> float:
    if kind not in _UNITS:
        if unit:
            raise ValueError(f"the column {title!r} is unclear, since {kind} has no unit")
        return 1.0
    if not unit:
        raise ValueError(f"the column {title!r} has no unit, such as {_EXAMPLES[kind]}")
    spelled = re.sub(r"(?<=m)\^?[{(]?-1[})]?$", "^-1", unit.replace("CM", "cm"))
    # Only units with no other reading may be in either case: mHz is not MHz.
    spelled = {"hz": "Hz", "khz": "kHz", "ghz": "GHz", "thz": "THz"}.get(spelled.lower(), spelled)
    try:
        return quantity(f"1 {spelled}", _UNITS[kind])
    except ValueError:
        raise ValueError(f"the column {title!r} needs a unit such as {_EXAMPLES[kind]}, not {unit!r}") from None


def identify(titles: Sequence[str]) -> dict[str, Column]:
    """The axis, and then the pair of columns to read. Raises ValueError if that would take a guess."""
    parsed = [parse_title(title) for title in titles]
    kinds = [kind for kind, _ in parsed]
    axis = next((kind for kind in ABSCISSAS if kind in kinds), None)
    pair = next((pair for pair in PAIRS if set(pair) <= set(kinds)), None)
    if not axis or not pair:
        lacking = "n and k, n and absorption, or eps1 and eps2" if axis else "frequency, wavelength or wavenumber"
        raise ValueError(f"the titles {list(titles)[:12]} do not name {lacking}")
    found = {}
    for kind in axis, *pair:
        if kinds.count(kind) > 1:
            raise ValueError(f"{kinds.count(kind)} columns hold {kind}")
        place = kinds.index(kind)
        found[kind] = Column(place, _factor(kind, parsed[place][1], titles[place]))
    return found
