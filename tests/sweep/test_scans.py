"""A head that is recorded and played back gives the traces of the whole scene."""

import h5py
import numpy as np
import pytest
from run.scenes import assert_same, contents, pause
from running import INF, solve

import parfdtd
from parfdtd import Antenna, Box, Current, Cylinder, InputError, Model, Probe, Receiver, Reciprocal, Record, Replay
from parfdtd.run import stepping

MM = 1e-3
PULSE = parfdtd.Ricker(frequency=1e11)
PLASTIC = {"plastic": {"permittivity": 2.4}}


def l2(found, expected):
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def layer(front, back, dimensions=1, **keys):
    sides = [INF] * (dimensions - 1)
    return Box(min=[front * MM, *np.negative(sides)], max=[back * MM, *sides], **{"material": "plastic"} | keys)


def aimed(x, y=0.0, direction=(1, 0), polarization=(0, 0, 1)):
    return {"position": [x * MM, y * MM], "direction": direction, "polarization": polarization, "waist": 1.5 * MM}


def line_scene(order=8, **keys):
    """A window before the sample, and a probe on either side."""
    scene = {
        "grid": {"x": [0, 30 * MM], "spacing": 0.1 * MM if order > 2 else 0.04 * MM, "order": order},
        "time": {"stop": 130e-12},
        "materials": PLASTIC,
        "objects": [layer(3, 4.13, name="window"), layer(14.07, 15.5, name="plate")],
        "sources": [Current(position=[1 * MM], polarization=[0, 0, 1], waveform=PULSE)],
        "monitors": [Probe(name=name, position=[x * MM], fields=["Ez"]) for name, x in (("back", 1), ("through", 22))],
        "scan": {"min": [14 * MM], "max": [16 * MM]},
    }
    return Model(**scene | keys)


@pytest.mark.parametrize("order", [2, 8])
def test_a_scan_lacks_only_the_second_round_trip_and_says_when_that_is(order):
    model = line_scene(order, time={"stop": 190e-12})
    found, whole = solve(model), solve(model.case())
    repeats = found["attrs"]["second_round_trip"]
    assert found["attrs"]["warning_kinds"][-1] == "second round trip"
    for name in "back", "through":
        scanned, expected = found[name].Ez, whole[name].Ez
        np.testing.assert_allclose(scanned.time, expected.time, rtol=0, atol=1e-20)
        early = (expected.time.values > 60e-12) & (expected.time.values < repeats)
        assert l2(scanned.values[early], expected.values[early]) < 0.004
    lacking = abs(found["through"].Ez.values - whole["through"].Ez.values)
    first = found["through"].time.values[np.argmax(lacking > 0.1 * lacking.max())]
    assert repeats < first < repeats + 20e-12


def plane_scene(polarization, **keys):
    """An oblique beam, and a void off the grid's lines."""
    shape = {"waist": 2.2 * MM}
    send = aimed(2, -1, (4, 1), polarization) | shape
    scene = {
        "grid": {"x": [0, 12 * MM], "y": [-14 * MM, 14 * MM], "spacing": 0.13 * MM, "order": 8},
        "time": {"stop": 75e-12},
        "materials": PLASTIC,
        "objects": [
            layer(7.31, 30, 2),
            Cylinder(name="void", center=[8.6 * MM, 0.4 * MM], radius=0.5 * MM, material="air"),
        ],
        "sources": [Antenna(name="tx", **send, waveform=PULSE)],
        "monitors": [Receiver(name="own", **send)],
        "scan": {"min": [7.3 * MM, -12 * MM], "max": [10 * MM, 12 * MM]},
    }
    return Model(**scene | keys)


def test_a_head_that_moves_and_turns_hears_what_it_does_in_the_whole_scene():
    head = ["tx", "own"]
    sweep = [
        {"name": "tilt", "turn": head, "pivot": [7 * MM, 0], "values": [3]},
        {"name": "scan", "move": head, "along": "y", "values": [0.77 * MM]},
    ]
    ball = Cylinder(center=[10.5 * MM, 0], radius=2.5 * MM, material="plastic")
    grid = {"x": [0, 14 * MM], "y": [-12 * MM, 12 * MM], "spacing": 0.13 * MM, "order": 8}
    scan = {"min": [7.5 * MM, -INF], "max": [14 * MM, INF]}
    model = plane_scene((-1, 4, 0), grid=grid, objects=[ball], scan=scan, sweep=sweep)
    found, whole = solve(model), solve(model.replace(scan=None))
    echo = whole["own"].signal.sel(time=slice(25e-12, 74e-12))
    assert l2(found["own"].signal.interp(time=echo.time).values, echo.values) < 0.01


def test_a_box_that_cuts_the_beam_off_is_warned_of():
    narrow = {"min": [7.3 * MM, -2 * MM], "max": [10 * MM, 2 * MM]}
    model = plane_scene((0, 0, 1), scan=narrow)
    model = model.replace(monitors=model.monitors[:1], sources=[Antenna(**aimed(2), waveform=PULSE)])
    model = model.replace(monitors=[Receiver(name="own", **aimed(2))])
    (warning,) = parfdtd.simulate(model).warnings
    assert (warning.kind, warning.place) == ("record cut off", "scan")
    model = model.replace(scan=plane_scene((0, 0, 1)).scan)
    found = solve(model)
    assert not len(found["attrs"]["warnings"])
    assert (
        l2(*(own["own"].signal.sel(time=slice(25e-12, 74e-12)).values for own in (found, solve(model.case())))) < 0.005
    )


def walled(**keys):
    """Half of a scene that repeats along y."""
    grid = {"y": [0, 3 * MM], "spacing": 0.05 * MM} | keys.pop("grid")
    return Model(grid=grid, boundary={"y": "pmc"}, materials=PLASTIC, **{"time": {"stop": 45e-12}} | keys)


SEND = Current(position=[0.5 * MM, 0], polarization=[0, 0, 1], waveform=PULSE)
ROD = Cylinder(center=[4.4 * MM, 1.1 * MM], radius=0.6 * MM, material="plastic")
INSIDE = Probe(name="inside", position=[4.5 * MM, 1.3 * MM], fields=["Ez"])


def head_model():
    record = Record(name="head", min=[3 * MM, -INF], max=[3 * MM, INF])
    return walled(grid={"x": [0, 3.5 * MM]}, time={"stop": 60e-12}, sources=[SEND], monitors=[record])


def sample_model(file, **grid):
    parts = {"sources": [Replay(file=file)], "monitors": [Reciprocal(name="echo", file=file), INSIDE]}
    return walled(grid={"x": [2.5 * MM, 5.5 * MM]} | grid, objects=[ROD], **parts)


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    from mpi4py import MPI

    return parfdtd.simulate(head_model(), tmp_path_factory.mktemp("head") / "head.h5", comm=MPI.COMM_SELF).path


def test_a_record_serves_a_model_of_other_cells_between_walls(head):
    """The whole scene has the finer cells too, so the two differ by the head's own numerical dispersion."""
    found = solve(parfdtd.loads(sample_model(head, spacing=0.03 * MM).to_toml()))
    scene = {"sources": [SEND], "monitors": [Probe(name="echo", position=SEND.position), INSIDE]}
    whole, empty = (
        solve(walled(grid={"x": [0, 5.5 * MM], "spacing": 0.03 * MM}, objects=own, **scene)) for own in ([ROD], [])
    )
    echo = (whole["echo"].Ez - empty["echo"].Ez).sel(time=slice(10e-12, 44e-12))
    assert l2(found["echo"].signal.interp(time=echo.time).values, echo.values) < 0.02
    inside = found["inside"].Ez.sel(time=slice(None, 44e-12))
    assert l2(inside.values, whole["inside"].Ez.interp(time=inside.time).fillna(0).values) < 0.01


@pytest.mark.mpi
def test_ranks_batches_and_pauses_change_no_bit(world, shared_path, tmp_path, head, monkeypatch):
    from mpi4py import MPI

    alone = parfdtd.simulate(sample_model(head), tmp_path / "alone.h5", comm=MPI.COMM_SELF).path
    monkeypatch.setattr(stepping, "_UPDATES_IN_A_BLOCK", 1)
    for name, model, expected in ("h", head_model, head), ("s", lambda: sample_model(shared_path / "h.h5"), alone):
        pause(model(), shared_path / f"{name}.h5", 250)
        assert_same(
            contents(parfdtd.simulate(model(), shared_path / f"{name}.h5", resume=True).path), contents(expected)
        )


@pytest.mark.mpi
def test_ranks_share_a_scans_head_and_then_its_cases(shared_path, tmp_path):
    from mpi4py import MPI

    model = line_scene(
        sweep={"name": "depth", "key": "objects.plate.max[0]", "values": [15 * MM, 15.2 * MM, 15.5 * MM]}
    )
    together = parfdtd.simulate(model, shared_path / "together.h5").path
    assert_same(contents(together), contents(parfdtd.simulate(model, tmp_path / "alone.h5", comm=MPI.COMM_SELF).path))


def test_what_would_spoil_a_record_is_refused(head, tmp_path):
    sample = sample_model(head)
    h5py.File(tmp_path / "other.h5", "w").close()
    (tmp_path / "cut.h5").write_bytes(head.read_bytes()[:5000])
    faults = {
        "holds no record": lambda: Replay(file=tmp_path / "other.h5"),
        "is damaged": lambda: Replay(file=tmp_path / "cut.h5"),
        "did you mean 'head'": lambda: Replay(file=head, record="heat"),
        "recorded with a 'pmc' face at y_min": lambda: sample.replace(boundary={}),
        "within the grid": lambda: sample_model(head, x=[3 * MM, 5.5 * MM]),
        "too near the currents": lambda: sample_model(head, x=[2 * MM, 5.5 * MM], spacing=0.1 * MM),
        "within 2 cells of 'plastic'": lambda: sample.replace(objects=[layer(3.02, 4, 2)]),
        "'plastic' lies there": lambda: head_model().replace(objects=[layer(3.2, 3.4, 2)]),
        "a smooth pulse that ends": lambda: head_model().replace(
            sources=[SEND.replace(waveform=parfdtd.Sine(frequency=1e11))]
        ),
        "the sweep changes it": lambda: line_scene(
            sweep={"name": "d", "move": "window", "along": "x", "values": [0, MM]}
        ),
        "stands out of the sample's box": lambda: line_scene(objects=[layer(13, 15)]),
        "moves as one": lambda: line_scene(sweep={"name": "d", "move": "back", "along": "x", "values": [0, MM]}),
        "its echo would be lost": lambda: line_scene(objects=[layer(25, 26)], monitors=line_scene().monitors[:1]),
    }
    for words, model in faults.items():
        with pytest.raises(InputError, match=words):
            parfdtd.survey(model())


def test_a_scans_warnings_name_the_users_objects():
    model = line_scene(materials={**PLASTIC, "dense": {"permittivity": 2.4}}, monitors=line_scene().monitors[:1])
    model = model.replace(objects=[*model.objects, layer(14.07, 15.5, material="dense"), layer(15.5, 17)])
    for warnings in parfdtd.survey(model).warnings, parfdtd.simulate(model).warnings:
        assert {(own.kind, own.place) for own in warnings} == {
            ("object fills nothing", "objects[1]"),
            ("sample cut off", "objects[3]"),
        }


def test_a_sweep_that_moves_only_receivers_is_one_run_with_the_same_bits():
    sweep = [
        {"name": "at", "move": "back", "along": "x", "values": [0, 0.33 * MM, 7 * MM]},
        {"name": "eps", "key": "materials.plastic.permittivity", "values": [2, 2.4]},
    ]
    model = line_scene(scan=None, sweep=sweep)
    outcome = parfdtd.simulate(model)
    assert (outcome.cases, outcome.steps) == (6, 2 * parfdtd.survey(model).steps)
    with outcome.open() as result:
        assert sorted(result) == ["back", "through"]
        for case in (1, 0), (2, 1):
            alone = solve(model.case(*case))
            for name in result:
                np.testing.assert_array_equal(result[name].Ez[case], alone[name].Ez)
        np.testing.assert_allclose(result["back"].position[:, 0, 0], [1 * MM, 1.33 * MM, 8 * MM])


def test_so_it_is_under_a_plane_wave_whose_box_then_holds_them_all():
    sweep = {"name": "at", "move": "back", "along": "x", "values": [0, 7.33 * MM]}
    sources = [parfdtd.PlaneWave(direction=[1], polarization=[0, 0, 1], waveform=PULSE)]
    model = line_scene(scan=None, sweep=sweep, sources=sources, objects=[layer(14.07, 15.5)])
    found, alone = solve(model), solve(model.case(1))["back"].Ez
    assert found["attrs"]["runs"] == 1
    assert l2(found["back"].Ez[1].values[-len(alone) :], alone.values) < 1e-4
    assert "runs" not in solve(model.replace(objects=[]))["attrs"]  # there the box places the wave's origin


def test_a_wall_behind_the_box_is_part_of_the_sample_and_one_behind_the_head_is_warned_of():
    scene = {"objects": [], "monitors": line_scene().monitors[:1], "time": {"stop": 150e-12}}
    model = line_scene(grid=line_scene().grid.replace(x=[0, 17 * MM]), boundary={"x_max": "pec"}, **scene)
    found, whole = (solve(own)["back"].Ez.sel(time=slice(60e-12, None)) for own in (model, model.case()))
    assert l2(found.values, whole.values) < 0.004
    walled_in = parfdtd.simulate(model.replace(boundary={"x": "pec"}, time={"stop": 250e-12}))
    assert [own.kind for own in walled_in.warnings] == ["second round trip"]
