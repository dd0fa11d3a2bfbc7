"""A quick sample of the search in scripts/validation/laws, and checks that the search can find a fault."""

import tomllib

import pytest
from validation.laws import SEEDS, search
from validation.laws.drawing import FEATURES, draw_scene
from validation.laws.known import KNOWN_FAULTS
from validation.laws.motions import Motion
from validation.laws.search import LAWS, measure, try_seed

import parfdtd

QUICK_SCENES = 4  # as many as the dimensions that the seeds take in turn
MOST_SEEDS = 24
EXAMPLE_SEED = 0
SLOW_LAWS = ("bloch", "scan")  # left to the large sample: test_bloch.py and test_scans.py try them on chosen scenes


@pytest.mark.parametrize("law", [law for law in LAWS if law not in SLOW_LAWS])
def test_a_law_holds_on_random_scenes(law):
    """A scene of which the law says nothing gives way to the next of its dimensions."""
    verdicts = []
    for first in range(QUICK_SCENES):
        for seed in range(first, MOST_SEEDS, QUICK_SCENES):
            trial = try_seed(law, seed)
            if trial.verdict == "broken":
                pytest.fail(trial.report(), pytrace=False)
            if trial.verdict != "inapplicable":
                verdicts.append(trial.verdict)
                break
    assert verdicts.count("holds") >= QUICK_SCENES / 2


@pytest.mark.parametrize("fault", KNOWN_FAULTS, ids=lambda fault: fault.name)
class TestKnownFault:
    @pytest.mark.xfail(strict=True, raises=AssertionError, reason="once it is mended, delete its entry in known.py")
    def test_is_mended(self, fault):
        assert measure(fault.laws[0], fault.example, EXAMPLE_SEED).holds

    def test_goes_with_its_cause(self, fault):
        assert measure(fault.laws[0], fault.avoid(fault.example), EXAMPLE_SEED).holds


def test_the_large_sample_has_every_feature():
    used = set().union(*(draw_scene("shift", LAWS["shift"].needs, seed)[1] for seed in range(SEEDS)))
    assert set(FEATURES) - used == {name for name, own in FEATURES.items() if "shift" in own.exempt or own.on_request}


def test_exemptions_and_known_faults_name_real_laws():
    named = [*(feature.exempt for feature in FEATURES.values()), *(fault.laws for fault in KNOWN_FAULTS)]
    assert set().union(*named) <= set(LAWS)


def test_a_failure_is_reduced_and_printed_with_its_seed(monkeypatch):
    """The fault is a shift that leaves the objects behind."""
    moved = Motion.scene
    monkeypatch.setattr(Motion, "scene", lambda motion, scene: moved(motion, scene) | {"objects": scene["objects"]})
    monkeypatch.setattr(search, "KNOWN_FAULTS", [])
    trial = next(trial for seed in range(0, 40, 4) if (trial := try_seed("shift", seed)).verdict == "broken")
    heading, _, text = trial.report().partition("\n\n")
    assert f"shift, seed {trial.seed}:" in heading
    assert [len(tomllib.loads(text)[kind]) for kind in ("objects", "sources", "monitors")] == [1, 1, 1]
    assert parfdtd.loads(text).dimensions == 1
