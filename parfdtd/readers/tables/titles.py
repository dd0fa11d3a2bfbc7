"""What a table's column holds, from its title."""

import re
import unicodedata
from typing import NamedTuple

from parfdtd.schema.units import quantity

ABSCISSAS = ("frequency", "wavelength", "wavenumber", "angular_frequency", "energy")
# The unit that each is read in, and an example of another.
_UNITS = {
    "frequency": ("Hz", "THz"),
    "wavelength": ("m", "um"),
    "wavenumber": ("1/m", "1/cm"),
    "angular_frequency": ("Hz", "rad/s"),
    "energy": ("V", "eV"),
    "absorption": ("1/m", "1/cm"),
    "conductivity": ("S/m", "S/m"),
}
_RELATIVE = "(?:rel|relative|complex)?"
_EPS = f"{_RELATIVE}(?:e|ε|eps|epsilon|permittivity|diel(?:ectric)?(?:const|constant|permittivity|function))(?:r|rel)?"
_MU = f"{_RELATIVE}(?:μ|mu|mue|(?:magnetic)?permeability)(?:r|rel)?"
_INDEX = "(?:n|index|(?:ref|refr|refractive|refraction)(?:ind|idx|index)n?|indexofrefraction)"
_TANGENT = "(?:losstan(?:gent)?|(?:loss)?(?:tan|tg)(?:δ|d|delta)|dissipationfactor)"


def _real(symbol: str) -> str:
    return f"(?:{symbol})(?:'r?|1|re|real(?:part)?|p|prime)|(?:re|real(?:part(?:of)?)?)(?:{symbol})'?"


def _imaginary(symbol: str) -> str:
    word = "im|imag(?:inary)?(?:part(?:of)?)?"
    return f"(?:{symbol})(?:''r?|2|i|{word}|pp|doubleprime)|(?:{word})(?:{symbol})(?:'')?"


# Matched against a title in lower case, with no spaces or brackets.
_TITLES = {
    "frequency": "f|freq|frequency|frequencies|frequenz|fréquence",
    "wavelength": "wavelengths?|wl|wvl|lambda|λ",
    "wavenumber": "wavenumbers?",
    "angular_frequency": "ω|omega|angularfrequency",
    "energy": "(?:photon)?energy",
    "n": f"{_INDEX}|n'|n(?:re|real)|(?:re|real)n",
    "k": "k|κ|kappa|ext(?:inction)?(?:coef(?:f|ficient)?|index)?(?:k|κ|kappa)?|n''|n(?:im|imag)|(?:im|imag)n",
    "absorption": "α|alpha|(?:power)?abs(?:orption)?(?:coef(?:f|ficient)?)?(?:α|alpha)?",
    "eps1": f"{_real(_EPS)}|(?!e$){_EPS}(?:{_EPS}'?)?|dk",
    "eps2": f"{_imaginary(_EPS)}|(?:dielectric)?lossfactor(?:{_EPS}'')?|dielectricloss|{_EPS}{_EPS}''",
    "loss_tangent": f"(?:dielectric|electric)?{_TANGENT}(?:e|ε|eps)?|df|{_EPS}''/{_EPS}'",
    "conductivity": "(?:elec|electric|electrical|eff|effective)?(?:cond|conductivity)(?:σ|sigma)?|σ|sigma",
    "mu1": f"{_real(_MU + '|ur?')}|{_MU}(?:{_MU}'?)?|ur",
    "mu2": f"{_imaginary(_MU + '|ur?')}|magneticloss(?:factor)?|{_MU}{_MU}''",
    "magnetic_loss_tangent": f"mag(?:netic)?{_TANGENT}|{_TANGENT}(?:m|u|μ|mu)|(?:{_MU}|u)''/(?:{_MU}|u)'",
}
_SIGNED = ("k", "eps2", "mu2")  # a minus before these says that loss is written as negative
# What may follow the name of a pure number, and cannot be its scale.
_QUALIFIER = re.compile(r"fit|data|meas(?:ured)?|exp|rel(?:ative)?|mean|(?:at )?-?\d+(?:\.\d+)? ?°?[CK]", re.IGNORECASE)
_TRACE = re.compile(r"^(?:tr(?:ace)?\d+)?(?:data|measured)?")  # as a network analyser heads its columns


class Title(NamedTuple):
    text: str
    kind: str | None = None
    unit: str = ""
    sign: int = 1

    @property
    def has_dimension(self) -> bool:
        return self.kind in _UNITS

    @property
    def factor(self) -> float:
        """To the unit that its kind is read in. Raises ValueError if that would take a guess."""
        if self.kind not in _UNITS:
            if self.unit and not _QUALIFIER.fullmatch(self.unit):
                raise ValueError(f"the column {self.text!r} is unclear, since {self.kind} has no unit")
            return self.sign
        wanted, example = _UNITS[self.kind]
        if not self.unit:
            raise ValueError(f"the column {self.text!r} has no unit, such as {example}")
        spelled = re.sub(r"(?<=m)\^?[{(]?-1[})]?$", "^-1", self.unit.replace("CM", "cm"))
        # Only units with no other reading may be in either case: mHz is not MHz.
        cased = {"hz": "Hz", "khz": "kHz", "ghz": "GHz", "thz": "THz", "s/m": "S/m", "nm": "nm", "um": "um"}
        spelled = cased.get(spelled.lower(), re.sub("^M(?i:hz)$", "MHz", spelled))
        if self.kind == "energy":
            spelled = spelled.replace("eV", "V") if spelled.endswith("eV") else "?"
        if self.kind == "angular_frequency":
            spelled = spelled.replace("rad/s", "Hz") if spelled.endswith("rad/s") else "?"
        try:
            return quantity(f"1 {spelled}", wanted)
        except ValueError:
            raise ValueError(f"the column {self.text!r} needs a unit such as {example}, not {self.unit!r}") from None


def _kind(name: str) -> str | None:
    name = re.sub(r"[\s_.,:()\[\]{}]|(?<=.)-", "", re.sub('["”]', "''", re.sub("[′’´`]", "'", name.lower())))
    name = _TRACE.sub("", name)
    kind = next((kind for kind, pattern in _TITLES.items() if re.fullmatch(pattern, name.removeprefix("-"))), None)
    return kind if kind in _SIGNED or not name.startswith("-") else None


def parse_title(text: str) -> Title:
    plain = " ".join(unicodedata.normalize("NFKC", text[:100].replace("´", "'")).replace("−", "-").split())
    sign = -1 if plain.startswith("-") else 1
    if kind := _kind(plain):
        return Title(text, kind, "", sign)
    for gap in reversed(list(re.finditer(r"[\s_/(\[,]", plain))):
        if kind := _kind(plain[: gap.start()]):
            unit = re.sub("^in ", "", plain[gap.end() :].strip(" _/()[]"))
            if kind not in _UNITS and gap[0] == "_":  # such as n_error
                break
            if re.search(r"(?i)(?<![a-z])(?:err|error|std|stdev|sd|unc|uncertainty|min|max)(?![a-z])", unit):
                break
            unit = re.sub("_per_|(?<=S)_(?=c?m$)", "/", unit)
            return Title(text, kind, "" if unit.lower() in ("-", "1", "a.u.", "unitless") else unit, sign)
    return Title(text)
