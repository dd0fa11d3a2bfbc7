"""SAR over masses, tissues and the whole body. `python -m validation averaging` has the longer checks."""

import h5py
import numpy as np
import pytest
from run.scenes import contents
from running import INF, current, error, grid, solve, wave
from validation.averaging import against_brute_force, phantom
from validation.dosimetry import TISSUES

import parfdtd
from parfdtd.constants import C0
from parfdtd.reference import LayerStack

FREQUENCY = 2e9
PULSE = parfdtd.Ricker(frequency=FREQUENCY)
BRAIN = TISSUES["brain"]


def heat(**keys):
    return parfdtd.Absorption(**{"name": "heat", "frequencies": [FREQUENCY], "masses": ["1 g", "10 g"], **keys})


def half_space(cell, *sides, objects=None, **keys):
    ends = [INF] * len(sides)
    return parfdtd.Model(
        **{
            "grid": grid(cell, (-0.01, 0.04), *sides, order=keys.pop("order", 2)),
            "time": {"stop": 3e-9},
            "materials": TISSUES,
            "objects": objects or [parfdtd.Box(min=[0, *np.negative(ends)], max=[INF, *ends], material="brain")],
            "sources": [wave([1, 0][: 1 + len(sides)], waveform=PULSE)],
            "monitors": [heat()],
            **keys,
        }
    )


def flush_cubes():
    """The mean SAR in those of 1 g and 10 g at the surface of the half-space."""
    surface = abs(LayerStack([], [1, BRAIN], FREQUENCY).transmission) ** 2 * BRAIN.conductivity / 2 / BRAIN.density
    nepers = -4 * np.pi * FREQUENCY / C0 * BRAIN.complex_index(FREQUENCY).imag * np.cbrt([1e-3, 1e-2] / np.array(1040))
    return surface * -np.expm1(-nepers) / nepers


def test_a_random_phantom_s_averages_are_those_of_brute_force():
    found, expected = against_brute_force(0, 10)
    assert error(found.averaged_sar[0, 0], expected) < 1e-7
    assert found.peak_sar.item() == pytest.approx(expected.max(), rel=1e-7)
    place = {axis: found[f"peak_{axis}"].item() for axis in "xyz"}
    assert found.averaged_sar.sel(place, method="nearest").item() == found.peak_sar.item()
    assert found.tissue_power.sum() == pytest.approx(found.absorbed_power.item(), rel=1e-9)
    assert found.whole_body_sar.item() == pytest.approx(found.absorbed_power.item() / found.tissue_mass.sum().item())


def test_the_peak_in_a_half_space_converges_at_second_order():
    coarse, fine = (error(solve(half_space(cell))["heat"].peak_sar[0], flush_cubes()) for cell in (5e-4, 2.5e-4))
    assert fine < 0.003
    assert coarse / fine > 3


@pytest.mark.parametrize(("side", "order"), [("periodic", 2), ("pmc", 4)])
def test_cubes_reach_through_periodic_faces_and_walls(side, order):
    found = solve(half_space(1e-3, (0, 0.003), boundary={"y": side}, order=order))["heat"]
    assert error(found.peak_sar[0], flush_cubes()) < 0.02
    assert list(found.attrs.get("walls", [])) == (["y_min", "y_max"] if side == "pmc" else [])


def test_a_film_of_tissue_keeps_its_power_and_other_lossy_matter_is_left_out():
    skin = [{"material": "skin", "thickness": 4e-4}]
    found = solve(
        grid=grid(2e-3, 0.03, 0.03),
        time={"stop": 3e-9},
        materials={**TISSUES, "foam": {"conductivity": 0.3}},
        objects=[
            parfdtd.Cylinder(center=[0.0003, 0.0101], radius=0.013, material="air", layers=skin),
            parfdtd.Box(min=[-0.01, -0.026], max=[0.01, -0.02], material="foam"),
        ],
        sources=[wave([1, 0], waveform=PULSE)],
        monitors=[heat(masses="0.1 g"), heat(name="film", masses=[], min=[-1, -0.012])],
    )
    assert found["heat"].tissue_mass.item() == pytest.approx(1100 * np.pi * (0.0134**2 - 0.013**2), rel=0.01)
    assert found["heat"].tissue_power.item() == pytest.approx(found["film"].absorbed_power.item(), rel=1e-5)
    assert any("fills half of no cell" in warning for warning in found["attrs"]["warnings"])


def test_a_peak_that_the_region_cuts_short_is_warned_of():
    def is_warned(**keys):
        warnings = solve(half_space(1e-3, monitors=[heat(masses="1 g", **keys)]))["attrs"]["warnings"]
        return any("leaves out the tissue beyond" in warning for warning in warnings)

    assert is_warned(min=[0.004])
    assert not is_warned(min=[0])


@pytest.mark.parametrize(
    ("keys", "reason"),
    [({"materials": {"brain": {"conductivity": 1}}}, "density"), ({"monitors": [heat(min=[0], max=[0])]}, "flat")],
)
def test_no_mass_is_refused(keys, reason):
    with pytest.raises(parfdtd.InputError, match=reason):
        parfdtd.survey(half_space(1e-3, **keys))


@pytest.mark.mpi
def test_ranks_change_no_average(world, shared_path):
    """The cubes are wider than a rank's block, and reach through a wall and a periodic face."""
    from mpi4py import MPI

    model = world.on_root(lambda: phantom(1, shared_path)[0])
    model = model.replace(
        boundary={"x": "periodic", "y_min": "pmc", "pml_cells": 4},
        monitors=[heat(masses=[2e-4, 2e-3], min=[0, 0, 0.003], stride=[1, 2, 1])],
    )
    together = parfdtd.simulate(model, shared_path / "together.h5").path
    if world.rank == 0:
        alone = contents(parfdtd.simulate(model, shared_path / "alone.h5", comm=MPI.COMM_SELF).path)
        for key, values in contents(together).items():
            assert key[1] == "tissue" or error(values, alone[key]) < 1e-10, key


def test_a_sweep_s_averages_are_drawn_and_exported(tmp_path):
    rod = parfdtd.Cylinder(name="rod", center=[0.015, 0], radius=0.016, material="brain")
    model = half_space(2e-3, (0, 0.02), objects=[rod], boundary={"y_min": "pmc"}, time={"stop": 1e-9})
    model = model.replace(sources=[current([-0.006, 0], waveform=PULSE)])
    model = model.replace(sweep=[{"name": "shift", "move": "rod", "along": "x", "values": [0, 0.004]}])
    path = parfdtd.simulate(model, tmp_path / "r.h5").path
    parfdtd.write_report(path, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "SAR over 10 g, through its peak" in page
    assert "1/2 of the whole" in page
    tables = {own.name for own in parfdtd.export(path, "csv", tmp_path / "tables")}
    assert tables >= {"heat.csv", "heat.totals.csv", "heat.averaged.csv", "heat.peaks.csv", "heat.tissues.csv"}
    volume, _ = parfdtd.export(path, "xdmf", tmp_path / "volumes")
    with h5py.File(volume.with_suffix(".h5")) as file, parfdtd.open(path) as result:
        np.testing.assert_array_equal(file["averaged_sar_10g/0"][0].T, result["heat"].averaged_sar[0, 0, 1])
