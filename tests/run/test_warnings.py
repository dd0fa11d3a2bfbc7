"""Warnings keep their kind and place from the plan to the result, and are grouped wherever they are shown."""

import logging

import h5py
import pytest
from running import current, grid

import parfdtd
from parfdtd.cli.main import main
from parfdtd.diagnostics import Caveat, grouped
from parfdtd.markup import warning_boxes
from parfdtd.monitors.probes import ProbeRecorder
from parfdtd.storage.caveats import stored_warnings

COUNT = 12
MODEL = parfdtd.Model(
    grid=grid(0.02, (0, 1)),
    time={"steps": 200},
    materials={"glass": {"permittivity": 2}},
    objects=[parfdtd.Box(min=[2 + n], max=[2.5 + n], material="glass") for n in range(COUNT)],
    sources=[current([0.5], [0, 0, 1])],
    monitors=[parfdtd.Probe(name="p", position=[0.7])],
)


def outside(texts):
    return [text for text in texts if "outside the grid" in text and "more of this kind" not in text]


def test_a_group_counts_the_rest_and_names_their_places():
    many = [Caveat("lost", f"objects[{n}]", f"{n} is lost") for n in range(2000)]
    unknown = [Caveat("", "", f"text {n}") for n in range(6)]
    shown = grouped([*many, *unknown, *many])
    assert shown[:3] == many[:3] and shown[4:] == unknown
    assert shown[3].startswith("and 1,997 more of this kind (lost), about objects[3], objects[4]")


def test_the_log_groups_what_the_result_keeps(caplog, tmp_path):
    with caplog.at_level(logging.WARNING):
        outcome = parfdtd.simulate(MODEL, tmp_path / "r.h5")
    assert len(outside(caplog.messages)) == 3 and f"and {COUNT - 3} more of this kind" in caplog.text
    with outcome.open() as result:
        assert result.attrs["warnings"] == list(outcome.warnings)
        stored = outside(stored_warnings(result.attrs))
    assert [warning.place for warning in stored] == [f"objects[{n}]" for n in range(COUNT)]
    assert len({warning.kind for warning in stored}) == 1
    again = parfdtd.simulate(MODEL, outcome, resume=True)
    assert [warning.kind for warning in again.warnings] == [warning.kind for warning in outcome.warnings]


def test_check_groups_them_unless_asked_for_all(tmp_path, capsys):
    (path := tmp_path / "m.toml").write_text(MODEL.to_toml())
    assert main(["check", str(path)]) == 0
    said = capsys.readouterr().out
    assert len(outside(said.splitlines())) == 3 and "--all-warnings" in said
    assert main(["check", str(path), "--all-warnings"]) == 0
    assert len(outside(capsys.readouterr().out.splitlines())) == COUNT
    assert "--all-warnings" not in str(parfdtd.survey(MODEL))


def test_a_sweep_keeps_kinds_and_places():
    swept = MODEL.replace(sweep=[{"name": "at", "key": "objects[0].min[0]", "values": [0.9, 2]}])
    with parfdtd.simulate(swept).open() as result:
        stored = {warning.place: warning for warning in outside(stored_warnings(result.attrs))}
    assert "(in 1 of the cases" in stored["objects[0]"] and "of the cases" not in stored["objects[1]"]
    assert stored["objects[0]"].kind == stored["objects[1]"].kind != ""


def test_a_recorders_warnings_are_given_once_whenever_they_arise(monkeypatch, caplog):
    make, finish = ProbeRecorder.__init__, ProbeRecorder.finish
    early, late = Caveat("a", "monitors[0]", "as it is made"), Caveat("b", "monitors[0]", "as it finishes")
    monkeypatch.setattr(ProbeRecorder, "__init__", lambda self, *rest: make(self, *rest) or self.warnings.append(early))
    monkeypatch.setattr(ProbeRecorder, "finish", lambda self, *rest: self.warnings.append(late) or finish(self, *rest))
    warnings = parfdtd.simulate(MODEL).warnings
    assert [warnings.count(early), warnings.count(late)] == [1, 1]
    assert [caplog.messages.count(early), caplog.messages.count(late)] == [1, 1]
    assert early in parfdtd.survey(MODEL).warnings


@pytest.mark.parametrize(("has_kinds", "in_view"), [(True, 3), (False, 10)])
def test_a_page_folds_the_rest_away(tmp_path, has_kinds, in_view):
    outcome = parfdtd.simulate(MODEL, tmp_path / "r.h5")
    if not has_kinds:
        with h5py.File(outcome.path, "r+") as file:
            del file.attrs["warning_kinds"], file.attrs["warning_places"]
    with outcome.open() as result:
        shown, folded = warning_boxes(outside(stored_warnings(result.attrs))).split("<details>")
    assert len(outside(shown.splitlines())) == in_view
    assert len(outside(folded.splitlines())) == COUNT - in_view
