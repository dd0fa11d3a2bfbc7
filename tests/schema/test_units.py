import math

import pytest

from parfdtd.schema import units
from parfdtd.schema.units import pretty, quantity


@pytest.mark.parametrize(
    ("given", "unit", "expected"),
    [
        ("88.2 um", "m", 88.2e-6),
        ("88.2 µm", "m", 88.2e-6),
        ("88.2μm", "m", 88.2e-6),
        ("−6\u00a0cm", "m", -0.06),
        ("2 in", "m", 0.0508),
        ("1e-3", "m", 1e-3),
        (3, "m", 3.0),
        ("0.1 THz", "Hz", 1e11),
        ("4e6 /s", "Hz", 4e6),
        ("4e6 1/s", "Hz", 4e6),
        ("4e6 s⁻¹", "Hz", 4e6),
        ("147 fs", "s", 147e-15),
        ("30min", "s", 1800),
        ("3 mS/cm", "S/m", 0.3),
        ("2 mA·m", "A*m", 2e-3),
        ("1 g/cm³", "kg/m^3", 1000),
        ("30°", "deg", 30),
        ("1 rad", "deg", math.degrees(1)),
    ],
)
def test_a_quantity_is_exactly_its_si_number(given, unit, expected):
    assert quantity(given, unit) == expected


@pytest.mark.parametrize(
    "given",
    ["2 s", "2 MM", "1,5 mm", "1.2.3 m", "mm", "", "9**9**9 m", "1 m**9**9", "1e999", math.nan, True, None, 10**400],
)
def test_what_is_not_a_finite_length_is_refused(given):
    with pytest.raises(ValueError, match=r"number|convert"):
        quantity(given, "m")


@pytest.mark.parametrize("given", ["10⁹ Hz", "10⁹", "2 x 10^9 Hz", "2×10⁹ Hz"])
def test_a_written_power_of_ten_is_never_read_as_digits(given):
    with pytest.raises(ValueError, match="power of ten"):
        quantity(given, "Hz")


def test_prefixed_units_have_the_factors_that_pint_gives():
    assert {("mm", "m"), ("GHz", "Hz"), ("μs", "s")} < units._PREFIXED.keys()
    assert {pair: units._factor_by_pint(*pair) for pair in units._PREFIXED} == units._PREFIXED


def test_pretty_values_read_back():
    for value in 0, 1e-3, -88.2e-6, 1.47e-13, 999.0, 2.5e9:
        assert quantity(pretty(value, "m"), "m") == pytest.approx(value, rel=1e-3, abs=0)
