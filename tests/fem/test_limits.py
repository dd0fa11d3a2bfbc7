"""What the finite-element solver refuses, warns of, and estimates."""

import pytest
from running import INF, current, solve, wave
from validation.fem import phasor, square

import parfdtd
from parfdtd.constants import C0
from parfdtd.run import memory

BASE = square(0.3, fem={"elements_per_wavelength": 5}, sources=[current((0, 0))], monitors=[phasor([(0.2, 0)])])
BLOCK = {"min": (0.1, -0.1), "max": (0.2, 0.1)}
HALF = parfdtd.Box(min=(0.1, -INF), max=(INF, INF), material="m")
MIXTURE = {"materials": ["air", "m"], "fraction": 0.5, "spread": 0.1, "correlation_length": 0.1, "seed": 1}
CUBE = {"grid": dict.fromkeys("xyz", (0, 1)) | {"spacing": 0.1}, "sources": [current((0, 0, 0))], "monitors": []}


def model(**keys):
    return parfdtd.Model(**BASE | {"materials": {"m": {"permittivity": 2}}} | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (CUBE, "this one is 3D"),
        ({"monitors": [parfdtd.Probe(name="p", position=(0, 0))]}, "'probe'.*no time axis"),
        ({"monitors": [parfdtd.Absorption(name="p", frequencies=[C0])]}, "'absorption'.*does not compute"),
        ({"monitors": []}, "takes its frequencies"),
        ({"objects": [parfdtd.Mixture(**BLOCK, **MIXTURE)]}, "'mixture'"),
        ({"objects": [HALF], "sources": [wave((1, 0))]}, "endless object"),
        ({"objects": [parfdtd.Box(min=(0.1, 0), max=(0.1, 0), material="pec")]}, "wire of no thickness"),
        ({"objects": [parfdtd.Box(min=(0, 0), max=(1e-8, 0.1), material="m")]}, "thinner than"),
        ({"objects": [HALF], "materials": {"m": {"conductivity": 6e7}}}, "triangles or more"),
        ({"fem": {"center": (0, 0)}}, "fem.center"),
        ({"fem": {"order": 3}}, "fem.order"),
        ({"monitors": [phasor([(0, 0)], frequencies=[50])]}, "of a wavelength across"),
    ],
)
def test_refusals_leave_nothing_behind(keys, message, tmp_path):
    with pytest.raises(parfdtd.InputError, match=message):
        parfdtd.simulate(model(**keys), tmp_path / "r.h5")
    assert not list(tmp_path.glob("*.h5*"))


def test_a_survey_counts_the_triangles_and_a_run_that_cannot_fit_is_refused(monkeypatch):
    assert parfdtd.survey(model()).cells == solve(model())["attrs"]["cells"]
    monkeypatch.setattr(memory, "available", lambda: 10**5)
    assert "of memory in all" in parfdtd.survey(model()).warnings[0]
    with pytest.raises(parfdtd.InputError, match="of memory on each rank"):
        solve(model())


def test_a_buried_current_is_reported():
    found = solve(model(objects=[parfdtd.Cylinder(center=(0, 0), radius=0.1, material="pec")]))
    assert "shorted" in found["attrs"]["warnings"][0] and not found["near"].Ez.values.any()


def test_a_point_on_a_source_is_reported():
    assert "blurs" in parfdtd.survey(model(monitors=[phasor([(0.001, 0)])])).warnings[0]


def test_phase_drift_is_reported():
    assert "drifts" in parfdtd.survey(model(fem={"order": 1, "elements_per_wavelength": 5})).warnings[0]


def test_a_sweep_joins_its_cases():
    near = solve(model(sweep=[{"name": "size", "key": "sources[0].amplitude", "values": [1, 3]}]))["near"]
    assert near.Ez.values[1] == pytest.approx(3 * near.Ez.values[0])
