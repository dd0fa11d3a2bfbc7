"""The open pieces of edges and faces, against Shapely's polygons, and what a closed foil keeps apart."""

import numpy as np
import pytest
import shapely
import trimesh
from running import current, grid, probes
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from shapely import affinity

import parfdtd
from parfdtd.discretize.media.metal import conductors
from parfdtd.discretize.plan import make_plan

SIDE = 6  # cells from the middle to a bound


def cut_grid(objects, dimensions):
    """On cells of 1 m. The origin has the index SIDE."""
    model = parfdtd.Model(
        grid=grid(1, *[SIDE] * dimensions),
        boundary={"all": "pmc"},
        time={"steps": 1},
        objects=objects,
        sources=[current([SIDE - 0.5] * dimensions, (1, 1, 1), parfdtd.Ricker(frequency=1e6))],
        monitors=probes([SIDE - 0.5] * dimensions),
    )
    plan = make_plan(model)
    return conductors.cut_grid(plan.scene, plan.mesh, [np.arange(2 * SIDE)] * dimensions)


def within(window, pieces):
    """Whether each is in the grid, and not in the window's margin."""
    return ((window.cells_of(pieces) >= 0) & (window.cells_of(pieces) < 2 * SIDE)).all(axis=1)


def plate(random, thickness, material):
    """An object, and its outline."""
    angle, pivot, half = (
        random.uniform(0, 180),
        random.uniform(-1, 1, 2),
        np.array([random.uniform(2, 4), thickness / 2]),
    )
    turn = {"about": "z", "angle": angle, "pivot": pivot}
    outline = affinity.rotate(shapely.box(*(pivot - half), *(pivot + half)), angle, origin=tuple(pivot))
    return parfdtd.Box(min=pivot - half, max=pivot + half, material=material, rotate=turn), outline


@pytest.mark.parametrize("seed", range(8))
def test_faces_fall_into_the_pieces_that_polygons_do(seed):
    """Plates of all thicknesses cross, and slits are then cut through them."""
    random = np.random.default_rng(seed)
    added = [plate(random, thickness, "pec") for thickness in (1e-4, 1e-4, 0.2, 1.7)]
    taken = [plate(random, width, "air") for width in (0.02, 0.3)]
    metal = shapely.union_all([own for _, own in added]) - shapely.union_all([own for _, own in taken])
    window = cut_grid([shape for shape, _ in added + taken], 2).window
    faces = window.faces[(window.faces["axis"] == 2) & within(window, window.faces)]
    cells = window.cells_of(faces)[:, :2] - SIDE
    errors = []
    for x, y in np.unique(cells, axis=0):
        square = shapely.box(x, y, x + 1, y + 1)
        parts = [own for own in shapely.get_parts(square - metal) if own.intersection(square.exterior).length > 1e-9]
        found = np.sort(faces["area"][(cells == (x, y)).all(axis=1)])
        assert len(found) == len(parts)
        errors += list(found - np.sort([part.area for part in parts]))
    assert len(errors) > len(np.unique(cells, axis=0))
    assert np.abs(errors).max() < 1e-4  # the skins


def regions(cut):
    """Into how many sets the links join the edges that end on metal. A corner may hold up to three apart."""
    faces, _ = cut.links
    edges, sides = np.nonzero(faces >= 0)
    count = len(faces) + len(cut.window.faces)
    graph = coo_array((np.ones(len(edges)), (edges, len(faces) + faces[edges, sides])), (count, count))
    window = cut.window
    on_metal = np.flatnonzero(
        (cut.sizes[0] > 0) & (window.edges["bodies"] >= 0).any(axis=1) & within(window, window.edges)
    )
    return (np.bincount(connected_components(graph, directed=False)[1][on_metal]) > 3).sum()


def foil(kind, random, folder):
    turn = {"about": random.normal(size=3), "angle": random.uniform(0, 360)}
    skin = {"material": "air", "layers": [{"material": "pec"}]}
    if kind == "sphere":
        return [parfdtd.Sphere(center=random.uniform(-0.5, 0.5, 3), radius=3.3, **skin)]
    if kind == "sphere through nodes":
        return [parfdtd.Sphere(center=[0, 0, 0], radius=3, **skin)]
    if kind == "box":
        return [parfdtd.Box(min=[-2, -2.2, -1.7], max=[2, 2, 2], rotate=turn, **skin)]
    # An octahedron's corners and edges lie on the grid's nodes and planes, and some of its facets' diagonals do too.
    corners = (
        3 * np.vstack([np.eye(3), -np.eye(3)]) if kind == "octahedron" else random.normal(0, 1.5, (40, 3)).clip(-3, 3)
    )
    trimesh.convex.convex_hull(corners).export(folder / "hull.stl")
    return [parfdtd.Stl(file=folder / "hull.stl", unit="m", layers=[{"material": "pec"}])]


@pytest.mark.parametrize("kind", ["sphere", "sphere through nodes", "box", "hull", "octahedron"])
def test_no_link_crosses_a_closed_foil_until_it_is_slit(kind, tmp_path):
    random = np.random.default_rng(5)
    objects = foil(kind, random, tmp_path)
    assert regions(cut_grid(objects, 3)) == 2
    slit = parfdtd.Box(min=[0, -1, 0.3], max=[5, 1, 0.32], material="air", rotate={"about": "x", "angle": 25})
    assert regions(cut_grid([*objects, slit], 3)) == 1
