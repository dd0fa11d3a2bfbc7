"""What the finite-element solver refuses, warns of, and estimates."""

import pytest
from running import INF, current, solve, wave
from validation.fem import phasor, square

import parfdtd
from parfdtd.constants import C0
from parfdtd.fem import simulation
from parfdtd.run import memory

BASE = square(0.3, fem={"elements_per_wavelength": 5}, sources=[current((0, 0))], monitors=[phasor([(0.2, 0)])])
BLOCK = {"min": (0.1, -0.1), "max": (0.2, 0.1)}
HALF = parfdtd.Box(min=(0.1, -INF), max=(INF, INF), material="m")
MIXTURE = {"materials": ["air", "m"], "fraction": 0.5, "spread": 0.1, "correlation_length": 0.1, "seed": 1}
PLASMA = [{"plasma_frequency": 2 * C0}]
FOIL = parfdtd.Box(min=(0.1, -0.1), max=(0.1, 0.1), material="pec")
WAVY = {"plies": [{"material": "m", "thickness": 0.05}], "waviness": {"amplitude": 0.01, "wavelength": 0.25}}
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
        ({"objects": [HALF], "materials": {"m": {"permittivity": 4e9}}}, "triangles or more"),
        ({"fem": {"center": (0, 0)}}, "fem.center"),
        ({"fem": {"order": 3}}, "fem.order"),
        ({"monitors": [phasor([(0, 0)], frequencies=[50])]}, "of a wavelength across"),
        ({"objects": [HALF], "materials": {"m": {"lorentz": [{"delta": 1, "frequency": C0}]}}}, "zero or infinite"),
        ({"objects": [HALF], "materials": {"m": {"drude": PLASMA, "magnetic_drude": PLASMA}}}, "index is negative"),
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


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"objects": [FOIL], "sources": [current((0.1, 0), (0, 1, 1))]}, "shorted"),
        ({"boundary": {"y_min": "pec"}, "sources": [current((0, -0.3 + 1e-8))]}, "shorted"),
        ({"objects": [FOIL, parfdtd.Box(min=(-0.1, 0), max=(-0.1, 0.1), material="m")]}, "has no thickness"),
        (
            {"boundary": {"y": "periodic"}, "objects": [parfdtd.Laminate(min=(0.1, -INF), max=(0.2, INF), **WAVY)]},
            "plies jump",
        ),
        (
            {
                "fem": {"order": 1, "elements_per_wavelength": 12},
                "objects": [HALF.replace(min=(-INF, -INF))],
                "materials": {"m": {"permittivity": 25}},
            },
            "drifts",
        ),
    ],
)
def test_doubts_are_reported_before_a_run(keys, message):
    assert message in " ".join(parfdtd.survey(model(**keys)).warnings)


def test_a_slot_in_a_foil_and_a_current_that_stands_on_it_are_not_doubted():
    slot = parfdtd.Box(min=(0.1, 0.05), max=(0.1, 0.07), material="air")
    assert not parfdtd.survey(model(objects=[FOIL, slot], sources=[current((0.1, 0), (1, 0, 0))])).warnings


def test_a_survey_refuses_what_only_a_lower_frequency_cannot_mesh():
    film = parfdtd.Box(min=(0.1, 0), max=(0.100001, 0.1), material="m")
    with pytest.raises(parfdtd.InputError, match="thinner than"):
        parfdtd.survey(model(objects=[film], monitors=[phasor([(0.2, 0)], frequencies=[C0, C0 / 100])]))


@pytest.mark.mpi
def test_all_ranks_hear_of_a_frequency_that_fails_on_one(shared_path, monkeypatch):
    solve_one = simulation.solve

    def fail_at_the_lower(space, currents, metals, frequency, mode):
        if frequency < C0:
            raise parfdtd.RunError("no single solution")
        return solve_one(space, currents, metals, frequency, mode)

    monkeypatch.setattr(simulation, "solve", fail_at_the_lower)
    with pytest.raises(parfdtd.RunError, match="no single solution"):
        parfdtd.simulate(model(monitors=[phasor([(0.2, 0)], frequencies=[C0, 0.9 * C0])]), shared_path / "r.h5")


def test_a_point_on_a_source_is_reported():
    assert "blurs" in parfdtd.survey(model(monitors=[phasor([(0.001, 0)])])).warnings[0]


def test_phase_drift_is_reported():
    assert "drifts" in parfdtd.survey(model(fem={"order": 1, "elements_per_wavelength": 5})).warnings[0]


def test_a_sweep_joins_its_cases():
    near = solve(model(sweep=[{"name": "size", "key": "sources[0].amplitude", "values": [1, 3]}]))["near"]
    assert near.Ez.values[1] == pytest.approx(3 * near.Ez.values[0])
