"""Thin conductors, and sources and probes that are closer to a conductor than a cell."""

import numpy as np
import pytest
from running import INF, current, error, grid, probes, solve

import parfdtd

PULSE = parfdtd.Ricker(frequency=8e9)


def run(objects, source, points, polarization=(0, 0, 1), bounds=(0.02, 0.02), **keys):
    return solve(
        grid=grid(1e-3, *bounds),
        time={"stop": 4e-10},
        materials={"m": {"permittivity": 10}},
        objects=objects,
        sources=[current(source, polarization, PULSE)],
        monitors=probes(*points),
        **keys,
    )


def layer(lower, upper, material="pec", half_width=INF):
    return parfdtd.Box(min=[lower, -half_width], max=[upper, half_width], material=material)


@pytest.mark.parametrize(("lower", "upper"), [(2e-4, 4e-4), (0, 0), (-3e-4, -3e-4)])
def test_a_flush_slit_is_as_between_two_foils(lower, upper):
    """Its edges are off the grid's lines. A line in one would be open in a hole, and closed in a foil."""

    def behind(objects):
        return run(objects, [-0.01, 0], [[0.01, 0]])["p0"].Ez

    sides = [(-INF, -8.3e-3), (8.3e-3, INF)]
    foils = [parfdtd.Box(min=[lower, low], max=[upper, high], material="pec") for low, high in sides]
    assert error(behind([layer(lower, upper), layer(lower, upper, "air", 8.3e-3)]), behind(foils)) < 2e-3


@pytest.mark.parametrize(("lower", "upper"), [(3e-4, 3.35e-4), (0, 0)])
def test_later_objects_that_only_touch_a_foil_do_not_cover_it(lower, upper):
    objects = [layer(lower, upper), layer(-1.3e-3, lower, "m"), layer(upper, 2e-3, "m")]
    assert not run(objects, [-0.01, 0], [[0.01, 0]])["p0"].Ez.any()


@pytest.mark.parametrize("conductor", [(-INF, 0), (0, 0), (-INF, -4e-4)])
def test_a_dipole_just_above_a_conductor_is_as_above_a_wall(conductor):
    surface = conductor[1]
    points = np.array([[0, 0.012], [2e-4, -0.009], [0.011, 0.005]])
    wall = run([], [2.5e-4, 0], points, (1, 0, 0), [(0, 0.02), 0.02], boundary={"x_min": "pec"})
    found = run(
        [layer(*conductor)],
        [surface + 2.5e-4, 0],
        [*(np.add(points, [surface, 0])), [surface - 3e-4, 0.004]],
        (1, 0, 0),
    )
    for name, field in ("p1", "Hz"), ("p1", "Ex"), ("p2", "Hz"), *[("p0", "Hz")] * (conductor[0] < 0):
        assert error(found[name][field], wall[name][field]) < (0.05 if surface else 0.01)
    assert not found["p3"].Hz.any()


def test_a_shorted_source_gets_a_warning():
    for source in [0, 0], [5e-3, 0]:
        assert "shorted" in run([layer(-5e-3, 5e-3)], source, [])["attrs"]["warnings"][0]


@pytest.mark.parametrize("polarization", [(0, 0, 1), (0, 1, 0)])
@pytest.mark.parametrize("side", [1, -1])
def test_objects_near_a_wall_are_mirrored(polarization, side):
    def objects(side):
        return [
            layer(*sorted([side * 2e-4, side * 3e-3]), "m", 2e-3),
            parfdtd.Cylinder(center=[side * 3.3e-3, 7e-3], radius=3.2e-3, material="m"),
            parfdtd.Cylinder(center=[side * 2.3e-3, -8e-3], radius=2e-3, material="pec"),
        ]

    source, points = [side * 0.01, 0], [[side * 0.005, 0.015]]
    walled = {"boundary": {"x_min" if side > 0 else "x_max": "pmc"}, "bounds": [sorted([0, side * 0.02]), 0.02]}
    half = run([layer(*sorted([0, side * 1e-4]), "m"), *objects(side)], source, points, polarization, **walled)["p0"]
    both = [layer(-1e-4, 1e-4, "m"), *objects(side), *objects(-side)]  # a layer on the wall is one with its image
    whole = [run(both, [s * source[0], 0], points, polarization)["p0"] for s in (1, -1)]
    assert max(error(half[name], whole[0][name] + whole[1][name]) for name in half) < 1e-4


@pytest.mark.parametrize(("wall", "polarization"), [("pmc", (0, 1, 0)), ("pec", (0, 0, 1))])
def test_half_of_a_mesh_on_a_wall_stands_for_the_whole(wall, polarization, tmp_path):
    import trimesh

    body = trimesh.creation.icosphere(2)
    body.vertices *= [4.3, 3.1, 1.2]
    body.export(path := tmp_path / "body.stl")
    shape = parfdtd.Stl(file=path, unit="mm", offset=[2e-4, 3e-4, 0], material="pec")

    def echo(z, **faces):
        keys = {"bounds": (0.007, 0.006, z), "boundary": {"pml_cells": 6, **faces}}
        return run([shape], [-0.006, 0.001, 0], [[0.005, 0.003, 0.001]], polarization, **keys)["p0"].Ez

    assert error(echo((0, 0.004), z_min=wall), echo(0.004)) < 1e-3


@pytest.mark.parametrize("angle", [0, 25])
@pytest.mark.parametrize(("voxels", "is_thin"), [(2, True), (8, False), (40, False)])
def test_a_wall_of_metal_voxels_is_tight_or_warned_of(voxels, is_thin, angle, tmp_path):
    import h5py

    labels = np.ones((80, 80), np.uint8)
    labels[voxels:-voxels, voxels:-voxels] = 0
    with h5py.File(path := tmp_path / "can.h5", "w") as file:
        file["labels"] = labels
    keys = {"dataset": "labels", "size": 2.5e-4, "min": [-0.00977, -0.00977], "labels": {1: "pec"}}
    result = run([parfdtd.Voxels(file=path, rotate={"angle": angle}, **keys)], [-0.017, 0], [[0, 0]], (0, 1, 0))
    assert any("may leak" in text for text in result["attrs"].get("warnings", ())) == is_thin
    assert result["p0"].Ey.any() == is_thin
