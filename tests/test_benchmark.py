"""The benchmark's own logic. Nothing here is timed."""

import math
import sys

import numpy as np
import pytest
from benchmarking import scenes
from benchmarking.__main__ import NAMES, choose
from benchmarking.accuracy.kept import kept_or_walked, retimed
from benchmarking.accuracy.ladder import Rung, cost, walk
from benchmarking.accuracy.spheres import RADAR, TISSUE
from benchmarking.agreement import LIMIT, difference
from benchmarking.comparison import against_fastest
from benchmarking.description import describe
from benchmarking.figures import Figure, Run, summarize
from benchmarking.peers import Peer, peers
from benchmarking.projection.lone_rank import Step, step_of
from benchmarking.projection.model import OneRank, predicted
from benchmarking.projection.network import Network
from benchmarking.runners import Failed, Measurement, combined_rate, lockstep_rate
from benchmarking.stepping import allowance, beside, layer_share, layer_weight

from parfdtd.discretize.plan import make_plan


def stepped(*stamps):
    return Measurement("", 10, np.array(stamps, float))


def trace(time, echo=0.01, delay=0.0):
    signal = np.exp(-(time**2)) + echo * np.exp(-((time - 10 - delay) ** 2))
    return stepped()._replace(time=time, signal=signal)


def test_signals_agree_whatever_their_sampling():
    assert difference(trace(np.arange(-5, 15, 0.05)), trace(np.arange(-4.03, 15, 0.17)), 5) < 1e-4


@pytest.mark.parametrize(("change", "expected"), [({"echo": 0}, 1), ({"echo": 0.012}, 0.2), ({"delay": 0.2}, 0.199)])
def test_a_strong_direct_pulse_does_not_hide_a_wrong_echo(change, expected):
    time = np.arange(-5, 15, 0.05)
    assert difference(trace(time), trace(time, **change), 5) == pytest.approx(expected, abs=1e-3)
    assert expected > LIMIT


def test_short_silent_and_broken_signals_never_agree():
    time = np.arange(-5, 15, 0.05)
    silent = trace(time)._replace(signal=0 * time)
    for pair in (trace(time), trace(time[:250])), (silent, silent), (trace(time), trace(time, math.nan)):
        assert difference(*pair, 5) == math.inf


def test_lockstep_keeps_to_whichever_run_is_slower():
    first, second = stepped((0, 0), (10, 1), (40, 2)), stepped((0, 0), (30, 1), (40, 2))
    assert lockstep_rate([first, second]) == pytest.approx(combined_rate([first, second]) / 2, rel=0.01)


def test_runs_side_by_side_count_only_while_both_step():
    quick_when_alone = stepped((0, 0), (50, 1), (90, 5))
    assert combined_rate([quick_when_alone, stepped((0, 1), (80, 5), (500, 6))]) == pytest.approx(100 + 200)
    with pytest.raises(Failed, match="overlapped"):
        combined_rate([quick_when_alone, stepped((0, 4.5), (80, 9))])


def test_each_variant_is_compared_with_the_base_next_to_it():
    clock = iter(range(1, 9))

    def run():
        return stepped((0, 0), (next(clock), 10))

    assert beside(run, dict.fromkeys("abc", run)) == {"a": (1, 2), "b": (3, 2), "c": (4, 5)}


def test_the_allowance_matches_a_count_of_cells():
    def work(shape):
        return np.mean(1 + 0.8 * sum((i < 10) | (i >= n - 10) for i, n in zip(np.indices(shape), shape, strict=True)))

    shape, base = (70, 25, 31), (40, 40, 40)
    assert layer_weight(work(base), base) == pytest.approx(0.8)
    assert allowance(shape, base, 0.8) == pytest.approx(work(shape) / work(base))
    assert layer_weight(0.9, base) == 0 < layer_share(base)


def test_the_median_is_judged_and_the_range_shown():
    rounds = [
        [Figure("quick", x, 2), Figure("small", x, most=2), Run("a", 1, x, 5, 1, 1, 1), "Note."] for x in (1, 3, 9)
    ]
    text, missed = summarize(found for findings in rounds for found in findings)
    assert missed == ["small"]
    assert "| quick | 3 (1 to 9) | at least 2 | met |" in text
    assert "| a | 1 | 3 (1 to 9) | 5 |" in text
    assert text.count("Note.") == text.count("MISSED") == 1
    assert summarize([Figure("lost", x, 2) for x in (math.nan, 3, 4)])[1] == ["lost"]


def test_the_fastest_peer_is_the_one_to_beat():
    runs = {name: stepped((0, 0), (steps, 1)) for name, steps in {"a": 2, "parfdtd": 40, "b": 4}.items()}
    assert against_fastest(12)(runs)[1:3] == (10, 12)
    assert "Not judged" in against_fastest(12)({"parfdtd": runs["parfdtd"]})


def test_a_peer_is_skipped_with_the_reason(tmp_path):
    gprmax, meep, openems = peers(str(tmp_path / "absent"), "", sys.executable)
    assert "--gprmax" in gprmax.lacks(3, 1)
    assert "not found" in meep.lacks(3, 1)
    assert "2D" in openems.lacks(2, 1)
    assert openems.lacks(3, 2) is None
    assert "does not have it; fetch it" in Peer("a", sys.executable, "fetch it", "no_such_solver").lacks(3, 1)
    assert Peer("a", sys.executable, "", "json").lacks(2, 2) is None


def test_groups_are_chosen_by_their_beginnings():
    assert choose([]) == NAMES
    assert choose(["checkpoint", "tera", "sphere, 2 ranks"]) == ["sphere", "terahertz", "checkpoint"]
    assert "fem" not in choose(["speed"])
    with pytest.raises(ValueError, match="no group 'cube'"):
        choose(["cube"])


def test_the_peers_are_given_our_scenes():
    cube = describe(scenes.debye())
    assert (cube["shape"], cube["source"], cube["probe"]) == ([256] * 3, [128, 128, 128.5], [133, 128, 128.5])
    assert (cube["bodies"][0]["min"], cube["bodies"][0]["max"], cube["source_permittivity"]) == ([64] * 3, [192] * 3, 4)
    flat = describe(scenes.terahertz())
    lens, plate, _ = flat["bodies"]
    assert (flat["shape"], plate["min"][1], plate["max"][1]) == ([1444, 674], 0, 674)
    # Every ray from the focus, 25 mm before the vertex, has the same optical path to the lens's middle.
    left, _, y = (np.transpose(lens["chords"]) - [[10], [10], [337]]) * flat["cell"]
    assert np.hypot(left - 0.01, y) + 1.53 * (0.046 - left) == pytest.approx(0.025 + 1.53 * 0.011)


def test_sizes_include_the_absorbing_layers():
    for layer in 0, 10:
        assert make_plan(scenes.block((50, 51, 53), 1, layer)).mesh.shape == (50, 51, 53)


def ladder(order, *cells):
    return [Rung(cell, cell**order, cell**-4.0) for cell in cells]


def test_a_ladder_ends_at_the_limit_or_before_a_long_run():
    def solve(cell):
        return ladder(1, cell)[0]

    assert walk(solve, [1, 0.5, 0.25, 0.125], 0.3, math.inf) == ladder(1, 1, 0.5, 0.25)
    assert walk(solve, [1, 0.5, 0.25, 0.125], 0.3, 100) == ladder(1, 1, 0.5)


def test_a_cost_follows_the_ladders_own_laws_and_says_if_it_goes_beyond():
    assert cost(ladder(2, 1, 0.5), 0.36) == (pytest.approx(0.6**-4), pytest.approx(0.6), "between two runs")
    beyond = cost(ladder(1, 1, 0.5, 0.25), 0.01)
    assert beyond == (pytest.approx(1e8), pytest.approx(0.01), "**extrapolated** at order 1")
    assert cost(ladder(1, 1, 0.5, 0.25), 0.01, order=2).cell == pytest.approx(0.05)
    assert cost(ladder(1, 0.5), 1) == (16, 0.5, "measured")
    for hopeless in ladder(-1, 1, 0.5), ladder(1, 1), [*ladder(1, 1), Rung(0.5, math.inf, 16)]:
        assert cost(hopeless, 0.01).seconds == math.inf


def test_a_kept_ladder_is_scaled_to_the_machines_present_speed(tmp_path):
    path, rungs = tmp_path / "ladders.json", ladder(1, 1, 0.5, 0.25)
    assert kept_or_walked(path, "a", lambda: rungs) == (rungs, False)
    assert kept_or_walked(path, "b", list) == ([], False)
    assert kept_or_walked(path, "a", list) == (rungs, True)
    assert [rung.seconds for rung in retimed(rungs, lambda cell: Rung(cell, 0, cell**-4 / 2))] == [0.5, 8, 128]


def test_the_peers_light_the_sphere_on_our_grid():
    for job in RADAR, TISSUE:
        model, scene = job.scene.model(job.cells[0]), job.scene.described(job.cells[0])
        assert np.divide(model.grid.z, scene["cell"]) == pytest.approx([-scene["reach"], scene["reach"]])
        assert model.boundary.pml_cells == scene["layer"]
        assert [solid.radius for solid in model.objects] == [shell["radius"] for shell in scene["shells"]]


def test_each_phase_of_a_projection_waits_for_its_own_slowest_rank():
    plan = make_plan(scenes.sphere(32, 10, objects=[]))
    heavy, talkative, listening = Step(5, 0, 1, 0, 1), Step(4, 0, 2, 300, 1), Step(1, 2, 0, 0, 1)
    seconds = predicted(plan, 8, [heavy, talkative, listening], Network(0.1, 100), OneRank(1, 1, 1))
    assert seconds == pytest.approx((40, 10 * (0.1 * (2 + 3) + 3), 20, 0))


def test_a_lone_rank_counts_the_planes_that_it_sends():
    """At order 2, two components of E go down and two of H go up."""
    plan = make_plan(scenes.block((48, 12, 31), 100, 0, objects=[], monitors=[]))
    assert plan.partition(3).counts == (1, 1, 3)
    step = step_of(plan, 1, 3)
    assert (step.messages, step.sent_bytes) == (2, 2 * 2 * 48 * 12 * 4)
