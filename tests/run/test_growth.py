"""Growth that a run sees is reported, and what passive materials do is not."""

import logging

import numpy as np
import pytest
from running import INF, current, grid, probes, solve, wave

import parfdtd
from parfdtd.discretize import plan
from parfdtd.run.growth import Onset, growth
from parfdtd.run.stopping import Stops, Verdict

STEPS = 120.0 * np.arange(1, 61)


def seen(sizes, rising=((0, 100),), quiet_from=200):
    return growth(list(zip(STEPS, sizes, strict=False)), [Onset(*span) for span in rising], quiet_from)


@pytest.mark.parametrize("quiet_from", [200, INF])
@pytest.mark.parametrize(
    "sizes",
    [
        np.exp(STEPS / 3000),
        np.exp(STEPS / 500) * (1.2 + np.sin(STEPS)),
        np.maximum(1, 100 * np.exp((STEPS - STEPS[-1]) / 100)),
        np.maximum(1, 8 * np.exp((STEPS - STEPS[-1]) / 800)),
        [1, 1, 100],
        [1, 4, 16, 64],
    ],
)
def test_exponential_growth_is_seen_whether_slow_beating_late_or_brief(sizes, quiet_from):
    assert seen(sizes, quiet_from=quiet_from)


def test_growth_is_seen_below_the_peak_and_before_a_late_source():
    assert seen(np.exp(-STEPS / 100) + 1e-3 * np.exp((STEPS - STEPS[-1]) / 300))
    assert seen(np.exp(STEPS / 500), rising=[(0, 100), (7000, 9000)], quiet_from=INF)


@pytest.mark.parametrize("quiet_from", [200, INF])
@pytest.mark.parametrize(
    "sizes",
    [STEPS, np.maximum(STEPS, 2000), 0.02 + abs(np.cos(STEPS / 700)), 1 + 1000 / (100 + abs(STEPS - 3000)), 0 * STEPS],
)
def test_filling_beating_and_focusing_are_not_growth_whenever_the_run_ends(sizes, quiet_from):
    assert not any(seen(sizes[:count], quiet_from=quiet_from) for count in range(len(sizes)))


def test_looks_that_fall_on_a_source_s_nulls_are_no_ground_for_alarm():
    assert not growth([(78, 0.15), (116, 3.2), (154, 0.22), (193, 3.5)], [Onset(0, 139)], 307)
    assert not seen([0.1, 0.1, 0.1, 0.1, 4], quiet_from=INF)


def unstable(monkeypatch, waveform, steps):
    """A negative-index slab, in an absorbing layer that is left to amplify its waves."""
    monkeypatch.setattr(plan, "damp_poles", lambda *given: None)
    poles = [{"plasma_frequency": 3e9}]
    return parfdtd.Model(
        grid=grid(5e-3, 0.05, 0.06),
        time={"steps": steps},
        materials={"m": {"drude": poles, "magnetic_drude": poles}},
        objects=[parfdtd.Box(min=[-INF, -0.04], max=[INF, 0], material="m")],
        sources=[current([0.01, 0.012], waveform=waveform)],
    )


@pytest.mark.parametrize("ranks", ["one", pytest.param("all", marks=pytest.mark.mpi)])
@pytest.mark.parametrize("waveform", [parfdtd.Ricker(frequency=1.5e9), parfdtd.Sine(frequency=1.5e9)])
def test_a_short_run_reports_growth_and_its_place(waveform, ranks, shared_path, monkeypatch):
    outcome = parfdtd.simulate(unstable(monkeypatch, waveform, 720), shared_path / "r.h5")
    assert "growing steadily" in outcome.warnings[-1]
    assert "largest in " in outcome.warnings[-1]
    with parfdtd.open(outcome.path) as result:
        assert outcome.warnings[-1] in result.attrs["warnings"]


def test_growth_is_reported_at_a_pause_and_after_it(tmp_path, monkeypatch, caplog):
    model, path = unstable(monkeypatch, parfdtd.Ricker(frequency=1.5e9), 720), tmp_path / "r.h5"
    whole, steps = parfdtd.simulate(model, tmp_path / "whole.h5"), []
    caplog.clear()
    with monkeypatch.context() as patch, caplog.at_level(logging.WARNING), pytest.raises(parfdtd.Paused):
        patch.setattr(Stops, "verdict", lambda *given: Verdict.PAUSE if steps and steps[-1] > 600 else Verdict.GO_ON)
        parfdtd.simulate(model, path, progress=lambda step, *rest: steps.append(step))
    assert "growing steadily" in caplog.text
    with pytest.warns(UserWarning), parfdtd.open(path) as result:
        assert "growing steadily" in result.attrs["warnings"][-2]
    assert parfdtd.simulate(model, path, resume=True).warnings == whole.warnings


RESONANT = parfdtd.Sine(frequency=2.1187e9)  # the lowest mode of a square of 0.1 m
LATE = parfdtd.Gaussian(frequency=2e9, width=2e-9, delay=2e-8)


@pytest.mark.parametrize("steps", [500, 1500, 1900, 9000])
@pytest.mark.parametrize(
    ("walls", "sources"),
    [
        ("pec", [current([0.01, 0], waveform=RESONANT)]),
        ("pec", [current([0.01, 0], (1, 1, 1))]),
        ("pml", [current([0, 0], (1, 0, 0), parfdtd.Ramp(rise=1e-9))]),
        ("pml", [current([0, 0]), current([0, 0], waveform=LATE, amplitude=100)]),
        ("pml", [wave([1, 0], waveform=RESONANT, origin=[-5, 0])]),
    ],
)
def test_resonators_steady_sources_and_late_pulses_raise_no_alarm(walls, sources, steps):
    result = solve(grid=grid(5e-3, 0.05, 0.05), boundary={"all": walls}, time={"steps": steps}, sources=sources)
    assert "growing" not in str(result["attrs"]["warnings"])


def test_a_sheet_that_ends_on_a_block_is_sound_or_reported_though_the_pulse_outlasts_the_run():
    result = solve(
        grid=grid(1e-3, 0.012, 0.008),
        time={"stop": 4e-10},
        materials={"film": {"permittivity": 3}, "frame": {"permittivity": 2}},
        objects=[
            parfdtd.Box(min=[5.5e-3, -3e-3], max=[8e-3, 3e-3], material="frame"),
            parfdtd.Sheet(min=[-5e-3, 3e-4], max=[5.5e-3, 3e-4], layers=[{"material": "film", "thickness": 1e-4}]),
        ],
        sources=[wave([0, -1], [1, 0, 0], parfdtd.Gaussian(width=8e-11, frequency=15e9))],
        monitors=probes([4e-3, 3e-3]),
    )
    assert (abs(result["p0"].Ex).max() > 2) == ("growing steadily" in str(result["attrs"]["warnings"]))


@pytest.mark.parametrize(("frequency", "is_bound"), [(1e9, True), (0.3e9, False)])
def test_a_wave_that_reaches_the_back_of_a_guides_layer_is_reported(frequency, is_bound):
    """The guide's first cutoff is at 1.5 GHz."""
    result = solve(
        grid=grid(0.01, 0.05, 0.05),
        boundary={"x": "pec"},
        time={"steps": 900},
        materials={"glass": {"permittivity": 2}},
        objects=[parfdtd.Box(min=[-0.02, -0.01], max=[0.005, 0.01], material="glass")],
        sources=[current([0.02, -0.02], (1, 1, 0), parfdtd.Ricker(frequency=frequency))],
    )
    assert ("wave behind the absorbing layer" in result["attrs"]["warning_kinds"]) == is_bound
