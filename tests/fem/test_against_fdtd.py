"""One model gives the same result under both solvers. The wavelength is 1 m."""

import numpy as np
import pytest
from running import INF, current, error, solve, wave
from validation.fem import LOSSY, phasor, scatter

import parfdtd
from parfdtd.constants import C0

PULSE = parfdtd.Gaussian(width=0.8 / C0, frequency=C0, delay=1e-9)
LATER = PULSE.replace(delay=1.7e-9)
FAR = parfdtd.FarField(name="far", frequencies=[C0], phi=np.arange(0, 180, 20))
ROD = parfdtd.Cylinder(center=(0.1, 0.2), radius=0.15, material="lossy")
POINTS = phasor([(-0.55, 0.45), (0.45, -0.1), (0.1, 0.22), (0.5, 0.4)])
OBLIQUE = wave((3, -4), (4, 3, 5), PULSE, origin=(0.2, 0.1), amplitude=2)
REGION = parfdtd.Phasor(name="region", frequencies=[C0, 0.9 * C0, C0], min=(0.33, -INF), max=(INF, 0.5), stride=(3, 5))
ROUGH = {"faces": ["x_min"], "rms": 0.03, "correlation_length": 0.2, "seed": 3}
AIMED = {"direction": (4, 1), "polarization": (-1, 4, 4), "waveform": PULSE}

SCENES = {
    "ground": {"boundary": {"y_min": "pec"}, "sources": [OBLIQUE], "monitors": [POINTS, FAR, REGION]},
    "two currents": {
        "sources": [current((-0.2, -0.3), (1, 2, 2), LATER), current((0, -0.2), (0, 1, 1), PULSE, amplitude=-2)],
        "monitors": [POINTS, FAR],
    },
    "total-field box": {"sources": [OBLIQUE.replace(min=(-0.2, -0.2), max=(0.35, 0.5))], "monitors": [POINTS]},
    "grating": {
        "grid": {"x": (-0.6, 0.6), "y": (-0.2, 0.5), "spacing": 0.0125},
        "boundary": {"y": "periodic"},
        "objects": [
            parfdtd.Box(min=(0.3, -INF), max=(INF, INF), material="lossy", roughness=ROUGH),
            ROD.replace(center=(-0.1, 0.45)),
        ],
        "sources": [wave((1, 0), (0, 1, 1), PULSE)],
    },
    "antenna": {"sources": [parfdtd.Antenna(position=(-0.35, -0.1), waist=0.3, diameter=0.6, **AIMED)]},
    "beam": {"sources": [parfdtd.Beam(focus=(0, 0), waist=0.25, distance=0.25, **AIMED)]},
}


@pytest.mark.parametrize("name", SCENES)
def test_same_datasets_and_values(name):
    keys = {
        "grid": {"x": (-0.6, 0.6), "y": (-0.6, 0.6), "spacing": 0.0125},
        "time": {"stop": 14 / C0},
        "fem": {"elements_per_wavelength": 9},
        "materials": {"lossy": LOSSY},
        "objects": [ROD],
        "monitors": [POINTS],
    }
    model = parfdtd.Model(**keys | SCENES[name])
    theirs, ours = solve(model), solve(model.replace(solver="fem"))
    assert set(ours.pop("attrs")) ^ set(theirs.pop("attrs")) == {"solver", "time_step"}
    assert set(ours) == set(theirs)
    for monitor, data in theirs.items():
        assert set(ours[monitor].variables) == set(data.variables) and ours[monitor].attrs == data.attrs
        for key, expected in data.variables.items():
            found = ours[monitor][key]
            assert (found.dims, found.dtype, found.attrs) == (expected.dims, expected.dtype, expected.attrs)
            assert error(found, expected) < 0.02, (monitor, key)


def test_a_periodic_scene_may_be_cut_anywhere():
    """The second cut goes through a rod and a foil."""
    objects = [ROD.replace(material="pec"), parfdtd.Box(min=(0.35, 0.1), max=(0.35, 0.3), material="pec")]
    points = np.array([(-0.3, 0.3), (0.45, 0.25), (0.3, 0.4)])
    whole, cut = (
        solve(
            solver="fem",
            grid={"x": (-0.5, 0.5), "y": (low, low + 0.6), "spacing": 0.05},
            boundary={"y": "periodic"},
            objects=objects,
            sources=[wave((1, 0), (0, 1, 1))],
            monitors=[phasor(points, fields=["Ez", "Hz"])],
        )["near"]
        for low in (-0.1, 0.22)
    )
    assert max(error(cut.Ez, whole.Ez), error(cut.Hz, whole.Hz)) < 0.002


@pytest.mark.mpi
def test_ranks_share_the_frequencies(world, shared_path, tmp_path):
    from mpi4py import MPI

    model = parfdtd.Model(
        solver="fem",
        fem={"elements_per_wavelength": 5},
        grid={"x": (-0.6, 0.6), "y": (-0.6, 0.6), "spacing": 0.05},
        sources=[current((0, 0))],
        monitors=[REGION, FAR, phasor(scatter(0.5, 5), frequencies=[0.2 * C0, C0])],
    )
    shared = parfdtd.simulate(model, shared_path / "shared.h5")
    alone = parfdtd.simulate(model, tmp_path / f"alone{world.rank}.h5", comm=MPI.COMM_SELF)
    assert (shared.cells, shared.steps, shared.ranks) == (alone.cells, 3, world.size)
    with parfdtd.open(shared.path) as one, parfdtd.open(alone.path) as other:
        assert all(one[name].identical(other[name]) for name in other)
