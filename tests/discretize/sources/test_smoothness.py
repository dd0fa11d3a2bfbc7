"""Which tier of weights each field takes beside interfaces and TF/SF boxes."""

import numpy as np
import pytest
from running import INF, grid, probes, wave

import parfdtd
from parfdtd.components import Component
from parfdtd.discretize.grid.interpolation import Tier
from parfdtd.discretize.plan import make_plan

LINEAR, CUBIC, WIDE = Tier
GAPS = np.array([1.3, 3.1, 4.6]) * 1e-3


def planned(order, material):
    return make_plan(
        parfdtd.Model(
            grid=grid(1e-3, 0.03, 0.006, order=order),
            time={"steps": 10},
            boundary={"y": "periodic"},
            materials={"glass": {"permittivity": 2.3}, "ferrite": {"permeability": 2}},
            objects=[parfdtd.Box(min=[0, -INF], max=[INF, INF], material=material)],
            sources=[wave([1, 0], (0, 1, 1), min=[-0.02, -0.006], max=[0.03, 0.006])],
            monitors=probes([0, 0]),
        )
    )


@pytest.mark.parametrize(
    ("order", "material", "field", "expected"),
    [
        (2, "glass", "Ez", [LINEAR, WIDE, WIDE]),
        (8, "glass", "Ez", [CUBIC, CUBIC, WIDE]),
        (8, "glass", "Ey", [CUBIC, CUBIC, WIDE]),
        (8, "glass", "Ex", [LINEAR, CUBIC, WIDE]),
        (8, "glass", "Hy", [LINEAR, CUBIC, WIDE]),
        (8, "ferrite", "Ez", [LINEAR, CUBIC, WIDE]),
        (8, "pec", "Ez", [LINEAR, CUBIC, WIDE]),
    ],
)
def test_regions_and_points_narrow_their_weights_alike_beside_an_interface(order, material, field, expected):
    plan, y = planned(order, material), np.array([0.00037])
    assert plan.smoothness([-GAPS, y]).tiers(Component[field]).ravel().tolist() == expected
    weights = plan.points(np.column_stack([-GAPS, y.repeat(3)])).weights(Component[field]).weights
    widths = {LINEAR: 2, CUBIC: 4, WIDE: max(4, order)}
    assert np.count_nonzero(weights, axis=1).tolist() == [widths[tier] ** 2 for tier in expected]


@pytest.mark.parametrize("side", [-1, 1])
def test_no_weights_reach_across_the_side_of_a_box(side):
    smoothness = planned(8, "glass").smoothness([np.sort(-0.02 + side * GAPS), np.zeros(1)])
    assert smoothness.tiers(Component.Ez).ravel().tolist()[::side] == [LINEAR, CUBIC, WIDE]
