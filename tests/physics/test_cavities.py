"""Closed boxes: their energy, their resonances, and their walls as mirrors."""

import numpy as np
import pytest
from running import INF, advance, bare_solver, current, error, grid, order, probes, resonance, solve
from scipy.optimize import brentq
from scipy.special import jn_zeros, jnp_zeros
from validation.core import energy_drift

import parfdtd
from parfdtd.constants import C0
from parfdtd.discretize.media.coefficients import fill


@pytest.mark.parametrize(("precision", "drift"), [("single", 1e-4), ("double", 1e-12)])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_lossless_cavity_keeps_its_energy_over_100_000_steps(dimensions, precision, drift):
    assert energy_drift(dimensions, precision) < drift


def ring(spacing, bounds, polarization, near, **keys):
    """The relative error of a resonance."""
    at = np.array([0.0213, 0.0137, 0.0171])[: len(bounds)]
    data = solve(
        grid=grid(spacing, *bounds),
        time={"stop": 60 / near},
        sources=[current(at, polarization, parfdtd.Gaussian(width=1 / near, frequency=near))],
        monitors=probes(at * 1.3),
        **keys,
    )["p0"]
    return abs(resonance(data["E" + "xyz"[np.argmax(polarization)]].sel(time=slice(7 / near, None)), near) / near - 1)


@pytest.mark.parametrize(
    ("boundary", "waves"),
    [
        ({"all": "pec"}, (0.5, 0.5, 0)),
        ({"all": "pmc", "z": "pec"}, (0.5, 0, 0)),
        ({"all": "pec", "x_max": "pmc", "y_min": "pmc", "z_max": "pmc"}, (0.25, 0.25, 0.25)),
        ({"all": "periodic"}, (1, 0, 0)),
    ],
)
def test_a_box_rings_at_its_own_frequency(boundary, waves):
    sides = np.array([0.1, 0.07, 0.05])
    exact = C0 * np.linalg.norm(waves / sides)
    errors = [ring(h, [(0, side) for side in sides], (0, 0, 1), exact, boundary=boundary) for h in (0.01, 0.005)]
    assert errors[1] < 3e-3
    assert order(errors) > 1.9


def round_cavity_errors(polarization, root, spacings):
    objects = [
        parfdtd.Box(min=[-INF, -INF], max=[INF, INF], material="pec"),
        parfdtd.Cylinder(center=[0.0011, -0.0007], radius=0.0503, material="air"),
    ]
    exact = root * C0 / (2 * np.pi * 0.0503)
    return np.array([ring(h, [0.06, 0.06], polarization, exact, objects=objects) for h in spacings])


@pytest.mark.parametrize(("polarization", "root"), [((0, 0, 1), jn_zeros(0, 1)[0]), ((0, 1, 0), jnp_zeros(1, 1)[0])])
def test_a_round_conductor_is_second_order(polarization, root):
    errors = round_cavity_errors(polarization, root, [0.01, 0.005, 0.0025])
    assert errors[1] < 1e-3
    assert order(errors) > 1.9


def test_a_spherical_conducting_cavity_is_second_order():
    objects = [
        parfdtd.Box(min=[-INF] * 3, max=[INF] * 3, material="pec"),
        parfdtd.Sphere(center=[0.0011, -0.0007, 0], radius=0.0503, material="air"),
    ]
    exact = 2.743707 * C0 / (2 * np.pi * 0.0503)
    errors = [ring(h, [0.06] * 3, (0, 0, 1), exact, objects=objects, boundary={"all": "pec"}) for h in (0.01, 0.005)]
    assert errors[1] < 2e-3
    assert order(errors) > 1.8


@pytest.mark.parametrize(("polarization", "waves"), [((0, 0, 1), (1, 1)), ((0, 1, 0), (1, 0))])
def test_a_turned_box_of_foil_rings_at_its_own_frequency(polarization, waves):
    random, sides = np.random.default_rng(1), np.array([0.13, 0.09])
    exact = C0 / 2 * np.linalg.norm(waves / sides)
    errors = np.zeros((3, 2))
    for own in errors:
        turn = {"about": "z", "angle": random.uniform(5, 40), "pivot": random.uniform(-0.004, 0.004, 2)}
        box = parfdtd.Box(min=-sides / 2, max=sides / 2, material="air", layers=[{"material": "pec"}], rotate=turn)
        own[:] = [
            ring(h, [0.09, 0.09], polarization, exact, objects=[box], boundary={"all": "pec"}) for h in (0.01, 0.005)
        ]
    assert errors[:, 1].max() < 1e-3
    assert order(errors.mean(axis=0)) > 1.7


def test_a_field_across_an_interface_between_grid_lines_converges_at_second_order():
    """A guide half filled with a dielectric, in its lowest mode, whose E is nearly normal to the interface."""
    height, along = 0.04, np.pi / 0.1

    def error_at(spacing, depth):
        def mismatch(k):
            inside, outside = np.sqrt(6 * k**2 - along**2), np.sqrt(along**2 - k**2)
            return inside * np.tan(inside * depth) / 6 - outside * np.tanh(outside * (height - depth))

        exact = brentq(mismatch, along / np.sqrt(6) * 1.001, along * 0.999) * C0 / (2 * np.pi)
        keys = {
            "boundary": {"all": "pec"},
            "materials": {"m": {"permittivity": 6}},
            "objects": [parfdtd.Box(min=[0, 0], max=[0.1, depth], material="m")],
        }
        return ring(spacing, [(0, 0.1), (0, height)], (0, 1, 0), exact, **keys)

    errors = [max(error_at(h, 0.02 - part * h) for part in (0.1, 0.35, 0.6)) for h in (0.005, 0.0025, 0.00125)]
    assert errors[0] < 3e-3
    assert order(errors) > 1.8


@pytest.mark.parametrize("seed", range(12))
def test_conductors_anywhere_are_stable_at_the_full_time_step(seed):
    random, dimensions = np.random.default_rng(seed), 2 + seed % 2
    ball = parfdtd.Sphere if dimensions == 3 else parfdtd.Cylinder
    objects = []
    for center, size in zip(random.uniform(-0.03, 0.03, (8, dimensions)), random.uniform(0.002, 0.012, 8), strict=True):
        material = random.choice(["pec", "pec", "air"])
        sides = random.uniform(0, 0.02, dimensions)
        turn = {}
        if seed >= 6:  # foils and thin plates, at any angle
            sides = np.append(2 * sides[1:], random.choice([0, 1e-4, 1e-3]))
            turn = {
                "rotate": {
                    "about": random.normal(size=3) if seed % 2 else "z",
                    "angle": random.uniform(0, 360),
                    "pivot": center,
                }
            }
        box = parfdtd.Box(min=center, max=center + sides, material=material, **turn)
        objects += [ball(center=center, radius=size, material=material), box]
    plan, solver = bare_solver(
        grid=grid([4e-3, 5e-3, 3e-3][:dimensions], *[0.03] * dimensions, precision="double"),
        boundary={"all": "pmc", "x": "periodic"},
        time={"steps": 10**6, "courant": 1},
        objects=objects,
        sources=[current([0] * dimensions, (1, 1, 1), amplitude=0)],
    )
    (planes,) = fill(plan.media, solver.block)
    for field in range(3):
        view = solver.stepper.field(field).transpose(plan.axis_order)
        view[...] = random.normal(size=view.shape) * planes.fields[field].gain / (C0 * plan.clock.step)
    advance(solver, 1, 3000)
    assert 0.1 < max(abs(solver.stepper.field(field)).max() for field in range(3)) < 100


@pytest.mark.parametrize("end", ["min", "max"])
@pytest.mark.parametrize("height", [0, 0.0017, 0.021])
@pytest.mark.parametrize("wall", ["pec", "pmc"])
def test_a_wall_is_a_mirror(wall, height, end):
    side, image = 1 if end == "min" else -1, np.array([-1, 1, -1]) * (1 if wall == "pec" else -1)
    along = np.array([1, 2, 2]) * ((image > 0) if height == 0 else 1)

    def run(bounds, sources, **keys):
        return solve(
            grid=grid(5e-3, 0.04, bounds, 0.03),
            time={"stop": 1e-9},
            materials={"m": {"permittivity": 3, "conductivity": 0.1}},
            objects=[
                parfdtd.Sphere(center=[0.01, 0, 0], radius=0.013, material="m"),
                parfdtd.Sphere(center=[-0.025, 0, 0.01], radius=0.009, material="pec"),
            ],
            sources=sources,
            monitors=probes([0.03, side * 0.002, 0.011], [0, side * 0.03, 0]),
            **keys,
        )

    source = current([-0.021, side * height, -0.017], along)
    mirrored = [current([-0.021, -side * height, -0.017], along * image)] * (height > 0)
    whole = run(0.04, [source, *mirrored])
    half = run(sorted([0, side * 0.04]), [source], boundary={f"y_{end}": wall})
    for name in "p0", "p1":
        for kind in "EH":
            names = [kind + axis for axis in "xyz"]
            assert error(half[name][names].to_array(), whole[name][names].to_array()) < 1e-4


def test_a_periodic_scene_can_be_shifted_across_its_faces():
    def run(shift):
        def at(x, y):
            return [x, (y + shift + 0.03) % 0.06 - 0.03]

        return solve(
            grid=grid(3e-3, 0.06, 0.03),
            boundary={"y": "periodic"},
            time={"stop": 2e-9},
            materials={"m": {"permittivity": 3}},
            objects=[
                parfdtd.Cylinder(center=at(0.01, 0), radius=0.014, material="m"),
                parfdtd.Cylinder(center=at(-0.02, 0.004), radius=0.008, material="pec"),
            ],
            sources=[current(at(-0.04, 0.002), (1, 1, 1))],
            monitors=probes(at(0.04, 0.0025)),
        )["p0"]

    plain, shifted = run(0), run(0.027)
    assert max(error(shifted[name], plain[name]) for name in plain) < 1e-4
