"""A time step that costs accuracy above order 2 gets a warning, and one that costs none gets no warning."""

import pytest
from validation import high_order
from validation.harness import solve
from validation.shorthand import current, grid

import parfdtd
from parfdtd.discretize.plan import make_plan

PMMA = parfdtd.Material(permittivity=2.56)


def long_steps(warnings):
    return [text for text in warnings if "so near the CFL limit" in text]


@pytest.mark.parametrize("courant", [0.7, 0.9, 0.95, 0.97, 1])
def test_it_comes_where_an_echo_passes_a_percent(courant, monkeypatch):
    warnings = []

    def with_courant(**keys):
        result = solve(**keys | {"time": keys["time"] | {"courant": courant}})
        warnings.extend(long_steps(result["attrs"]["warnings"]))
        return result

    monkeypatch.setattr(high_order, "solve", with_courant)
    assert (high_order.plate_error(0, [PMMA, high_order.AIR], 3, 6, 8) > 1) == bool(warnings)


ROD = parfdtd.Cylinder(center=[0, 0], radius=0.03, material="pec")
BLOCK = parfdtd.Box(min=[0, 0], max=[0.03, 0.03], material="pec")


@pytest.mark.parametrize(
    ("shape", "order", "time", "expected"),
    [
        (ROD, 8, {"courant": 0.9}, "time.courant = 0.9"),
        (ROD, 4, {"step": 2e-11}, "time.step = 20 ps"),
        (ROD, 8, {"courant": 0.6}, None),
        (ROD, 8, {}, None),
        (ROD, 2, {"courant": 1}, None),
        (BLOCK, 8, {"courant": 1}, None),
    ],
)
def test_of_conductors(shape, order, time, expected):
    keys = {"grid": grid(0.01, 0.1, 0.1, order=order), "time": {"steps": 1, **time}, "sources": [current([-0.07, 0])]}
    found = long_steps(make_plan(parfdtd.Model(objects=[shape], **keys)).diagnostics.warnings)
    assert [expected in text and "courant = 0.55" in text for text in found] == [True] * bool(expected)
