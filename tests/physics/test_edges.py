"""Sharp edges and slots, against the method of moments and finite elements."""

import numpy as np
import pytest
from validation.edges import CELL, Placing, carved_errors, own_echo, placings, strip_error
from validation.harness import decibels, solve
from validation.shorthand import INF, current, grid, order, probes, wave

import parfdtd

TILTED = placings(1)[0]
HALF = 0.4


@pytest.mark.parametrize("mode", ["TM", "TE"])
def test_a_tilted_strip_converges_at_better_than_first_order(mode):
    errors = [strip_error(TILTED, mode, 225, cell, HALF) for cell in (CELL, CELL / 2)]
    assert errors[0] < 0.3
    assert order(errors) > 1.5


@pytest.mark.parametrize(
    ("cells", "slot"), [(0, {"width": 0.02 * CELL}), (2.3, {"width": 0.3 * CELL, "material": "filling"})]
)
def test_a_tilted_slot_has_its_own_echo(cells, slot):
    expected = own_echo(Placing(), cells * CELL, 235, HALF, "fem", **slot)
    assert decibels(own_echo(TILTED, cells * CELL, 235, HALF, **slot), expected, 10) < 1


@pytest.mark.parametrize("solver", ["fdtd", "fem"])
def test_a_slot_is_the_same_however_it_is_drawn(solver):
    half = 0.05 * CELL
    keyed = TILTED.strip(half=HALF, width=2 * half)
    parted = [TILTED.box((-HALF, 0), (-half, 0)), TILTED.box((half, 0), (HALF, 0))]
    cut = [*TILTED.strip(half=HALF), TILTED.box((-half, -CELL), (half, CELL), "air")]
    bounds = grid(CELL, 0.6, 0.6)
    first, *others = (TILTED.far_field(own, "TE", 250, solver=solver, grid=bounds).rcs for own in (keyed, parted, cut))
    assert max(decibels(own, first, 30) for own in others) < 0.01


def _through_screen(dimensions, path, bounds=(0, 2 * CELL), faces="periodic", thickness=0.0, material="air"):
    """E behind an endless screen, from a current that is the same all along z."""
    where = {"path": path} if dimensions == 3 else {"center": path[0][:2]}
    screen = parfdtd.Box(
        min=(-INF, 0, -INF)[:dimensions],
        max=(INF, thickness, INF)[:dimensions],
        material="pec",
        slots=[{**where, "width": CELL / 10, "material": material}],
    )
    pulse = parfdtd.Ricker(frequency=2e8)
    levels = [(z,) for z in (0, CELL)] if dimensions == 3 else [()]
    return solve(
        grid=grid(CELL, *(0.3, 0.3, bounds)[:dimensions], precision="double"),
        boundary={"pml_cells": 6, **({"z": faces} if dimensions == 3 else {})},
        time={"stop": 1.6e-8, "step": 9e-11},
        objects=[screen],
        sources=[current((0.02, -0.2, *z), (1, 0, 0), pulse, amplitude=CELL if z else 1) for z in levels],
        monitors=probes((0.04, 0.25, 0.01)[:dimensions]),
    )["p0"].Ex.values


@pytest.mark.parametrize("thickness", [0, 1.6 * CELL])
def test_a_slot_along_a_periodic_axis_is_endless(thickness):
    path = [(0.013, 0, -1), (0.013, 0, 1)]
    found, expected = (_through_screen(dimensions, path, thickness=thickness) for dimensions in (3, 2))
    assert abs(found - expected).max() < 0.02 * abs(expected).max()


def _warnings(objects, dimensions=2, polarization=(1, 0, 0), source=None):
    model = parfdtd.Model(
        grid=grid(CELL, *[0.5] * dimensions),
        time={"steps": 1},
        objects=objects,
        sources=[source or current((0, -0.2, 0)[:dimensions], polarization, parfdtd.Ricker(frequency=1e8))],
    )
    return {warning.kind for warning in parfdtd.survey(model).warnings}


def test_doubtful_slots_are_warned_of():
    slotted = Placing().strip(half=HALF, width=CELL / 10)
    assert not _warnings(slotted)
    assert _warnings(slotted, polarization=(0, 0, 1)) == {"E along a slot"}
    assert _warnings([Placing().box((-HALF, 0), (0, 0)), Placing().box((CELL / 10, 0), (HALF, 0.1))]) == {
        "a narrow gap"
    }
    for cells, expected in (0.85, {"a narrow gap"}), (1, {"a narrow gap"}), (1.3, set()):
        assert _warnings(TILTED.strip(half=HALF, width=cells * CELL)) == expected
        assert not _warnings(TILTED.strip(0.9 * CELL, HALF, width=cells * CELL))
    paths = [[(-0.2, 0, 0), (0.2, 0, 0)], [(0, 0, -0.2), (0, 0, 0.2)]]
    plate = parfdtd.Box(min=(-0.3, 0, -0.3), max=(0.3, 0, 0.3), material="pec")
    assert _warnings([plate.replace(slots=[{"path": own, "width": 1e-3} for own in paths])], 3) == {"slots that meet"}
    for polarization, expected in ((1, 0, 0), {"E along a slot"}), ((1, 0, 1), set()):
        lit = wave((0, 1, 0), polarization, parfdtd.Ricker(frequency=1e8))
        assert _warnings([plate.replace(slots=[{"path": paths[0], "width": 1e-3}])], 3, source=lit) == expected


@pytest.mark.parametrize(("cells", "across", "along"), [(1.5, True, True), (2.5, True, False), (3.2, False, False)])
def test_a_narrow_strip_is_warned_of(cells, across, along):
    for polarization, expected in ((1, 0, 0), across), ((0, 0, 1), along):
        assert _warnings(TILTED.strip(half=cells * CELL / 2), 2, polarization) == (
            {"a narrow strip"} if expected else set()
        )


@pytest.mark.parametrize(("shape", "material"), [("horn", "air"), ("dish", "air"), ("dish", "filling")])
def test_a_carved_edge_converges_at_better_than_first_order(shape, material):
    errors = carved_errors(TILTED, shape, material, "TE")
    assert errors[0] < 5  # numerical dispersion makes up to 4% in the dish, which rings
    assert order(errors) > 1.5


@pytest.mark.parametrize(
    ("slot", "words"),
    [
        ({"center": (2, 0)}, "misses the object"),
        ({"path": [(0, 0), (1, 0)]}, "give its center"),
        ({"center": (0, 0), "material": "pec"}, "full of metal"),
    ],
)
def test_impossible_slots_are_refused(slot, words):
    with pytest.raises(parfdtd.InputError, match=words):
        _warnings([Placing().box((-HALF, 0), (HALF, 0), slots=[{"width": 1e-3, **slot}])])


def test_abutting_boxes_have_no_edge_where_they_meet():
    whole = [TILTED.box((-HALF, 0), (HALF, 0.2))]
    parts = [TILTED.box((-HALF, 0), (0.1, 0.2)), TILTED.box((0.1, 0), (HALF, 0.2))]
    one, two = (TILTED.far_field(own, "TE", 250, grid=grid(CELL, 0.6, 0.6)).rcs for own in (whole, parts))
    assert np.allclose(one, two, rtol=2e-3)
