"""On a given mesh, the coefficients depend on the objects and the sources alone."""

import numpy as np
import pytest
from running import INF, current, error, grid, probes, solve, wave
from validation import thin
from validation.harness import load
from validation.thin import LOSSY, PULSE

import parfdtd
from parfdtd.constants import C0
from parfdtd.discretize.plan import make_plan
from parfdtd.reference import LayerStack

DEBYE = parfdtd.Material(permittivity=2, debye=[{"delta": 9, "tau": 5e-10}], conductivity=0.05)
FERRITE = parfdtd.Material(permittivity=5, magnetic_debye=[{"delta": 6, "tau": 5e-10}])
PLATE = {"min": [-0.2, 0], "max": [0.2, 0]}
CURRENT = current([0.03, 0.21], (1, 1, 1), PULSE)
BEAM = parfdtd.Beam(focus=[0, 0], direction=[0, -1], polarization=[1, 0, 1], waist=0.15, waveform=PULSE)


def layer(material, thickness=0.01):
    return [{"material": material, "thickness": thickness}]


SCENES = {
    "sheet": ([parfdtd.Sheet(min=[-0.2, 0.02], max=[0.2, 0.02], layers=layer("debye"))], CURRENT),
    "film": ([parfdtd.Box(min=[-0.2, 0.01], max=[0.2, 0.025], material="debye")], CURRENT),
    "magnetic coating": ([parfdtd.Coating(side="+y", layers=layer("ferrite"), **PLATE)], CURRENT),
    "crack": (
        [parfdtd.Coating(side="+y", layers=layer("debye"), cracks=[{"center": [0, 0], "width": 0.01}], **PLATE)],
        CURRENT,
    ),
    "shell": (
        [parfdtd.Cylinder(center=[0, 0], radius=r, material=m) for r, m in ((0.17, "debye"), (0.16, "air"))],
        CURRENT,
    ),
    "absorbing layer in ground": ([parfdtd.Box(min=[-INF, -INF], max=[INF, 0], material="debye")], CURRENT),
    "beam in a medium": ([parfdtd.Box(min=[-INF, -INF], max=[INF, INF], material="debye")], BEAM),
}


@pytest.mark.parametrize("scene", SCENES)
def test_a_probe_has_the_same_bits_whatever_other_monitors_ask_for(scene):
    objects, source = SCENES[scene]

    def traces(*frequencies):
        extra = [parfdtd.Phasor(name="f", frequencies=frequencies, points=[[0.1, 0.1]])] if frequencies else []
        result = solve(
            grid=grid(0.05, 0.4, 0.4),
            time={"steps": 150},
            materials={"debye": DEBYE, "ferrite": FERRITE},
            objects=objects,
            sources=[source],
            monitors=[*probes([0.002, 0.008], [0.1, -0.3]), *extra],
        )
        return np.array([result[name][field] for name in ("p0", "p1") for field in ("Ex", "Ey", "Ez")])

    alone = traces()
    assert alone.any()
    assert np.array_equal(traces(2e7), alone)
    assert np.array_equal(traces(6e8, 2e9), alone)


@pytest.mark.parametrize("scene", SCENES)
def test_a_phasor_does_not_depend_on_the_other_frequencies(scene):
    objects, source = SCENES[scene]

    def first(*frequencies):
        monitor = parfdtd.Phasor(name="f", frequencies=frequencies, points=[[0.1, 0.1], [0.1, -0.3]])
        keys = {"materials": {"debye": DEBYE, "ferrite": FERRITE}, "objects": objects, "sources": [source]}
        return solve(grid=grid(0.05, 0.4, 0.4), time={"stop": 6e-8}, monitors=[monitor], **keys)["f"].Ex[0]

    assert error(first(1e8, 5e8, 6e8), first(1e8)) < 1e-3


@pytest.mark.parametrize(
    ("waveform", "expected"),
    [
        (parfdtd.Sine(frequency=1e9), 1e9),
        (parfdtd.Gaussian(frequency=1e9, width=1e-7), 1e9),
        (parfdtd.Ricker(frequency=1e9), 1.382e9),
        (parfdtd.Gaussian(width=1e-9), 0.2415e9),
    ],
)
def test_the_tuning_frequency_is_the_middle_of_the_band(waveform, expected):
    model = parfdtd.Model(grid=grid(0.01, 0.1), time={"steps": 1}, sources=[current([0], waveform=waveform)])
    assert model.typical_frequency == pytest.approx(expected, rel=1e-3)


def warnings(model, pulse_frequency):
    source = model.sources[0].replace(waveform=parfdtd.Ricker(frequency=pulse_frequency))
    return " ".join(make_plan(model.replace(sources=[source])).diagnostics.warnings)


def line_model(shape, material, source=None):
    return parfdtd.Model(
        grid=grid(0.05, 0.5),
        time={"steps": 1},
        materials={"m": material},
        objects=[shape],
        sources=[source or wave([1])],
        monitors=[parfdtd.Phasor(name="p", frequencies=[C0], points=[[-0.2]])],
    )


def test_a_monitor_far_from_the_tuning_is_warned_of_and_the_remedy_works():
    box = line_model(parfdtd.Box(min=[0.01], max=[0.03], material="m"), LOSSY)
    antenna = parfdtd.Antenna(position=[0.2], direction=[-1], polarization=[0, 0, 1], waveform=PULSE, waist=0.1)
    plasma = parfdtd.Material(drude=[{"plasma_frequency": 1.5e8, "damping": 1e3}])
    filled = line_model(parfdtd.Box(min=[-INF], max=[INF], material="m"), plasma, antenna)
    assert "in the dispersive 'm'" in warnings(filled, 1e9)
    assert not warnings(filled, 230e6)
    assert not warnings(box, 1e9)  # it becomes a film, which needs no tuning


def test_a_sheet_that_is_shared_for_a_slow_pulse_is_warned_of():
    sheets = [parfdtd.Sheet(min=[x], max=[x], layers=layer("m", 1e-5)) for x in (-0.05, 0.024, 0.1)]
    assert not warnings(line_model(sheets[1], {"conductivity": 600}), 1e8)  # alone, it is a film
    model = line_model(sheets[1], {"conductivity": 600}).replace(objects=sheets)
    assert "reflects too strongly for its thin model" in warnings(model, 1e8)
    assert "for its thin model" not in warnings(model, 230e6)


@pytest.mark.parametrize("paint", [None, LOSSY])
def test_a_crack_needs_no_tuning(paint):
    assert not warnings(thin.altered(load("thin/cracked_strip"), paint=paint), 1e9)


def test_a_cracks_echo_is_the_same_from_a_pulse_that_reaches_beyond_the_grids_band():
    model = thin.altered(load("thin/cracked_strip"), paint=LOSSY)
    echoes = []
    for frequency in 230e6, 1e9:
        source = model.sources[0].replace(waveform=parfdtd.Ricker(frequency=frequency))
        cracked = model.replace(sources=[source], monitors=model.monitors[:1])
        sound = cracked.replace(objects=[model.objects[0].replace(cracks=())])
        echoes.append(np.subtract(*(solve(own)[model.monitors[0].name].E_phi.values for own in (cracked, sound))))
    assert np.linalg.norm(echoes[1] - echoes[0]) < 0.12 * np.linalg.norm(echoes[0])  # 1 dB


def test_a_dense_dielectric_sheet_is_shared_and_not_moved():
    assert thin.reflection_error([(parfdtd.Material(permittivity=12), 0.024)], False, 0.025) < 0.03


def test_a_thin_box_keeps_its_model_among_hundreds():
    def echo(count):
        hidden = [parfdtd.Box(min=[0.6 + n / 200], max=[0.601 + n / 200], material="m") for n in range(count)]
        film, wall = (
            parfdtd.Box(min=[0.014], max=[0.024], material="m"),
            parfdtd.Box(min=[0.3], max=[0.4], material="pec"),
        )
        keys = {"materials": {"m": LOSSY}, "sources": [wave([1], waveform=PULSE)], "monitors": probes([-0.2])}
        return solve(grid=grid(0.05, (-0.3, 2)), time={"steps": 200}, objects=[film, wall, *hidden], **keys)["p0"].Ez

    assert error(echo(201), echo(1)) < 1e-5


def test_a_laminate_of_thin_boxes_is_as_accurate_as_the_grid():
    count, depth, start = 40, 0.007, 0.013
    faces = start + depth * np.arange(count + 1)
    result = solve(
        grid=grid(0.025, (-0.3, 0.5)),
        time={"stop": 1e-7},
        materials={"a": {"permittivity": 2}, "b": {"permittivity": 4}},
        objects=[parfdtd.Box(min=[faces[n]], max=[faces[n + 1]], material="ab"[n % 2]) for n in range(count)],
        sources=[wave([1], waveform=PULSE)],
        monitors=[parfdtd.Phasor(name="p", frequencies=[C0], points=[[0.45]])],
    )
    exact = LayerStack([depth] * count, [1, *[2, 4] * (count // 2), 1], C0).fields(np.array([0.45 - start]))[0]
    assert error(result["p"].Ez.item(), exact.item() * np.exp(-2j * np.pi * start)) < 0.01
