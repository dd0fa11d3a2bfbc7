import numpy as np
import pytest
from running import INF, current, grid

import parfdtd
from parfdtd.discretize.plan import make_plan
from parfdtd.discretize.raster.fill_fractions import Raster


def plan_of(*objects, dimensions=3, **keys):
    return make_plan(
        parfdtd.Model(
            grid=grid([1e-3, 1.3e-3, 0.9e-3][:dimensions], *[0.02] * dimensions),
            time={"steps": 1},
            materials={"m": {"permittivity": 2.25}},
            objects=objects,
            sources=[current([0] * dimensions)],
            **keys,
        )
    )


def paint(plan):
    return Raster(plan.scene, [line.cell(np.arange(line.cells), True) for line in plan.mesh.lines])


def volume(*objects, **keys):
    plan = plan_of(*objects, **keys)
    raster, material = paint(plan), plan.scene.names.index("m")
    filled = (raster.filling[raster.solid] == material).astype(float)
    mixtures = raster.mixtures()
    filled.flat[raster.cut] = (mixtures.fractions * (mixtures.materials == material)).sum(axis=1)
    return filled.sum() * np.prod([line.finest for line in plan.mesh.lines])


@pytest.mark.parametrize("seed", range(5))
def test_shapes_keep_their_volume_wherever_they_lie(seed):
    random = np.random.default_rng(seed)
    center, radius, length = random.uniform(-3e-3, 3e-3, 3), random.uniform(4e-3, 9e-3), random.uniform(1e-5, 9e-3)
    quadrature = (1.3e-3 / 4 / radius) ** 2 / 2  # the midpoint rule's error, with four lines to a cell
    axis, keys = random.choice(["x", "y", "z"]), {"center": center, "radius": radius, "material": "m"}
    assert volume(parfdtd.Box(min=center, max=center + length, material="m")) / length**3 == pytest.approx(1, rel=1e-9)
    assert volume(parfdtd.Sphere(**keys)) / (4 / 3 * np.pi * radius**3) == pytest.approx(1, rel=quadrature)
    rod = parfdtd.Cylinder(axis=axis, length=length, **keys)
    assert volume(rod) / (np.pi * radius**2 * length) == pytest.approx(1, rel=1e-3)
    shell = parfdtd.Sphere(**keys), parfdtd.Sphere(center=center, radius=0.99 * radius, material="air")
    assert volume(*shell) / (4 / 3 * np.pi * radius**3 * (1 - 0.99**3)) == pytest.approx(1, rel=1e-2)


@pytest.mark.parametrize("axis", ["x", "-y", "+z"])
@pytest.mark.parametrize("form", ["biconvex", "plano-convex"])
@pytest.mark.parametrize(("surface", "conic"), [("spherical", 0), ("hyperbolic", -2.25)])
def test_a_lens_keeps_its_volume(axis, form, surface, conic):
    lens = parfdtd.Lens(
        center=[1e-4] * 3,
        axis=axis,
        diameter=0.02,
        thickness=0.012,
        form=form,
        surface=surface,
        radius=0.014,
        material="m",
    )
    r = (np.arange(10_000) + 0.5) * 1e-6
    sag = r**2 / (0.014 * (1 + np.sqrt(1 - (1 + conic) * r**2 / 0.014**2)))
    exact = np.sum((0.012 - lens.curved_faces * sag) * 2 * np.pi * r) * 1e-6
    assert volume(lens) / exact == pytest.approx(1, rel=1e-3)


def test_a_plano_convex_lens_bulges_toward_its_axis():
    keys = {"center": [0, 0], "diameter": 0.02, "form": "plano-convex", "radius": 0.012, "material": "m"}
    cover = parfdtd.Box(min=[0, -INF], max=[INF, INF], material="air")
    left = [volume(parfdtd.Lens(axis=axis, **keys), cover, dimensions=2) for axis in ("+x", "-x")]
    assert left[0] > 1.5 * left[1]


@pytest.mark.parametrize("thickness", [None, 0.012])
@pytest.mark.parametrize("form", ["biconvex", "plano-convex"])
def test_a_focal_length_is_that_of_a_paraxial_ray(form, thickness):
    lens = parfdtd.Lens(center=[0, 0], diameter=0.02, thickness=thickness, form=form, focal_length=0.03, material="m")
    radius, _, _, depth = lens.figure(1.5)
    slope = -0.5 / radius
    slope -= (1 + slope * depth / 1.5) * 0.5 / radius * (form == "biconvex")
    assert -1 / slope == pytest.approx(0.03)


def test_normals_point_out_of_a_sphere():
    plan = plan_of(parfdtd.Sphere(center=[0, 0, 0], radius=0.015, material="m"))
    raster = paint(plan)
    indices, mixtures = np.unravel_index(raster.cut, raster.shape), raster.mixtures()
    middles = np.transpose([line.position(index, True) for line, index in zip(plan.mesh.lines, indices, strict=True)])
    cut = mixtures.fractions[:, :2].min(axis=1) > 0.05
    assert abs(mixtures.normals - middles**2 / (middles**2).sum(axis=1, keepdims=True))[cut].mean() < 0.02


def test_an_object_that_reaches_a_bound_runs_through_the_absorbing_layer():
    ground = parfdtd.Box(min=[-0.02, -0.02], max=[0.02, 0], material="m")
    width, depth = 0.06, 0.02 + 10 * 1.3e-3
    assert volume(ground, dimensions=2) == pytest.approx(width * depth)


@pytest.mark.parametrize(
    ("shape", "warning"),
    [
        (parfdtd.Sphere(name="far", center=[1, 0, 0], radius=0.01, material="m"), "objects[0] ('far') covers no cell"),
        (parfdtd.Box(min=[0, 0, 0], max=[0, 1, 1], material="m"), "covers no cell"),
        (parfdtd.Sphere(center=[5e-4, 0, 0], radius=1e-4, material="pec"), "too thin"),
    ],
)
def test_an_object_that_the_grid_misses_gets_a_warning(shape, warning):
    assert any(warning in text for text in plan_of(shape).diagnostics.warnings)


@pytest.mark.parametrize(
    ("shape", "kind"),
    [
        (parfdtd.Sphere(name="far", center=[1, 0, 0], radius=0.01, material="m"), "object fills nothing"),
        (parfdtd.Box(min=[3e-4, 0, 0], max=[4e-4, 0, 0.01], material="pec"), "moved to the grid"),
    ],
)
def test_a_warning_about_an_object_has_a_kind_and_a_place(shape, kind):
    warnings = plan_of(parfdtd.Sphere(center=[-0.01] * 3, radius=5e-3, material="m"), shape).diagnostics.warnings
    assert (kind, "objects[1]") in [(warning.kind, warning.place) for warning in warnings]
