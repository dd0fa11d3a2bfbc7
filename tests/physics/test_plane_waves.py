"""The incident wave, and where it is allowed."""

import numpy as np
import pytest
from running import INF, error, grid, order, probes, solve, wave

import parfdtd
from parfdtd.constants import C0, ETA0
from parfdtd.reference import LayerStack, synthesize

PULSE = parfdtd.Ricker(frequency=C0 / 0.02 / 2.764)  # 20 cells of 1 mm per wavelength at its top


@pytest.mark.parametrize("seed", range(6))
def test_an_empty_box_holds_the_wave_and_leaks_below_80_db(seed):
    random, dimensions = np.random.default_rng(seed), 2 + seed % 2
    direction = random.normal(size=3) * (np.arange(3) < dimensions)
    direction /= np.linalg.norm(direction)
    polarization, origin = np.cross(direction, random.normal(size=3)), random.normal(size=dimensions) * 0.05
    polarization /= np.linalg.norm(polarization)
    box = {"min": [-0.009] * dimensions, "max": [0.008] * dimensions}
    point = random.uniform(-0.005, 0.005, dimensions)
    result = solve(
        grid=grid([1e-3, 0.8e-3, 0.9e-3][:dimensions], *[0.014] * dimensions),
        time={"stop": 9e-10},
        sources=[wave(direction, polarization, PULSE, amplitude="2 kV/m", origin=origin, **box)],
        monitors=[*probes(point), parfdtd.Snapshot(name="s", every=1e-11, fields=["Ex", "Ey", "Ez"])],
    )
    fields = abs(result["s"].to_array())
    assert fields.where(sum(abs(fields[axis]) > 0.011 for axis in "xyz"[:dimensions])).max() < 1e-4 * 2000
    signal = 2000 * PULSE(result["p0"].time.values - direction[:dimensions] @ (point - origin) / C0)
    vectors = np.append(polarization, np.cross(direction, polarization) / ETA0)
    for names, vector in (["Ex", "Ey", "Ez"], vectors[:3]), (["Hx", "Hy", "Hz"], vectors[3:]):
        assert error(result["p0"][names].to_array(), np.outer(vector, signal)) < 2e-3


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize(
    "waveform",
    [parfdtd.Gaussian(width=5e-11), parfdtd.Ramp(rise=3e-10), parfdtd.Emp(), parfdtd.Sine(frequency=1e10)],
    ids=lambda waveform: waveform.type,
)
def test_every_waveform_arrives_as_it_is(waveform, dimensions):
    direction = np.array([-0.6, 0.8] if dimensions == 2 else [-1])
    points = np.array([[0.003, -0.002], [0.017, -0.018]])[:, :dimensions]
    box = {"min": [-0.01] * dimensions, "max": [0.01] * dimensions}
    result = solve(
        grid=grid(1e-3, *[0.02] * dimensions),
        time={"stop": 8e-9},
        sources=[wave(direction, (0, 0, 1), waveform, **box)],
        monitors=probes(*points),
    )
    assert error(result["p0"].Ez, waveform(result["p0"].time.values - direction @ points[0] / C0)) < 4e-3
    assert abs(result["p1"].Ez).max() < 1e-4


def test_the_automatic_box_takes_in_probes_on_the_bounds():
    points = np.array([[-0.01, 0.01], [0.01, -0.0097]])
    result = solve(
        grid=grid(1e-3, 0.01, 0.01),
        time={"stop": 4e-10},
        sources=[wave([3, 4], (0, 0, 1), PULSE)],
        monitors=probes(*points),
    )
    for n, point in enumerate(points):
        assert error(result[f"p{n}"].Ez, PULSE(result[f"p{n}"].time.values - point @ [0.6, 0.8] / C0)) < 2e-3


@pytest.mark.parametrize("last", ["m", "pec"])
@pytest.mark.parametrize(
    "sides", [{}, {"y": "periodic"}, {"y": "pmc", "z": "pec"}, {"y": "periodic", "z": "periodic"}], ids=str
)
@pytest.mark.parametrize("sense", [1, -1])
def test_layers_converge_to_the_transfer_matrix(sense, sides, last):
    materials = {"m": parfdtd.Material(permittivity=3, conductivity=0.3), "n": parfdtd.Material(permeability=2)}
    stack = [1, materials["n"], materials.get(last, last)]
    errors = []
    for spacing in 1e-3, 5e-4, 2.5e-4:
        front, across = 0.3 * spacing, len(sides)

        def layer(start, material, across=across):
            lower, upper = sorted([sense * start, sense * INF])
            return parfdtd.Box(min=[lower] + [-INF] * across, max=[upper] + [INF] * across, material=material)

        data = solve(
            grid=grid(spacing, 0.012, *[(0, 2 * spacing)] * across),
            boundary=sides,
            time={"stop": 5e-10},
            materials=materials,
            objects=[layer(front, "n"), layer(front + 0.007, last)],
            sources=[wave([sense, 0, 0], (0, 0, 1), PULSE, origin=[sense * front] + [0] * across)],
            monitors=probes([sense * (front - 0.01)] + [0] * across),
        )["p0"]
        shifted = PULSE.replace(delay=-0.01 / C0)
        echo = synthesize(lambda f: LayerStack([0.007], stack, f).reflection, PULSE, data.time.values - 0.01 / C0)
        errors.append(error(data.Ez, shifted(data.time.values) + echo))
    assert errors[1] < 3e-3
    assert order(errors) > 1.8


@pytest.mark.parametrize(("wall", "sign"), [("pec", -1), ("pmc", 1)])
def test_a_wall_that_the_wave_strikes_reflects_it(wall, sign):
    result = solve(
        grid=grid(1e-3, 0.015, (0, 0.02)),
        boundary={"y_min": wall},
        time={"stop": 5e-10},
        sources=[wave([0.6, -0.8], (0, 0, 1), PULSE, min=[-0.01, 0], max=[0.01, 0.012])],
        monitors=probes([0.002, 0.007], [0.013, 0.002]),
    )
    time = result["p0"].time.values - 0.6 * 0.002 / C0
    assert error(result["p0"].Ez, PULSE(time + 0.0056 / C0) + sign * PULSE(time - 0.0056 / C0)) < 2e-3
    assert abs(result["p1"].Ez).max() < 1e-4


GROUND = parfdtd.Box(name="ground", min=[-INF, -INF], max=[INF, 0], material="pec")
ROD = parfdtd.Cylinder(center=[0, 0], radius=0.005, material="pec")
FAR = parfdtd.FarField(name="far", frequencies=[5e9], phi=[0])


@pytest.mark.parametrize(
    ("source", "keys", "reason"),
    [
        (wave([0, -1]), {"objects": [GROUND.replace(max=[0, 0])]}, r"\('ground'\) reaches past the lower x side"),
        (wave([0, 1]), {"objects": [GROUND], "boundary": {"x": "periodic"}}, "must arrive through vacuum"),
        (wave([1, -1]), {"boundary": {"x": "periodic"}}, "monitors is missing: the wave crosses periodic faces"),
        (wave([0, 1]), {"boundary": {"y_min": "pec"}}, "enter through a pec face"),
        (wave([1, 0]), {"boundary": {"y": "pec"}}, "normal to the pec y face"),
        (wave([1, 0], (0, 1, 0)), {"boundary": {"y_min": "pmc"}}, "parallel to the pmc y face"),
        (wave([1, 0], min=[-0.004, -1], max=[1, 1]), {"objects": [ROD]}, "widen min and max"),
        (wave([1, 0], min=[-1, -1], max=[0, 1]), {"boundary": {"y": "pmc", "x_max": "pec"}}, "reach the walls"),
        (wave([1, 0, 1], (0, 1, 0)), {}, "travels along x, y only"),
        (wave([1, 0]), {"monitors": [FAR], "boundary": {"y": "periodic"}}, "no far field"),
    ],
)
def test_what_the_wave_cannot_serve_is_refused(source, keys, reason):
    with pytest.raises(parfdtd.InputError, match=reason):
        parfdtd.survey(parfdtd.Model(grid=grid(1e-3, 0.01, 0.01), time={"steps": 9}, sources=[source], **keys))


def test_a_polarization_along_the_direction_is_refused():
    with pytest.raises(parfdtd.InputError, match="perpendicular"):
        wave([1, 0, 0], [0.1, 1, 0])
