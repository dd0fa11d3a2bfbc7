"""The keys of anisotropic materials, and what is refused or warned of."""

import numpy as np
import pytest
from running import INF, current, grid, wave

import parfdtd
from parfdtd.components import Half
from parfdtd.discretize.plan import make_plan
from parfdtd.geometry.assembly import assemble

AXES = {"along": {"permittivity": 5}, "across": {"permittivity": 3}}
PLY = {"principal": ["along", "across", "across"]}
PLATE = {"shape": "box", "min": [0, -INF], "max": [0.02, INF], "material": "ply"}


def model(ply=PLY, shape=PLATE, **keys):
    defaults = {"grid": grid(0.005, 0.05, 0.05), "time": {"steps": 10}, "sources": [current([-0.02, 0])]}
    return parfdtd.Model(**defaults | keys, materials=AXES | {"ply": ply}, objects=[shape])


def turned(about, angle=30):
    return PLY | {"rotate": {"about": about, "angle": angle}}


def test_a_material_turns_first_then_its_ply_and_then_its_object():
    plies = [{"material": "ply", "thickness": 0.01, "angle": angle} for angle in (0, 90)]
    shape = {"shape": "laminate", "min": [0, 0], "max": [0.02, 0.02], "plies": plies, "rotate": {"angle": 45}}
    scene = assemble(model(turned("z", 90), shape), {})
    tensors = [scene.materials[number].tensor(Half.E, 1e9).real for number in scene.filling[:-1]]
    for tensor, fibre in zip(tensors, ([-(0.5**0.5), 0.5**0.5, 0], [0, 0, 1]), strict=True):
        assert tensor == pytest.approx(3 * np.eye(3) + 2 * np.outer(fibre, fibre))


def test_a_sweep_turns_the_axes_of_a_disc():
    disc = {"shape": "cylinder", "name": "disc", "center": [0, 0], "radius": 0.02, "material": "ply"}
    scene = assemble(model(shape=disc, sweep={"name": "angle", "turn": "disc", "values": [0, 90]}).case(1), {})
    assert scene.materials[scene.filling[0]].tensor(Half.E, 1e9) == pytest.approx(np.diag([3, 5, 3]))


def test_both_polarizations_are_stored_only_if_they_are_coupled():
    assert model(turned("z")).fields == ("Ez", "Hx", "Hy")
    assert model(turned("x")).fields == ("Ez", "Hx", "Hy")  # about its own fibres
    assert len(model(turned("y")).fields) == 6


def test_it_reads_back_from_toml(tmp_path):
    given = model(turned([1, 2, 3]))
    (tmp_path / "m.toml").write_text(given.to_toml())
    assert parfdtd.load(tmp_path / "m.toml") == given


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ply": {"principal": ["along", "across"]}}, "materials.ply.principal = .*name three"),
        ({"ply": {"principal": ["along", "acros", "air"]}}, r"principal\[1\] = 'acros'.*did you mean 'across'"),
        ({"ply": {"principal": ["ply", "air", "air"]}}, "anisotropic itself"),
        ({"ply": {"principal": ["pec", "air", "air"]}}, "high conductivity"),
        ({"ply": PLY | {"conductivity": 1}}, "conductivity = 1.0: it does not go with principal"),
        ({"ply": {"rotate": {"angle": 10}}}, "no axes to turn"),
        ({"ply": turned("y"), "grid": grid(0.005, 0.05, 0.05, mode="TM")}, "couples TM and TE"),
        ({"solver": "fem"}, r"objects\[0\].material = 'ply': it is anisotropic"),
        ({"shape": PLATE | {"layers": [{"material": "ply", "thickness": 0.01}]}}, "would not follow"),
        ({"sources": [wave([1, 0])]}, "endless and anisotropic"),
        (
            {"ply": turned("z"), "grid": grid(0.005, 0.05, 0.05, order=8), "time": {"steps": 9, "courant": 1}},
            "use courant = 0.95",
        ),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(parfdtd.InputError, match=message):
        make_plan(model(**keys))


@pytest.mark.parametrize(
    ("ply", "side", "kinds"),
    [
        (turned("z"), "pml", ["turned axes at an absorbing face"]),
        (turned("z"), "pmc", ["turned axes at a wall"]),
        (turned("z"), "periodic", []),
        (turned("y"), "pml", []),  # it couples x and z alone
    ],
)
def test_warnings_at_the_faces(ply, side, kinds):
    warnings = make_plan(model(ply, boundary={"y": side})).diagnostics.warnings
    assert [warning.kind for warning in warnings if "axes" in warning.kind] == kinds
