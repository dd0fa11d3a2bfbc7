"""The interface tensor of order 2, as a matrix."""

import numpy as np
import pytest
import scipy.sparse as sparse
from figures import brick, stl
from running import current, grid

import parfdtd
from parfdtd.components import Component, Half
from parfdtd.discretize.media.tensor import couplings
from parfdtd.discretize.media.tensor.couplings import InterfaceTensor, value_cells
from parfdtd.discretize.plan import make_plan

CELL = 1e-3
MATERIALS = {
    "glass": {"permittivity": 6, "permeability": 3},
    "water": {"permittivity": 1.5, "debye": [{"delta": 70, "tau": 1e-12}]},
    "wet": {"permittivity": 1, "conductivity": 0.01},
    "plasma": {"drude": [{"plasma_frequency": 2e10, "damping": 1e9}]},
}


def plan_of(objects, dimensions=2, half=0.008, **keys):
    return make_plan(
        parfdtd.Model(
            grid=grid(CELL, *[half] * dimensions, **keys),
            boundary={"all": "periodic"},
            time={"steps": 1},
            materials=MATERIALS,
            objects=objects,
            sources=[current([0] * dimensions, (1, 1, 1), parfdtd.Ricker(frequency=5e9))],
        )
    )


def tensor_of(plan):
    indices = [np.arange(line.size) for line in plan.mesh.lines]
    return indices, InterfaceTensor(plan.media, indices)


def inverse_constants(plan, half, values):
    """Over all the components in a periodic grid, scaled by the roots of their volumes so that it is symmetric."""
    indices, tensor = tensor_of(plan)
    shape, count = plan.mesh.shape, int(np.prod(plan.mesh.shape))
    cells, spreads = tensor.sites(half)
    inside = ((cells >= 0) & (cells < shape)).all(axis=1)
    cells, spreads = cells[inside], spreads[inside]

    def volumes(staggered):
        widths = [line.width(indices[axis], staggered(axis)) for axis, line in enumerate(plan.mesh.lines)]
        return np.prod(np.meshgrid(*widths, indexing="ij"), axis=0).ravel()

    site_volumes = volumes(lambda axis: half is Half.H)[np.ravel_multi_index(cells.T, shape)]
    diagonal, parts = [], []
    for axis in range(len(indices)):
        field = Component.of(half, axis)
        gains = plan.media.cells(field, indices).inverse(values) * np.asarray(tensor.factors(field, indices))
        diagonal.append(gains.transpose(np.argsort(plan.axis_order)).ravel())
        places = np.array([np.ravel_multi_index(value_cells(cells, half, axis, s).T, shape, "wrap") for s in (0, 1)])
        weights = spreads[:, axis].T * np.sqrt(volumes(field.is_staggered)[places] / site_volumes)
        rows = np.tile(np.arange(len(cells)), 2)
        parts.append(sparse.csr_array((weights.ravel(), (rows, places.ravel())), (len(cells), count)))
    spread = sparse.hstack(parts)
    return sparse.diags_array(np.concatenate(diagonal)) + spread.T @ spread, len(cells)


@pytest.mark.parametrize("seed", range(6))
def test_it_is_positive_and_no_quicker_than_vacuum(seed):
    """At the highest frequencies, which decide stability. The solids overlap, and cross the periodic faces."""
    random = np.random.default_rng(seed)
    dimensions = 3 if seed < 2 else 2
    half = 0.003 if dimensions == 3 else 0.008
    objects = []
    for material in random.permutation(["glass", "water", "glass", "vacuum"]).tolist():
        center, size = random.uniform(-half, half, dimensions), random.uniform(0.1, 0.7, dimensions) * half
        turn = {"about": random.normal(size=3) if dimensions == 3 else [0, 0, 1], "angle": random.uniform(5, 85)}
        objects.append(parfdtd.Box(min=center - size, max=center + size, material=material, rotate=turn))
    refine = [{"axis": "y", "min": 0, "max": 0.001, "spacing": 6e-4}] * (seed % 2)
    plan = plan_of(objects, dimensions, half, refine=refine)
    for kind in Half:
        matrix, sites = inverse_constants(plan, kind, plan.media.averagers[kind].fast)
        eigenvalues = np.linalg.eigvalsh(matrix.toarray())
        assert sites > 10
        assert 0 < eigenvalues[0] < eigenvalues[-1] < 1 + 1e-12


def test_it_does_not_depend_on_the_planes_taken_together(monkeypatch):
    plan = plan_of([parfdtd.Sphere(center=[0.0051, 0.0003, -0.0012], radius=0.0047, material="glass")], 3, 0.006)
    whole, _ = inverse_constants(plan, Half.E, plan.media.contrasts[Half.E].levels)
    monkeypatch.setattr(couplings, "_FEWEST_PLANES", 2)
    monkeypatch.setattr(couplings, "_CELLS_AT_A_TIME", 1)
    assert (whole != inverse_constants(plan, Half.E, plan.media.contrasts[Half.E].levels)[0]).nnz == 0


def test_faces_along_the_grid_have_no_sites(tmp_path):
    cube = stl(tmp_path / "cube.stl", brick([-3.3, -2.9, -3.6], [2.2, 3.1, 2.7]), "glass")
    assert not tensor_of(plan_of([cube], 3, 0.006))[1].network()


@pytest.mark.parametrize(("inside", "outside"), [("plasma", "vacuum"), ("glass", "wet")])
def test_media_that_a_lossless_coupling_would_misrepresent_have_no_sites(inside, outside):
    objects = [
        parfdtd.Box(min=[-1, -1], max=[1, 1], material=outside),
        parfdtd.Cylinder(center=[2e-4, 3e-4], radius=0.005, material=inside),
    ]
    assert not len(tensor_of(plan_of(objects))[1].sites(Half.E).cells)


@pytest.mark.parametrize(("kind", "furthest"), [("rod", 5), ("foil", 8)])
def test_sites_keep_clear_of_a_conductor(kind, furthest):
    """The foil is a turned plate with no thickness, along the rod's diameter. Its edges take three more cells."""
    center, turn = np.array([5e-3, 3e-4]), {"about": [0, 0, 1], "angle": 1}
    metal = {
        "rod": parfdtd.Cylinder(center=center, radius=1e-3, material="pec"),
        "foil": parfdtd.Box(min=center - [1e-3, 0], max=center + np.array([1e-3, 0]), material="pec", rotate=turn),
    }
    glass = parfdtd.Cylinder(center=[0, 3e-4], radius=5e-3, material="glass")
    cells, _ = tensor_of(plan_of([glass, metal[kind]]))[1].sites(Half.E)
    assert 2 * CELL < np.hypot(*(cells[:, :2] * CELL - 0.008 - center).T).min() < furthest * CELL
