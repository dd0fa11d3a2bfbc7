"""The SAR at points: each tissue's own."""

from dataclasses import replace

import numpy as np
import pytest
from run.scenes import pause
from running import INF, current, error, grid, order, solve, wave
from validation.dosimetry import FREQUENCY, TISSUES, errors

import parfdtd
from parfdtd.discretize.plan import make_plan
from parfdtd.monitors import absorption, dft, lossy_cells
from parfdtd.monitors.sar import tiles
from parfdtd.reference import LayerStack
from parfdtd.run import simulation

PULSE = parfdtd.Ricker(frequency=FREQUENCY)
ROD = [(0.03, "brain")]
LAYERED = [(0.025, "brain"), (0.031, "bone"), (0.035, "skin")]


def heat(**keys):
    return parfdtd.Absorption(**{"name": "heat", "frequencies": [FREQUENCY]} | keys)


def own_sar(name, field):
    return TISSUES[name].conductivity * abs(field) ** 2 / (2 * TISSUES[name].density)


@pytest.mark.parametrize(("mode", "least_order"), [("TM", 1.7), ("TE", 0.5)])
@pytest.mark.parametrize("layers", [ROD, LAYERED, [(0.009, "pec"), *ROD]], ids=["rod", "layered", "around metal"])
def test_rods_converge_to_the_series(layers, mode, least_order):
    """In TE a few cells' depth keeps its scatter on any grid, which bounds the RMS error's order at one half."""
    coarse, fine = (errors(layers, spacing, mode, seed=5) for spacing in (2e-3, 1e-3))
    assert max(coarse.peak, fine.peak) < 10
    assert fine.power < 2
    assert fine.rms < 4
    assert order([coarse.rms, fine.rms]) > least_order
    assert coarse.warned == fine.warned == (layers is LAYERED and mode == "TE")
    assert fine.warned or fine.worst < 10


def test_the_cells_that_a_warning_asks_for_serve_a_thin_skin():
    found = errors(LAYERED, 0.004 / 6, "TE", seed=5)
    assert not found.warned
    assert found.worst < 10


@pytest.mark.parametrize("form", ["round", "stl", "voxels"])
def test_a_sphere_has_the_peak_of_the_series(form):
    found = errors(ROD, 2.5e-3, "3D", form=form)
    assert max(found.peak, found.rms) < 10


def slabs(faces, names, **keys):
    return solve(
        grid=grid(1e-3, (-0.01, 0.03)),
        time={"stop": 2e-8},
        materials={**TISSUES, "gel": {"permittivity": 40, "conductivity": 1}},
        objects=[parfdtd.Box(min=[x], max=[INF], material=name) for x, name in zip(faces, names, strict=True)],
        sources=[wave([1], waveform=PULSE)],
        monitors=[heat(**keys)],
    )


@pytest.mark.parametrize("faces", [[0, 0.004, 0.01], [0.0003, 0.0017, 0.0079]])
def test_each_flat_layer_has_its_own_and_an_interface_the_greater(faces):
    names = ["skin", "bone", "brain"]
    result = slabs(faces, names)
    sar = result["heat"].sar[0]
    field = LayerStack(np.diff(faces), [1, *map(TISSUES.get, names)], np.array([FREQUENCY])).fields
    expected = np.zeros(len(sar))
    for name, low, high in zip(names, faces, [*faces[1:], INF], strict=True):
        inside = (sar.x.values > low - 1e-9) & (sar.x.values < high + 1e-9)
        expected = np.maximum(expected, inside * own_sar(name, field(sar.x.values - faces[0])[0][0]))
    np.testing.assert_allclose(sar, expected, rtol=0.02)
    assert not any("its sar" in warning for warning in result["attrs"]["warnings"])


def test_a_tissue_between_the_points_is_named_and_a_material_without_density_is_nan():
    result = slabs([0.0002, 0.0019, 0.0101], ["skin", "bone", "gel"], stride=2)
    assert sum("has no point in 'skin'," in warning for warning in result["attrs"]["warnings"]) == 1
    sar = result["heat"].sar[0]
    assert (np.isnan(sar) == (sar.x > 0.0101)).all()


def test_a_foil_keeps_the_sar_from_the_tissue_behind_it():
    result = solve(
        grid=grid(1e-3, 0.012, (0, 0.012)),
        boundary={"y": "periodic"},
        time={"stop": 5e-9},
        materials=TISSUES,
        objects=[
            parfdtd.Box(min=[-INF, -INF], max=[INF, INF], material="brain"),
            parfdtd.Cylinder(center=[-0.003, 0.006], radius=0.002, material="bone"),
            parfdtd.Box(min=[0, -INF], max=[0, INF], material="pec"),
        ],
        sources=[current([-0.007, 0.002], (1, 1, 1), PULSE)],
        monitors=[heat()],
    )
    sar = result["heat"].sar[0]
    assert (sar.sel(x=slice(None, -5e-4)) > 0).all()
    assert not sar.sel(x=slice(5e-4, None)).any()


def scene(*monitors):
    return parfdtd.Model(
        grid=grid(2e-3, 0.016, (0, 0.024), (0, 0.026)),
        boundary={"y": "periodic", "z_min": "pmc", "pml_cells": 4},
        time={"stop": 1.5e-9},
        materials=TISSUES,
        objects=[
            parfdtd.Sphere(center=[0.001, 0.003, 0.004], radius=0.012, material="skin"),
            parfdtd.Sphere(center=[0.001, 0.003, 0.004], radius=0.007, material="bone"),
            parfdtd.Box(min=[0.004, 0.008, 0.002], max=[0.0071, 0.013, 0.009], material="pec"),
        ],
        sources=[current([-0.01, 0.012, 0.015], (1, 2, 3), parfdtd.Ricker(frequency=2e9))],
        monitors=monitors,
    )


PLANE = heat(name="plane", frequencies=[2e9, 3e9], min=[-0.008, 0, 0.006], max=[0.008, 0.01, 0.006])
WHOLE = heat(frequencies=[3e9])


def stored(path):
    with parfdtd.open(path) as result:
        return {name: data.sar.load() for name, data in result.items()}


def test_the_sar_at_a_point_does_not_depend_on_the_region_or_its_tiles(monkeypatch):
    found = solve(scene(WHOLE, PLANE))
    whole, plane = found["heat"].sar, found["plane"].sar[1:]
    assert plane.min() == 0 < plane.max()
    np.testing.assert_allclose(plane, whole.sel(x=plane.x, y=plane.y, z=plane.z), rtol=1e-3)
    monkeypatch.setitem(tiles.SIDES, 3, 7)
    monkeypatch.setattr(dft, "_VALUES_AT_A_TIME", 1)
    for name, data in solve(scene(WHOLE, PLANE)).items():
        assert name == "attrs" or np.array_equal(data.sar, found[name].sar)


@pytest.mark.parametrize("released", [False, True])
def test_a_checkpoint_resumes_with_or_without_the_margins(released, tmp_path, monkeypatch):
    model = scene(PLANE)
    with monkeypatch.context() as patch:
        if released:  # as 0.2.0 writes it
            patch.setattr(lossy_cells.CellsRead, "has_margin", False)
            patch.setattr(absorption.AbsorptionRecorder, "save", absorption.SpectralRecorder.save)
            patch.setattr(simulation, "make_plan", lambda *given: replace(make_plan(*given), has_tensor=False))
        pause(model, tmp_path / "r.h5", 100)
    found = stored(parfdtd.simulate(model, tmp_path / "r.h5", resume=True).path)["plane"]
    with parfdtd.open(tmp_path / "r.h5") as result:
        assert any("without the cells around" in warning for warning in result.attrs["warnings"]) == released
    assert error(found, solve(model)["plane"].sar) < (0.5 if released else 1e-5)


@pytest.mark.mpi
def test_the_ranks_do_not_change_the_sar(world, shared_path):
    from mpi4py import MPI

    model, path = scene(WHOLE, PLANE), shared_path / "r.h5"
    pause(model, path, 100, split=(1, world.size))
    together = stored(parfdtd.simulate(model, path, resume=True).path)
    alone = stored(parfdtd.simulate(model, shared_path / f"{world.rank}.h5", comm=MPI.COMM_SELF).path)
    assert all(error(together[name], sar) < 1e-5 for name, sar in alone.items())
