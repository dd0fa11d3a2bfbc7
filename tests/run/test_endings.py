"""How a run ends early, or does not begin."""

import tracemalloc

import numpy as np
import pytest
from running import current, grid, probes, solve

import parfdtd
from parfdtd.discretize import plan
from parfdtd.discretize.media import cfl
from parfdtd.run import memory


def model(**keys):
    monitors = [*probes([0.02, 0]), parfdtd.Snapshot(name="s", every=2e-10)]
    base = {
        "grid": grid(5e-3, 0.05, 0.05),
        "time": {"steps": 20_000},
        "sources": [current([0, 0])],
        "monitors": monitors,
    }
    return parfdtd.Model(**base | keys)


def test_decay_ends_a_run_and_keeps_what_it_recorded():
    short, long = solve(model(time={"steps": 20_000, "decay": 1e-4})), solve(model(time={"steps": 3000}))
    steps, frames = short["attrs"]["steps"], len(short["s"].time)
    assert short["attrs"]["complete"]
    assert 300 < steps == len(short["p0"].time) < 1500
    np.testing.assert_array_equal(short["p0"].Ez, long["p0"].Ez[:steps])
    np.testing.assert_array_equal(short["s"].Ez, long["s"].Ez[:frames])
    assert abs(long["s"].Ez[frames:]).max() < 1e-4 * abs(long["s"].Ez).max()


def test_decay_waits_for_a_late_source_and_a_late_snapshot():
    time, late = {"steps": 20_000, "decay": 1e-3}, current([0, 0], waveform=parfdtd.Ricker(frequency=1e9, delay=3e-8))
    assert solve(model(time=time, sources=[current([0, 0]), late]))["p0"].time[-1] > 3.1e-8
    assert solve(model(time=time, monitors=[parfdtd.Snapshot(name="s", times=[5e-8])]))["s"].time == 5e-8


def test_fields_that_never_decay_or_never_start_get_a_warning():
    ringing = model(time={"steps": 1000, "decay": 1e-3}, boundary={"all": "pec"})
    assert "never fell" in solve(ringing)["attrs"]["warnings"][-1]
    buried = model(time={"steps": 300}, objects=[parfdtd.Cylinder(center=[0, 0], radius=0.02, material="pec")])
    assert "stayed zero" in solve(buried)["attrs"]["warnings"][-1]


@pytest.mark.parametrize("ranks", ["one", pytest.param("all", marks=pytest.mark.mpi)])
def test_a_run_that_blows_up_stops_soon_says_where_and_keeps_its_records(ranks, shared_path, monkeypatch):
    monkeypatch.setattr(plan, "stability_limit", lambda *given: 1.02 * cfl.stability_limit(*given))
    with pytest.raises(parfdtd.RunError, match=r"blew up by step \d+ \(t = .*s\), worst in [EH][xyz] at \(.*m, .*m\)"):
        parfdtd.simulate(model(), shared_path / "r.h5")
    with pytest.warns(UserWarning), parfdtd.open(shared_path / "r.h5") as result:
        assert not result.attrs["complete"]
        assert len(result["p0"].time) == result.attrs["steps"] < 400
        assert np.isfinite(result["p0"].Ez[:50]).all()


def test_a_model_too_large_for_memory_is_refused_before_it_allocates(tmp_path):
    huge = model(grid=grid(1e-5, 0.05, 0.05, 0.05), sources=[current([0, 0, 0])], monitors=[])
    tracemalloc.start()
    with pytest.raises(parfdtd.InputError, match=r"need 2\d.* TB of memory"):
        parfdtd.simulate(huge, tmp_path / "r.h5")
    assert "this machine has" in parfdtd.survey(huge, 4096).warnings[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert not list(tmp_path.iterdir())


def test_the_memory_estimate_is_close():
    from parfdtd.parallel.world import World
    from parfdtd.run.assembly import Solver

    large = model(grid=grid(1e-3, 0.05, 0.06, 0.07), sources=[current([0, 0, 0])], monitors=[])
    Solver(plan.make_plan(large), World(), [])  # so that loading the kernel is not counted
    tracemalloc.start()
    Solver(plan.make_plan(large), World(), [])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert parfdtd.survey(large).memory_per_rank - memory.INTERPRETER == pytest.approx(peak, rel=0.1)


def test_slow_growth_from_an_absorbing_layer_gets_a_warning():
    result = solve(
        grid=grid(1e-3, 7e-3, (0, 14e-3)),
        boundary={"y": "periodic"},
        time={"steps": 60_000},
        materials={"m": {"permittivity": 10}},
        objects=[parfdtd.Cylinder(center=[0, 7e-3], radius=6e-3, material="m")],
        sources=[current([-5e-3, 3e-3], (0, 1, 0), parfdtd.Ricker(frequency=3e9))],
    )
    assert "growing steadily" in result["attrs"]["warnings"][-1]
