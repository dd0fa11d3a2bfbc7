"""A quick sample of the search in scripts/validation/laws, and checks that the search can find a fault."""

import tomllib

import pytest
from validation.laws import SEEDS, search
from validation.laws.drawing import FEATURES, draw_scene
from validation.laws.known import KNOWN_FAULTS
from validation.laws.motions import Motion
from validation.laws.search import LAWS, measure, try_seed

import parfdtd

QUICK_SEEDS = range(4)  # one in 1D, two in 2D and one in 3D
EXAMPLE_SEED = 0


@pytest.mark.parametrize("law", LAWS)
def test_a_law_holds_on_random_scenes(law):
    trials = [try_seed(law, seed) for seed in QUICK_SEEDS]
    for trial in trials:
        if trial.verdict == "broken":
            pytest.fail(trial.report(), pytrace=False)
    assert any(trial.verdict == "holds" for trial in trials)


@pytest.mark.parametrize("fault", KNOWN_FAULTS, ids=lambda fault: fault.name)
class TestKnownFault:
    @pytest.mark.xfail(strict=True, raises=AssertionError, reason="once it is mended, delete its entry in known.py")
    def test_is_mended(self, fault):
        assert measure(fault.laws[0], fault.example, EXAMPLE_SEED).holds

    def test_goes_with_its_cause(self, fault):
        assert measure(fault.laws[0], fault.avoid(fault.example), EXAMPLE_SEED).holds


def test_the_large_sample_has_every_feature():
    used = set().union(*(draw_scene("shift", LAWS["shift"].needs, seed)[1] for seed in range(SEEDS)))
    assert set(FEATURES) - used == {name for name, feature in FEATURES.items() if "shift" in feature.exempt}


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
