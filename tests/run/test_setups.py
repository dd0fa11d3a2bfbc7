"""The cases of a sweep share a set-up when they can, and only then."""

import numpy as np
import pytest
from running import current, grid, probes, solve

import parfdtd
from parfdtd.model.cases import Cases
from parfdtd.run import setups

MOVE = {"name": "scan", "move": ["feed"], "along": "y", "values": [0, 0.004, 0.008]}
RETUNE = {"name": "pulse", "key": "sources[0].waveform.frequency", "values": [2e9, 3e9, 4e9]}
DENSITY = {"name": "eps", "key": "materials.m.permittivity", "values": [2, 3, 4]}


def swept(axis):
    return parfdtd.Model(
        grid=grid(3e-3, 0.03, 0.03),
        time={"stop": 3e-10},
        materials={"m": {"permittivity": 3, "conductivity": 0.1}},
        objects=[
            parfdtd.Cylinder(center=[0.01, 0], radius=0.008, material="m"),
            parfdtd.Box(min=[-0.01, 0.015], max=[0.02, 0.015], material="pec", rotate={"angle": 10}),
        ],
        sources=[current([-0.02, 0], [1, 1, 0], parfdtd.Ricker(frequency=3e9), name="feed")],
        monitors=probes([0, 0.005], fields=["Ey"]),
        sweep=[axis],
    )


@pytest.mark.parametrize(("axis", "count"), [(MOVE, 1), (RETUNE, 3), (DENSITY, 3)])
def test_a_case_has_the_bits_of_a_run_by_itself(axis, count, monkeypatch):
    made, set_up = [], setups.set_up
    monkeypatch.setattr(setups, "set_up", lambda *arguments: made.append(None) or set_up(*arguments))
    model = swept(axis)
    together = solve(model)["p0"].Ey.isel({axis["name"]: 2})
    assert len(made) == count
    alone = solve(Cases(model)[2,])["p0"].Ey
    assert abs(alone).max() > 0
    np.testing.assert_array_equal(together.sel(time=alone.time, method="nearest"), alone)
