"""Waves on imported and random geometry."""

import numpy as np
import pytest
import trimesh
from figures import MATERIALS, brick, stl, voxels
from run.scenes import assert_same, contents
from running import INF, current, error, grid, order, probes, solve, wave

import parfdtd
from parfdtd.constants import C0
from parfdtd.reference import LayeredSphere, LayerStack

FREQUENCIES = np.array([0.6e9, 1e9, 1.5e9])
M, N = (parfdtd.Material(**MATERIALS[name]) for name in "mn")
VACUUM = parfdtd.Material()


def reflection(shape, spacing, dimensions=2, width=None):
    """At x = 0, of a wave along x between periodic sides."""
    others = dimensions - 1
    across = [[(n + 0.5) * spacing] * others for n in range(round((width or spacing) / spacing))]
    data = solve(
        grid=grid(spacing, (-0.06, 0.06), *[(0, width or 2 * spacing)] * others),
        boundary=dict.fromkeys("yz"[:others], "periodic"),
        time={"stop": 5e-9},
        materials=MATERIALS,
        objects=[shape],
        sources=[wave([1, 0, 0])],
        monitors=[parfdtd.Phasor(name="p", frequencies=FREQUENCIES, points=[[-0.04, *at] for at in across])],
    )["p"]
    phase = np.exp(2j * np.pi * FREQUENCIES / C0 * 0.04)
    return (data.Ez.values.mean(axis=1) - phase) * phase


def exact(thicknesses, media):
    return LayerStack(thicknesses, [VACUUM, *media], FREQUENCIES).reflection


@pytest.mark.parametrize("kind", ["stl", "pec", "voxels"])
def test_flat_faces_off_the_grid_converge_at_second_order(kind, tmp_path):
    errors = []
    for spacing in 4e-3, 2e-3, 1e-3:
        front, path = 0.37 * spacing, tmp_path / "a.stl"
        if kind == "voxels":
            shape = voxels(path, np.array([[2], [0], [1]]), min=[front, 0], size=[0.0104, 0.1])
            expected = exact([front, *[0.0104] * 3], [VACUUM, N, VACUUM, M, VACUUM])
        else:
            shape = stl(path, brick([0, -50], [31.2, 50]), "pec" if kind == "pec" else "n", offset=[front, 0])
            expected = exact([front], [VACUUM, "pec"]) if kind == "pec" else exact([front, 0.0312], [VACUUM, N, VACUUM])
        errors.append(error(reflection(shape, spacing), expected))
    assert errors[-1] < 2e-3
    assert order(errors) > 1.85


def test_a_flat_laminate_matches_the_transfer_matrix():
    plies = [{"material": "n", "thickness": 7.3e-3}, {"material": "m", "thickness": 4.4e-3}]
    found = reflection(parfdtd.Laminate(min=[0], max=[0.03], plies=plies), 1e-3, 1)
    assert error(found, exact([7.3e-3, 4.4e-3] * 2 + [6.6e-3], [N, M, N, M, N, VACUUM])) < 2e-3


def test_a_fine_mixture_is_its_mean_medium():
    """E lies along the grains of a 2D mixture, so it sees their arithmetic mean."""
    keys = {"materials": ["m", "n"], "fraction": 0.4, "spread": 0.2, "correlation_length": 1e-3, "seed": 1}
    found = reflection(parfdtd.Mixture(min=[0, -INF], max=[0.03, INF], **keys), 1e-3, width=0.1)
    mean = parfdtd.Material(permittivity=0.6 * 2.25 + 0.4 * 4, debye=[{"delta": 0.4, "tau": 1e-10}])
    assert error(found, exact([0.03], [mean, VACUUM])) < 0.02


RADIUS, THETA = 0.025, np.arange(0, 181, 30)


def rcs_of(ball, spacing):
    far = solve(
        grid=grid(spacing, (0, 0.032), (0, 0.032), 0.032),
        boundary={"x_min": "pec", "y_min": "pmc"},
        time={"stop": 5e-9},
        materials=MATERIALS,
        objects=[ball],
        sources=[wave([0, 0, 1], (1, 0, 0))],
        monitors=[parfdtd.FarField(name="far", frequencies=FREQUENCIES, theta=THETA, phi=[30])],
    )["far"]
    return far.rcs.values[:, :, 0]


@pytest.mark.parametrize("material", ["n", "pec"])
def test_an_stl_sphere_and_a_sphere_converge_to_the_mie_series(material, tmp_path):
    center = [0, 0, 1e-3]
    balls = {
        "stl": stl(tmp_path / "a.stl", trimesh.creation.icosphere(5, 1e3 * RADIUS), material, offset=center),
        "sphere": parfdtd.Sphere(center=center, radius=RADIUS, material=material),
    }
    medium = "pec" if material == "pec" else N
    mie = np.array([LayeredSphere([RADIUS], [medium], frequency).rcs(THETA, 30) for frequency in FREQUENCIES])
    found = {kind: np.array([rcs_of(ball, spacing) for spacing in (4e-3, 2e-3)]) for kind, ball in balls.items()}
    errors = {kind: [error(rcs, mie) for rcs in found[kind]] for kind in balls}
    for kind in balls:
        assert order(errors[kind]) > 0.9  # a curved surface leaves a first-order term
    if material == "pec":  # both get the same conformal model
        assert error(found["stl"], found["sphere"]) < 3e-3
    else:  # and the same tensor
        assert max(errors["sphere"][-1], errors["stl"][-1]) < 2e-3


@pytest.mark.mpi
@pytest.mark.parametrize("dimensions", [2, 3])
def test_ranks_change_no_bit(dimensions, world, shared_path, tmp_path):
    from mpi4py import MPI

    def at(*millimetres):
        return [value * 1e-3 for value in millimetres[:dimensions]]

    own = tmp_path / str(world.rank)
    own.mkdir()
    texture = {"correlation_length": 3e-3, "seed": 5}
    roughness = {"faces": ["x_min", "y_max"], "rms": 4e-4, **texture}
    plies = [{"material": name, "thickness": 1.7e-3} for name in "mn"]
    waviness = {"amplitude": 1e-3, "wavelength": 9e-3, "seed": 1}
    model = parfdtd.Model(
        grid=grid(1e-3, *at(12, 10, 9)),
        boundary={"x": "periodic", "y_min": "pmc", "pml_cells": 4},
        time={"stop": 9e-11},
        materials=MATERIALS,
        objects=[
            parfdtd.Mixture(
                min=at(-INF, -9, -6), max=at(INF, 3, 2), materials=["m", "n"], fraction=0.4, spread=0.2, **texture
            ),
            parfdtd.Laminate(min=at(-INF, 2, -INF), max=at(INF, 8, 0), normal="y", plies=plies, waviness=waviness),
            parfdtd.Box(min=at(-7, -11, -3), max=at(6, -5, 4), material="n", roughness=roughness),
            voxels(
                own / "a.h5",
                np.random.default_rng(0).integers(0, 3, [25, 9, 8][:dimensions]),
                min=at(-3, -4, -2),
                size=7e-4,
            ),
            stl(own / "a.stl", trimesh.creation.torus(7, 1.8), "pec", offset=at(8, 1, 0.5)),
            stl(own / "b.stl", trimesh.creation.icosphere(2, 5), offset=at(-4, -7, 3)),
        ],
        sources=[current(at(-5, 4, 5), (1, 1, 1), parfdtd.Ricker(frequency=3e10))],
        monitors=[parfdtd.Snapshot(name="all", times=[8e-11]), *probes(at(-1, -2, 1))],
    )
    alone = contents(parfdtd.simulate(model, own / "alone.h5", comm=MPI.COMM_SELF).path)
    assert_same(contents(parfdtd.simulate(model, shared_path / "together.h5").path), alone)
