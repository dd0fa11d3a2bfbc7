"""At orders 4 and 8 the engine's own step, in a closed scene without loss, conserves energy within the CFL limit."""

import numpy as np
import pytest
from scipy.linalg import eigh
from validation.impulses import Impulses
from validation.laws import drawing
from validation.laws.scene import AXES, CELL, dimensions, model_of
from validation.shorthand import current, grid

import parfdtd
from parfdtd.discretize.plan import make_plan

SOLIDS = ("box", "cylinder", "sphere", "lens", "stl", "voxels", "laminate", "wavy_laminate", "rough_box", "mixture")
ONLY = {
    "faces": ("cavity",),
    "grid": ("uniform", "refined"),
    "order": ("high_order",),
    "materials": ("dielectric", "magnetic"),
    "objects": (*SOLIDS, "foil", "film_on_wall"),
    "sources": ("current",),
}
NEEDS = drawing.Needs(dimensions=(1, 2, 2, 3, 2, 3), sources=(1, 1), monitors=(0, 0), only=ONLY)
LEAPFROG_LIMIT = 4  # of the square of a mode's frequency in radians a step


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(drawing, "_CELLS", {1: (8, 20), 2: (8, 12), 3: (5, 7)})
    monkeypatch.setattr("parfdtd.discretize.media.high_order.bricks._SIDES", {1: 7, 2: 6, 3: 5})


def spectrum(model):
    """The squares of the modes' frequencies, once the operator is seen to be symmetric and its gains positive."""
    plan = make_plan(model)
    impulses = Impulses(plan, [field for field in plan.fields if field.is_electric])
    first, second = impulses.responses(2) * impulses.volumes()[:, None]
    stiffness = first - second
    for matrix in first, stiffness:
        assert abs(matrix - matrix.T).max() <= 1e-10 * abs(matrix).max()
    is_open = np.ix_(*[np.diag(first) != 0] * 2)
    return eigh(stiffness[is_open], first[is_open], eigvals_only=True)  # it fails unless `first` is positive


def check(model):
    squares = spectrum(model)
    assert -1e-9 < squares[0] <= squares[-1] < LEAPFROG_LIMIT + 1e-9


def scene_of(seed):
    scene, _ = drawing.draw_scene("operator", NEEDS, seed)
    rng = np.random.default_rng(seed)
    scene["sources"][0]["polarization"] = [int(dimensions(scene) > 1), 1, 1]
    scene["time"] |= [{}, {"courant": 0.9}, {"courant": 1}][rng.integers(3)]
    for material in scene["materials"].values():
        material["permittivity"] *= rng.choice([1, 1, 8])
    if dimensions(scene) > 1 and rng.random() < 0.5:
        center = [rng.uniform(*scene["grid"][name]) for name in AXES[: dimensions(scene)]]
        shape = "sphere" if len(center) == 3 else "cylinder"
        scene["objects"].append({"shape": shape, "center": center, "radius": 1.7 * CELL, "material": "pec"})
    return scene


@pytest.mark.parametrize("seed", range(12))
def test_a_random_cavity(seed, tmp_path):
    check(model_of(scene_of(seed), tmp_path))


def cavity(cells, boundary, objects, order=8, courant=None):
    return parfdtd.Model(
        grid=grid(CELL, *[(0, count * CELL) for count in cells], order=order, precision="double"),
        boundary=boundary,
        time={"steps": 1, "courant": courant},
        materials={"glass": {"permittivity": 3}, "ferrite": {"permittivity": 2, "permeability": 3}},
        objects=objects,
        sources=[current([0.1 * CELL] * len(cells), (1, 1, 1))],
    )


def at(*cells):
    return [CELL * place for place in cells]


@pytest.mark.parametrize("cells", [1, 2, 3])
@pytest.mark.parametrize("face", ["periodic", "pec", "pmc"])
def test_an_axis_shorter_than_the_stencil(cells, face):
    objects = [
        parfdtd.Cylinder(center=at(4.2, 0.3), radius=0.45 * cells * CELL, material="ferrite"),
        parfdtd.Cylinder(center=at(7.4, 0.6), radius=0.3 * cells * CELL, material="pec"),
    ]
    check(cavity((10, cells), {"x": "pec", "y": face}, objects))


def test_a_wire_and_a_sheet():
    wire = parfdtd.Box(min=at(1, 2, 1), max=at(1, 2, 4), material="pec")
    sheet = parfdtd.Sheet(
        min=at(4.3, 1.2, -np.inf), max=at(4.3, 3.6, np.inf), layers=[{"material": "ferrite", "thickness": CELL / 2}]
    )
    check(cavity((7, 5, 5), {"x": "pmc", "y": "pec", "z": "periodic"}, [wire, sheet], courant=1))


@pytest.mark.parametrize("seed", range(4))
def test_a_conductor_that_an_interface_meets(seed):
    """Band-limited media must not quicken the edges around a small face."""
    rng = np.random.default_rng(seed)
    objects = [
        parfdtd.Cylinder(center=at(*rng.uniform(2, 10, 2)), radius=2.5 * CELL, material="glass") for _ in range(4)
    ]
    objects += [
        parfdtd.Cylinder(center=at(*rng.uniform(2, 10, 2)), radius=1.6 * CELL, material="pec") for _ in range(3)
    ]
    check(cavity((12, 12), {"all": "pec"}, objects, order=4, courant=0.9))
