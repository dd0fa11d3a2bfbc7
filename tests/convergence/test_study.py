"""What a study says, what it refuses, and its command."""

import numpy as np
import pytest
from running import current, grid, probes, wave

import parfdtd
from parfdtd.cli.main import main
from parfdtd.convergence.scales import default_variants
from parfdtd.convergence.variants import as_given
from parfdtd.reference import LayeredCylinder


def line(spacing=0.005, **keys):
    return parfdtd.Model(
        grid=grid(spacing, (0, 1)),
        time={"stop": 4e-9, "courant": 0.5},
        sources=[current([0.1])],
        monitors=probes([0.8], fields=["Ez"]),
    ).replace(**keys)


def plane(**keys):
    return line().replace(
        grid=grid(0.005, 0.06, 0.06), sources=[current([0, 0])], monitors=probes([0.04, 0.03]), **keys
    )


def test_a_phase_error_of_radians_has_no_order():
    study = parfdtd.converge(line(grid=grid(0.04, (0, 12)), time={"stop": 5e-8, "courant": 0.3}, monitors=probes([11])))
    assert (study["p0"].verdict, study["p0"].order, study.converging) == ("too coarse", None, False)
    assert "roughly" in str(study)
    assert "refine the grid" in study.warnings[-1]


def test_the_field_at_a_conductors_edge_is_not_converging():
    model = plane().replace(
        objects=[parfdtd.Box(min=[0, -0.03], max=[0, 0.03], material="pec")],
        sources=[wave([1, 0], (0, 1, 0))],
        monitors=probes([0, 0.03], fields=["Ey"]),
    )
    study = parfdtd.converge(model)
    assert max(run.scale for run in study.runs) == 1
    assert (study["p0"].verdict, study.converging) == ("not converging", False)


def test_exact_runs_and_fields_that_vanish_are_at_rounding():
    exact = line(time={"stop": 4e-9, "courant": 1}, sources=[wave([1])])
    assert parfdtd.converge(exact)["p0"].verdict == "at rounding"
    model = plane().replace(monitors=[*probes([0.04, 0], fields=["Ez", "Hx"])])
    assert [found.verdict for found in parfdtd.converge(model).estimates] == ["converging", "at rounding"]


def test_a_probe_on_a_source_that_never_ends_is_not_compared():
    source = current([0, 0], waveform=parfdtd.Sine(frequency=1e9))
    study = parfdtd.converge(plane().replace(sources=[source], monitors=probes([0, 0])))
    assert (study["p0"].verdict, study["p0"].error, study.converging) == ("not compared", None, False)
    assert study.plot().axes


def test_a_probe_that_no_wave_reaches_proves_nothing():
    study = parfdtd.converge(line(time={"steps": 40}))
    assert (study["p0"].verdict, study.converging) == ("not compared", False)
    assert "only zeros" in study.notes[0]


def test_every_kind_of_monitor_in_3d():
    keys = {"frequencies": [1e9]}
    model = parfdtd.Model(
        grid=grid(0.01, 0.06, (0, 0.06), (0, 0.06)),
        boundary={"y_min": "pmc", "z_min": "pec", "pml_cells": 6},
        time={"stop": 2.5e-9},
        materials={"m": {"permittivity": 1.1, "conductivity": 0.02, "density": 1000}},
        objects=[parfdtd.Box(min=[-0.02] * 3, max=[0.02] * 3, material="m")],
        sources=[wave([1, 0, 0])],
        monitors=[
            parfdtd.Probe(name="probe", position=[0.04, 0.01, 0.01]),
            parfdtd.Snapshot(name="snapshot", every=2e-10),
            parfdtd.Phasor(name="line", line={"start": [-0.04, 0, 0], "stop": [0.04, 0, 0], "count": 7}, **keys),
            parfdtd.Phasor(name="volume", min=[-0.04, 0, 0], max=[0.04] * 3, **keys),
            parfdtd.FarField(name="far", theta=[90], phi=[0, 90, 180], **keys),
            parfdtd.FarPulse(name="pulse", directions=[[90, 0], [60, 180]]),
            parfdtd.Flux(name="flux", min=[-0.04, 0, 0], max=[0.04] * 3, **keys),
            parfdtd.Absorption(name="heat", min=[-0.04, 0, 0], max=[0.04] * 3, **keys),
        ],
    )
    study = parfdtd.converge(model, scales=(2, 0.5))
    assert all(0 < study[monitor.name].error < 0.1 for monitor in model.monitors)
    assert "not compared" not in {found.verdict for found in study.estimates}


def test_an_antenna_and_a_receiver():
    aperture = {"polarization": [0, 0, 1], "waist": 0.1}
    model = plane().replace(
        grid=grid(0.008, (-0.1, 0.5), (0, 0.32)),
        boundary={"y_min": "pmc"},
        sources=[
            parfdtd.Antenna(position=[0, 0], direction=[1, 0], waveform=parfdtd.Ricker(frequency=1e9), **aperture)
        ],
        monitors=[
            parfdtd.Receiver(name="heard", position=[0.4, 0], direction=[-1, 0], **aperture),
            parfdtd.Snapshot(name="frames", times=[0, 1e-9], fields=["Ez"]),
        ],
    )
    assert [found.order for found in parfdtd.converge(model).estimates] == pytest.approx([2, 2], abs=0.3)


@pytest.mark.parametrize("counts", [(21, 35), (23, 31), (40, 1)])
def test_walls_periods_and_the_cpml_keep_their_places(counts):
    model = plane().replace(
        grid=grid(0.004, (0, 0.004 * counts[0] - 0.001), (0, 0.004 * counts[1])),
        boundary={"x_max": "pec", "y": "periodic"},
        monitors=probes([0.04, 0]),
    )
    given = as_given(model)
    for variant in default_variants(given):
        for old, new in zip(given.plan.mesh.lines, variant.plan.mesh.lines, strict=True):
            assert new.inner[[0, -1]] == pytest.approx(old.inner[[0, -1]], abs=1e-12)
        assert variant.plan.mesh.lines[0].nodes[0] < 0.95 * given.plan.mesh.lines[0].nodes[0]
        assert variant.plan.clock.step == pytest.approx(variant.scale * given.plan.clock.step)


@pytest.mark.parametrize(
    ("keys", "scales", "words"),
    [
        ({"monitors": []}, None, "nothing to compare"),
        ({"sweep": {"name": "a", "key": "sources[0].amplitude", "values": [1, 2]}}, None, r"model.case\(0\)"),
        ({}, (2,), "give two cell sizes"),
        ({}, (2, -1), "give two cell sizes"),
        ({}, (1, 0.5), "too alike"),
        ({"grid": {"x": [0, 1], "cells_per_wavelength": 10}}, (4, 2), "4 times the size, cells_per_wavelength"),
    ],
)
def test_refusals(keys, scales, words):
    with pytest.raises(parfdtd.InputError, match=words):
        parfdtd.converge(line(**keys), scales=scales)


def test_what_will_not_fit_is_refused_before_any_run(tmp_path):
    model = line().replace(grid=grid(0.001, 0.1, 0.1, 0.1), sources=[current([0, 0, 0])], monitors=probes([0.05, 0, 0]))
    with pytest.raises(parfdtd.InputError, match=r"cells 0\.05 times .* of memory"):
        parfdtd.converge(model, tmp_path / "runs", scales=(2, 0.05))
    assert not list(tmp_path.iterdir())


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = line(monitors=[parfdtd.Probe(name="<$a$>", position=[0.8])])
    swept = model.replace(sweep={"name": "a", "key": "sources[0].amplitude", "values": [2, 1]})
    (tmp_path / "m.toml").write_text(swept.to_toml())
    assert main(["converge", "m.toml", "--case", "2"]) == 2
    assert main(["converge", "m.toml", "--case", "1", "--scales", "3/2", "0.5"]) == 0
    study = parfdtd.converge(model, scales=(1.5, 0.5))
    printed = capsys.readouterr()
    assert printed.out.startswith(str(study))
    assert "times the work of one run" in printed.err
    assert (tmp_path / "m_convergence/convergence.png").read_bytes().startswith(b"\x89PNG")
    assert "&lt;$a$&gt;" in study._repr_html_()


def test_results_are_used_again_only_for_the_same_model(tmp_path):
    first = parfdtd.converge(line(), tmp_path)
    stamps = [run.path.stat().st_mtime_ns for run in first.runs]
    assert parfdtd.converge(line(), tmp_path) == first
    assert [run.path.stat().st_mtime_ns for run in first.runs] == stamps
    nearer = parfdtd.converge(line(monitors=probes([0.45], fields=["Ez"])), tmp_path)
    assert nearer["p0"].error == pytest.approx(first["p0"].error / 2, rel=0.05)


def test_no_input_or_other_file_is_replaced(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    time = np.linspace(-2e-9, 2e-9, 200)
    np.savetxt("pulse.png", np.column_stack([time, parfdtd.Ricker(frequency=1e9)(time)]))
    model = line(sources=[current([0.1], waveform=parfdtd.Samples(file="pulse.png", time_unit="s"))])
    (tmp_path / "m.toml").write_text(model.to_toml())
    (tmp_path / "scale_0.5.h5").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for options in ["--plot", "pulse.png"], ["--plot", "m.toml"], ["--folder", "."], ["--folder", "m.toml"]:
        assert main(["converge", "m.toml", *options]) == 2
        assert "Choose another" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.timeout(120)
def test_two_ranks_give_the_same_table(tmp_path, python):
    (tmp_path / "m.toml").write_text(plane().to_toml())
    done = python("-m", "parfdtd", "converge", "m.toml", "-n", "2")
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(parfdtd.converge(plane())))
    with parfdtd.open(tmp_path / "m_convergence/scale_0.5.h5") as result:
        assert result.attrs["ranks"] == 2


def test_the_error_of_a_radars_cut_is_estimated():
    radius, frequency = 0.3, 3e8
    model = parfdtd.Model(
        grid=grid(0.05, 0.4, (0, 0.4)),
        objects=[parfdtd.Cylinder(center=[0.013, 0], radius=radius, material="pec")],
        monitors=[parfdtd.Monostatic(name="cut", frequencies=[frequency], phi=[0], symmetry="y_min")],
    )
    study = parfdtd.converge(model, scales=(0.7, 0.5))
    (estimate,) = (own for own in study.estimates if own.quantity == "rcs")
    exact = np.ravel([LayeredCylinder([radius], ["pec"], frequency, mode).rcs(180) for mode in ("TM", "TE")])
    with parfdtd.open(study.runs[0].path) as result:
        found = np.ravel([result["cut"].rcs_vv, result["cut"].rcs_hh])
    assert estimate.error == pytest.approx(np.linalg.norm(found - exact) / np.linalg.norm(exact), rel=0.5)
