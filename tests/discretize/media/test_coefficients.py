"""The coefficients do not depend on the short cuts taken to find them."""

import numpy as np
import pytest
from figures import brick, model_of, stl

import parfdtd
from parfdtd.components import Component
from parfdtd.discretize.media.coefficients import coefficients
from parfdtd.discretize.media.tensor.couplings import shared_measures
from parfdtd.discretize.plan import make_plan
from parfdtd.discretize.raster.fill_fractions import Raster

SHORT_PULSE = parfdtd.Current(position=[0, 0.006], polarization=[1, 1, 0], waveform=parfdtd.Ricker(frequency=1.25e10))


def crowd(dimensions, boundary):
    random, ball, objects = np.random.default_rng(0), {2: parfdtd.Cylinder, 3: parfdtd.Sphere}[dimensions], []
    for n in range(36):
        center, size = random.uniform(-0.014, 0.014, dimensions), random.uniform(5e-4, 4e-3)
        material = ["m", "n", "pec"][n % 3]
        box = parfdtd.Box(min=list(center - size), max=list(center + size), material=material)
        objects.append(ball(center=list(center), radius=size, material=material) if n % 2 else box)
    objects.append(ball(center=[0.002] * dimensions, radius=0.005, material="n"))
    return make_plan(model_of(*objects, spacing=[1e-3] * dimensions, half=0.015, boundary=boundary))


def found(plan, planes):
    """Each field's gain and count of states in every cell, taking so many planes at a time."""
    whole, across, parts = [np.arange(line.size) for line in plan.mesh.lines], plan.axis_order[0], []
    for first in range(0, len(whole[across]), planes):
        indices = [i[first : first + planes] if axis == across else i for axis, i in enumerate(whole)]
        ones = np.ones([len(indices[axis]) if axis < len(indices) else 1 for axis in plan.axis_order])
        part = []
        for gain, law, laws in coefficients(plan.media, indices).values():
            part += [gain * ones, 0 * ones if law is None else np.append(laws[1:], 0)[np.asarray(law)]]
        parts.append(part)
    return np.concatenate(parts, axis=1)


@pytest.mark.parametrize(("dimensions", "boundary"), [(3, {"all": "periodic", "z": "pmc"}), (2, {"pml_cells": 4})])
def test_neither_batches_nor_bins_change_a_bit(dimensions, boundary, monkeypatch):
    plan = crowd(dimensions, boundary)
    pieces = found(plan, 4)
    monkeypatch.setattr("parfdtd.discretize.raster.spatial_index._FEW", 10**6)
    np.testing.assert_array_equal(pieces, found(plan, 1000))


def test_cells_that_were_measured_before_are_the_same():
    media = crowd(2, {"all": "periodic"}).media
    field, count = Component.Ex, media.mesh.shape[0]
    measured = shared_measures(media)
    assert field in measured
    for first, last in (5, 14), (-4, 9), (0, count):  # the second wraps, and the third meets both
        indices = [np.arange(first, last) % count] * 2
        again, fresh = media.cells(field, indices, measured=measured), media.cells(field, indices)
        assert len(fresh.cut)
        np.testing.assert_array_equal(again.inverse(media.constants[0]), fresh.inverse(media.constants[0]))
        np.testing.assert_array_equal(again.normals, fresh.normals)


def test_the_batches_of_the_sharp_edges_change_no_bit(monkeypatch):
    media = crowd(2, {"pml_cells": 4}).media
    indices = [np.arange(line.size) for line in media.mesh.lines]

    def factors():
        conformal = media.new_conformal(indices)
        return [np.asarray(conformal.cell_factors(field)) for field in media.fields]

    together = factors()
    monkeypatch.setattr("parfdtd.discretize.media.singular.factors._VOTES_AT_A_TIME", 100)
    np.testing.assert_array_equal(factors(), together)
    monkeypatch.setattr("parfdtd.discretize.media.singular.on_grid.find_creases", lambda *_: None)
    assert not np.array_equal(factors(), together)


@pytest.mark.parametrize("kind", ["figure", "sheet"])
def test_a_distant_object_changes_no_bit_of_a_shell(kind, tmp_path):
    """Or it would depend on whether the two are on one rank."""
    shell = [parfdtd.Cylinder(center=[0, 0], radius=r, material=m) for r, m in ((6e-3, "n"), (5.4e-3, "vacuum"))]
    shell.append(parfdtd.Box(min=[-1e-3, 3.3e-3], max=[2.7e-3, 7.1e-3], material="m"))
    other = parfdtd.Sheet(min=[0.012, 0.012], max=[0.012, 0.018], layers=[{"material": "m", "thickness": 2e-4}])
    if kind == "figure":
        other = stl(tmp_path / "a.stl", brick([12, 12], [18, 18]))
    alone, beside = (
        found(make_plan(model_of(*objects, spacing=[1e-3] * 2, half=0.02)), 1000)[:, :33, :, :33]
        for objects in (shell, [*shell, other])
    )
    np.testing.assert_array_equal(alone, beside)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_a_lone_box_is_measured_as_lines_measure_it_twice_over(dimensions):
    corners = [-2.3e-3, -0.2e-3, -4.1e-3][:dimensions], [3.4e-3, 0.3e-3, 1.7e-3][:dimensions]
    box, results = parfdtd.Box(min=corners[0], max=corners[1], material="m"), []
    for count in 1, 2:
        plan = make_plan(model_of(*[box] * count, spacing=[1e-3, 1.25e-3, 0.8e-3][:dimensions]))
        ends = [line.cell(np.arange(line.cells), False) for line in plan.mesh.lines]
        results.append(np.hstack(Raster(plan.scene, ends).mixtures()))
    assert results[0].size
    np.testing.assert_allclose(*results, rtol=1e-13)
