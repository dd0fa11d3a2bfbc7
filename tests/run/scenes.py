"""Small models that use every feature, for tests that a run does not depend on how it is carried out."""

import sys

import numpy as np
from running import INF, current, grid, probes

import parfdtd


def mixed(dimensions, boundary):
    def at(*point):
        return list(point[:dimensions])

    ball = {3: parfdtd.Sphere, 2: parfdtd.Cylinder}.get(dimensions)
    objects = [parfdtd.Box(min=at(0.0113, -INF, 0.004), max=at(INF, 0.0021, INF), material="wet")]
    if ball:
        objects += [
            ball(center=at(0, 0.003, 0), radius=0.014, material="ferrite"),
            ball(center=at(-0.012, -0.01, 0.006), radius=0.008, material="pec"),
        ]
    return parfdtd.Model(
        grid=grid(3e-3, *at(0.033, 0.0195, 0.0165)),
        boundary={"pml_cells": 4, **boundary},
        time={"steps": 130},
        materials={"wet": {"permittivity": 4, "conductivity": 0.5}, "ferrite": {"permittivity": 2, "permeability": 2}},
        objects=objects,
        sources=[current(at(0.0004, 0.0017, -0.001), (int(dimensions > 1), 2, 3), parfdtd.Ricker(frequency=8e9))],
        monitors=[
            *probes(at(0.001, -0.001, 0.001), at(0.0325, 0.019, -0.016), at(-0.0111, 0.0071, 0.0052)),
            parfdtd.Snapshot(name="whole", every=1.3e-10),
            parfdtd.Snapshot(name="part", times=[2e-10], min=at(0.02, 0.001, -1), max=at(1, 0.001, 1), stride=2),
        ],
    )


SCENES = {
    "open_3d": mixed(3, {}),
    "periodic_3d": mixed(3, {"all": "periodic"}),
    "walled_3d": mixed(3, {"all": "pmc", "x_min": "pec"}),
    "open_2d": mixed(2, {}),
    "periodic_2d": mixed(2, {"all": "periodic"}),
    "open_1d": mixed(1, {}),
}


def contents(path):
    with parfdtd.open(path) as result:
        return {(name, key): np.array(data[key]) for name, data in result.items() for key in data.variables}


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        assert values.any() or values.size == 1, key
        np.testing.assert_array_equal(found[key], values, err_msg=str(key))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        parfdtd.simulate(SCENES[name], f"{name}.h5")
