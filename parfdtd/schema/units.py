"""Quantities: a bare number is SI, and a string may carry a unit."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

MOST_IN_A_LIST = 1_000_000
LARGEST = 1e30  # so that products of a few quantities stay finite

# Only the units that make sense here: pint's full registry takes longer to load than a small model takes to run.
_DEFINITIONS = """
atto- = 1e-18 = a-; femto- = 1e-15 = f-; pico- = 1e-12 = p-; nano- = 1e-9 = n-; micro- = 1e-6 = μ- = u-
milli- = 1e-3 = m-; centi- = 1e-2 = c-; deci- = 1e-1 = d-; kilo- = 1e3 = k-; mega- = 1e6 = M-; giga- = 1e9 = G-
tera- = 1e12 = T-; peta- = 1e15 = P-
meter = [length] = m = metre; second = [time] = s = sec; ampere = [current] = A = amp; gram = [mass] = g
degree = [angle] = deg; radian = 57.295779513082320877 * degree = rad
micron = micrometer; inch = 0.0254 * meter = in = inches; foot = 12 * inch = ft = feet; mil = inch / 1000
minute = 60 * second = min; hour = 60 * minute = h; hertz = 1 / second = Hz
volt = kilogram * meter ** 2 / second ** 3 / ampere = V; siemens = ampere / volt = S = mho; ohm = volt / ampere = Ω
watt = volt * ampere = W
"""
# Most quantities are the wanted unit with a prefix, like mm or GHz, and are read without the time to import pint.
_PREFIXES = {"": 0, "a": -18, "f": -15, "p": -12, "n": -9, "μ": -6, "u": -6, "m": -3, "c": -2, "d": -1}
_PREFIXES |= {"k": 3, "M": 6, "G": 9, "T": 12, "P": 15}
_PREFIXABLE = ("m", "s", "Hz", "deg", "A", "A*m", "A/m", "V/m", "S/m")
_PREFIXED = {(prefix + unit, unit): Decimal(10) ** n for unit in _PREFIXABLE for prefix, n in _PREFIXES.items()}
_KINDS = {"m": 'a length, like "2 mm"', "s": 'a time, like "2 ns"', "Hz": 'a frequency, like "2 GHz"'}
_KINDS |= {"kg": 'a mass, like "10 g"', "W": 'a power, like "1 W"'}
_NUMBER = re.compile(r"\s*([+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?|inf(?:inity)?\b))\s*(.*?)\s*", re.DOTALL)
_FACTOR = r"[^\W\d_]{1,16}(?:(?:\^|\*\*)-?\d)?"
_UNIT = re.compile(rf"(?:1? ?/ ?)?{_FACTOR}(?: ?[*/ ] ?{_FACTOR}){{0,3}}")


@cache
def _registry() -> Any:
    import pint

    lines = [line.strip() for line in re.split("[;\n]", _DEFINITIONS)]
    return pint.UnitRegistry(lines, non_int_type=Decimal)  # type: ignore[arg-type]


def _factor(given: str, wanted: str) -> Decimal | None:
    return _PREFIXED.get((given, wanted)) or _factor_by_pint(given, wanted)


@cache
def _factor_by_pint(given: str, wanted: str) -> Decimal | None:
    if not _UNIT.fullmatch(given):
        return None
    import pint

    try:
        return Decimal(_registry().Quantity(Decimal(1), re.sub("^/", "1/", given)).to(wanted).magnitude)
    except (pint.PintError, ValueError, TypeError, AttributeError):
        return None


def _unit_remedy(given: str, wanted: str) -> str:
    if not wanted:
        return "give a number with no unit"
    kind = _KINDS.get(wanted, "a unit that does")
    alike = [name for name, unit in _PREFIXED if unit == wanted and name.lower() == given.lower()]
    alike.sort(key=lambda name: name[0].isupper() != (wanted == "Hz"))
    remedy = f"letter case matters, so did you mean {alike[0]!r}?" if alike else f"give {kind}"
    return f"{given!r} does not convert to {wanted}; {remedy}"


def _from_text(text: str, unit: str) -> float:
    text = re.sub("[⁺⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text[:200])  # or 10⁹ would become 109
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("·", "*").replace("°", "deg")
    match = _NUMBER.fullmatch(text)
    if not match or re.match(r"(?!1 ?/)[,.\d]", match[2]):
        raise ValueError("write a number with a decimal point" + (f' and a unit, like "1.5 {unit}"' if unit else ""))
    if re.match(r"\^|\*\*|[×x*] ?10", match[2]):
        raise ValueError("write the number with an e for its power of ten, like 1.5e-3")
    factor = _factor(match[2], unit or "dimensionless") if match[2] else Decimal(1)
    if factor is None:
        raise ValueError(_unit_remedy(match[2], unit))
    return float(Decimal(match[1]) * factor)


def quantity(value: Any, unit: str = "", *, infinite: bool = False) -> float:
    """The value in `unit`, which is SI or degrees."""
    if type(value) is float and abs(value) <= LARGEST:
        return value
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        value = f"{value:~C}"
    if isinstance(value, str):
        number = _from_text(value, unit)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(max(-1e300, min(1e300, value)) if isinstance(value, int) else value)
    else:
        raise ValueError("give a number" + (f', or a string like "1.5 {unit}"' if unit else ""))
    if not (abs(number) <= LARGEST or (infinite and math.isinf(number))):
        raise ValueError(f"give a finite number, at most {LARGEST:g} in size")
    return number


def _positive(value: float) -> float:
    if value < 1 / LARGEST:
        raise ValueError("it must be greater than zero" if value <= 0 else f"it must be at least {1 / LARGEST:g}")
    return value


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError("it must not be negative")
    return value


def whole(value: Any, least: int = 1, most: int = 10**12) -> int:
    number: Any = value if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    if not least <= number <= most or number % 1:
        raise ValueError(f"give a whole number from {least} to {most:,}")
    return int(number)


def counted(least: int = 1, most: int = 10**12) -> BeforeValidator:
    return BeforeValidator(lambda value: whole(value, least, most))


def listed(value: Any) -> Any:
    """A lone value stands for a list of one."""
    if isinstance(value, np.ndarray):
        return np.atleast_1d(value).tolist()
    return value if isinstance(value, list | tuple | range) else [value]


def expand_range(value: Any, unit: str) -> Any:
    """A list, from a list, a lone value or `{start, stop, count}`."""
    if isinstance(value, dict):
        if set(value) != {"start", "stop", "count"}:
            raise ValueError("a range has exactly the keys start, stop and count")
        if (count := whole(value["count"])) > MOST_IN_A_LIST:
            raise ValueError(f"count = {count} is too many; the limit is {MOST_IN_A_LIST:,}")
        start, stop = quantity(value["start"], unit), quantity(value["stop"], unit)
        if count == 1 and start != stop:
            raise ValueError("a range includes both ends, so its count must be at least 2")
        value = np.linspace(start, stop, count)
    if not 0 < len(value := listed(value)) <= MOST_IN_A_LIST:
        raise ValueError(f"give at least one value, and at most {MOST_IN_A_LIST:,}")
    return value


def _series(unit: str) -> Callable[[Any], Any]:
    return lambda value: expand_range(value, unit)


def _vector(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch("[+-]?[xyz]", value.lower()):
        raise ValueError("give a vector of numbers, like [1, 0, 0] for +x")
    return listed(value)


def _nonzero(vector: tuple[float, ...]) -> tuple[float, ...]:
    if not any(vector):
        raise ValueError("it must not be zero")
    return vector


def _three(vector: Any) -> Any:
    if len(listed(vector)) != 3:
        raise ValueError("give three components (x, y and z), like [0, 0, 1], whatever the model's dimensions")
    return vector


def measured(unit: str, infinite: bool = False) -> BeforeValidator:
    return BeforeValidator(lambda value: quantity(value, unit, infinite=infinite))


def unit_vector(vector: tuple[float, ...]) -> np.ndarray:
    """With three components."""
    return np.array([*vector, 0, 0][:3]) / math.hypot(*vector)


def pretty(value: float, unit: str) -> str:
    """Four digits and an SI prefix."""
    power = 0  # of a thousand
    if value and not math.isinf(value):
        power = min(5, max(-6, math.floor(math.log10(abs(value)) / 3 + 1e-9)))
    return f"{value / 1000.0**power:.4g} {'afpnµm kMGTP'[power + 6].strip()}{unit}"


Positive = AfterValidator(_positive)
NotNegative = AfterValidator(_not_negative)
Listed = BeforeValidator(listed)

Count = Annotated[int, counted()]
Number = Annotated[float, measured("")]
Length = Annotated[float, measured("m")]
Reach = Annotated[float, measured("m", infinite=True)]
Size = Annotated[Length, Positive]
Instant = Annotated[float, measured("s")]
Duration = Annotated[Instant, Positive]
Frequency = Annotated[float, measured("Hz"), Positive]
Mass = Annotated[float, measured("kg"), Positive]
Point = Annotated[tuple[Length, ...], Listed]
Corner = Annotated[tuple[Reach, ...], Listed]
Direction = Annotated[tuple[Number, ...], BeforeValidator(_vector), AfterValidator(_nonzero)]
FieldVector = Annotated[Direction, BeforeValidator(_three)]
Frequencies = Annotated[tuple[Frequency, ...], BeforeValidator(_series("Hz"))]
Angle = Annotated[float, measured("deg")]
Angles = Annotated[tuple[Angle, ...], BeforeValidator(_series("deg"))]
Instants = Annotated[tuple[Instant, ...], BeforeValidator(_series("s"))]
