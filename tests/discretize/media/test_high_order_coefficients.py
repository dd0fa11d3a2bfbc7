"""At orders 4 and 8 the media owe nothing to how the grid is divided, and conductors are as tight as walls."""

import numpy as np
import pytest
from validation.impulses import Impulses
from validation.shorthand import INF, advance, bare_solver, current, error, grid

import parfdtd
from parfdtd.components import Component
from parfdtd.discretize.media.high_order import bricks
from parfdtd.discretize.media.high_order.closures import curl_couplings
from parfdtd.discretize.media.high_order.corrections import Corrections
from parfdtd.discretize.plan import make_plan
from parfdtd.parallel.partition import Block

CELL = 1e-3
PULSE = parfdtd.Ricker(frequency=3e10)
MATERIALS = {"glass": {"permittivity": 3}, "ferrite": {"permittivity": 2, "permeability": 2}}


def at(*cells):
    return [CELL * place for place in cells]


def keys(bounds, boundary, objects, feed, order=8):
    return {
        "grid": grid(CELL, *(at(*ends) for ends in bounds), order=order, precision="double"),
        "boundary": boundary,
        "time": {"steps": 1, "courant": 0.8},
        "materials": MATERIALS,
        "objects": objects,
        "sources": [current(at(*feed), (1, 1, 1), PULSE)],
    }


def crowd(dimensions):
    """Its objects cross walls and a periodic face, and meet."""
    ball = parfdtd.Sphere if dimensions == 3 else parfdtd.Cylinder
    places = {"ferrite": (1.2, 11.3, 4.4), "glass": (8.6, 5.2, 2.1), "pec": (11.7, 7.4, 5.3)}
    objects = [ball(center=at(*place[:dimensions]), radius=2.8 * CELL, material=own) for own, place in places.items()]
    low, high = at(15.3, 2.2, -INF)[:dimensions], at(15.3, 8.7, INF)[:dimensions]
    objects.append(parfdtd.Sheet(min=low, max=high, layers=[{"material": "ferrite", "thickness": 0.1 * CELL}]))
    boundary = {"x_min": "pmc", "x_max": "pec", "y": "periodic"} | ({"z": "pec"} if dimensions == 3 else {})
    model = keys([(0, 19), (0, 12), (0, 7)][:dimensions], boundary, objects, (4, 4, 4)[:dimensions])
    return make_plan(parfdtd.Model(**model))


def listed(plan, block):
    """All that the high order adds in a block, by its place in the whole grid."""
    corrections, found = Corrections(plan.media), {}
    indices = [block.indices(axis) for axis in range(plan.mesh.dimensions)]
    for field in plan.fields:
        factors = corrections.factors(field, indices)
        factors = np.ones(block.shape) if factors is None else factors.transpose(np.argsort(plan.axis_order))
        found |= {(field, *cell + block.start): factors[*cell] - 1 for cell in np.argwhere(factors != 1)}
    for half, sites, matrices in corrections.tensor_couplings(block):
        for site, matrix in zip(sites + block.start, matrices / CELL, strict=True):
            found |= {(half.name, entry, *site): value for entry, value in enumerate(matrix)}
    for field, _, cells, axis, shifts, weights in curl_couplings(plan.media, block):
        terms = zip(cells + block.start, shifts, weights * CELL, strict=True)
        found |= {(field, axis, shift, *cell): weight for cell, shift, weight in terms}
    return found


@pytest.mark.parametrize("dimensions", [2, 3])
def test_neither_blocks_nor_bricks_matter(dimensions, monkeypatch):
    plan = crowd(dimensions)
    shape = plan.mesh.shape
    whole = listed(plan, Block((0, 0, 0), shape))
    monkeypatch.setitem(bricks._SIDES, dimensions, 8)
    in_bricks = listed(plan, Block((0, 0, 0), shape))
    in_blocks = listed(plan, Block((0, 0, 0), (10, *shape[1:]))) | listed(plan, Block((10, 0, 0), shape))
    assert in_blocks == in_bricks
    # A brick slices its cells at the sides of the solids near it, so a curved surface is blurred a little differently.
    assert max(abs(whole.get(key, 0) - in_bricks.get(key, 0)) for key in whole | in_bricks) < 1e-3


def fields_after(steps, **model):
    plan, solver = bare_solver(**model)
    advance(solver, 1, steps)
    return np.array([solver.stepper.field(field) for field in plan.fields])


@pytest.mark.parametrize("order", [4, 8])
@pytest.mark.parametrize("thickness", [0, 1, 5])
@pytest.mark.parametrize("across", ["periodic", "pml"])
def test_a_conductor_on_a_grid_plane_is_a_wall_that_nothing_crosses(order, thickness, across):
    rod = parfdtd.Cylinder(center=at(4.3, 5.1), radius=1.9 * CELL, material="pec")
    plate = parfdtd.Box(min=at(11, -INF), max=at(11 + thickness, INF), material="pec")
    boundary = {"x": "pec", "y": across}
    walled = fields_after(200, **keys([(0, 11), (0, 11)], boundary, [rod], (8.2, 3.3), order))
    plated = fields_after(200, **keys([(0, 22), (0, 11)], boundary, [rod, plate], (8.2, 3.3), order))
    assert error(plated[:, :11], walled) < 1e-9
    assert abs(plated[:, 11:]).max() < 1e-12 * abs(walled).max()


def test_plies_that_repeat_in_each_cell_are_still_in_series():
    plies = [{"material": name, "thickness": CELL / 2} for name in ("glass", "vacuum")]
    laminate = parfdtd.Laminate(min=at(2.1, -INF), max=at(22.1, INF), normal="x", plies=plies)
    plan = make_plan(parfdtd.Model(**keys([(0, 24), (0, 1)], {"x": "pec", "y": "periodic"}, [laminate], (1, 0.5))))
    gains = {}
    for field in Component.Ex, Component.Ey:
        impulses = Impulses(plan, [field])
        gains[field] = np.diag(impulses.responses(1)[0])
    assert gains[Component.Ex][12] / gains[Component.Ex][-1] == pytest.approx((1 / 3 + 1) / 2, rel=0.05)
    assert gains[Component.Ey][12] / gains[Component.Ex][12] == pytest.approx(0.5 / (2 / 3), rel=0.01)
