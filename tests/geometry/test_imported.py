"""STL surfaces and voxel arrays, against volumes and the shapes that they stand for."""

import fcntl
import pickle
from contextlib import nullcontext
from dataclasses import replace

import h5py
import numpy as np
import pytest
import trimesh
from figures import brick, model_of, shares, stl, voxels

import parfdtd
from parfdtd.discretize.media.coefficients import fill
from parfdtd.discretize.plan import make_plan
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh

WALLS = {"x": "periodic", "y_min": "pmc", "z_max": "pec", "pml_cells": 4}


@pytest.mark.parametrize("seed", range(3))
def test_a_turned_surface_keeps_its_volume(seed, tmp_path):
    random = np.random.default_rng(seed)
    for mesh in trimesh.creation.torus(6, 2.5), brick([-4, -5, -3], [4, 5, 3]):
        mesh.apply_transform(trimesh.transformations.random_rotation_matrix(random.random(3)))
        found = shares(stl(tmp_path / f"{len(mesh.faces)}.stl", mesh, offset=random.uniform(-1e-3, 1e-3, 3)))
        assert found.sum() == pytest.approx(mesh.volume, rel=1e-3)


def test_lines_through_vertices_and_edges_count_once(tmp_path):
    corners = np.vstack([np.eye(3), -np.eye(3)]) * 4
    faces = [[x, y, z] for x in (0, 3) for y in (1, 4) for z in (2, 5)]  # turning either way
    shape = stl(tmp_path / "a.stl", trimesh.Trimesh(corners, faces, process=False), unit=2**-10)
    found = shares(shape, spacing=[2**-10] * 3, half=2**-7, staggered=False)
    distance = np.sum(abs(np.indices(found.shape) - 12), axis=0)
    assert (found[distance <= 2] == 1).all() and not found[distance >= 6].any()
    assert found.sum() == pytest.approx(4 / 3 * 4**3, rel=5e-3)


def test_bodies_that_overlap_unite_and_an_inward_shell_is_a_cavity(tmp_path):
    cavity = brick([-4, -2.5, -1.6], [-3, 0, 0])
    cavity.invert()
    mesh = brick([-6, -5, -4], [2, 5, 4]) + brick([-1.5, -5, -4], [6, 5, 4]) + cavity
    assert shares(stl(tmp_path / "a.stl", mesh)).sum() == pytest.approx(12 * 10 * 8 - 4)


@pytest.mark.parametrize("staggered", [False, True])
@pytest.mark.parametrize("boundary", [{"pml_cells": 4}, WALLS], ids=["open", "walls"])
@pytest.mark.parametrize(
    "corners",
    [[(-3.3, -4.1, -2.7), (4.4, 2.2, 5.1)], [(6.3, -10, 1.1), (13.4, -9.7, 12)], [(-10, -12, -10), (10, 1.1, 9.9)]],
)
def test_a_brick_is_a_box_among_other_objects_and_at_every_bound(corners, boundary, staggered, tmp_path):
    lower, upper = np.array(corners) * 1e-3
    under = parfdtd.Box(min=[-1, -1, -1], max=[1, 1, 1.5e-3], material="n")
    over = parfdtd.Box(min=[1.2e-3, -1, -1], max=[7.7e-3, 0.4e-3, 3e-3], material="air")
    keys = {"boundary": boundary, "staggered": staggered}
    expected = shares(under, parfdtd.Box(min=lower, max=upper, material="m"), over, **keys)
    array = voxels(tmp_path / "a.h5", np.ones((3, 2, 5), "u1"), min=lower, size=(upper - lower) / (3, 2, 5))
    for shape in stl(tmp_path / "a.stl", brick(*corners)), array:
        np.testing.assert_allclose(shares(under, shape, over, **keys), expected, atol=2e-6)


def test_a_lone_cell_keeps_a_plain_surface_that_cuts_it_beside_a_figure(tmp_path):
    plate = parfdtd.Box(min=[-1, -1], max=[1, 0], material="pec")
    scene = make_plan(model_of(plate, stl(tmp_path / "a.stl", brick([1, 1], [2, 2])), spacing=[1e-3] * 2)).scene
    for size, names in (5e-4, {"vacuum", "pec"}), (3e-3, {"vacuum", "pec", "m"}):
        assert {scene.names[n] for n in materials_in(scene, np.array([[-size, size]] * 2))} == names


def test_a_2d_model_takes_the_section_at_zero(tmp_path):
    ball = trimesh.creation.icosphere(4, 10).apply_translation([0, 0, 8])
    assert shares(stl(tmp_path / "a.stl", ball), spacing=[1e-3] * 2).sum() == pytest.approx(np.pi * 36, rel=5e-3)
    resting = stl(tmp_path / "b.stl", brick([-2.2, -3, 0], [2, 3.3, 1]))
    assert shares(resting, spacing=[1e-3] * 2).sum() == pytest.approx(4.2 * 6.3)
    with pytest.raises(parfdtd.InputError, match="section just above z = 0"):
        shares(stl(tmp_path / "c.stl", brick([0, 0, 1], [2, 3, 2])), spacing=[1e-3] * 2)


@pytest.mark.parametrize("size", [0.37e-3, 1e-3, 2.3e-3])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_voxels_fill_each_cell_exactly(size, dimensions, tmp_path):
    array = np.random.default_rng(1).integers(0, 3, (7, 6, 5)[:dimensions])
    shape = voxels(tmp_path / "a.h5", array, min=[-8e-3, -4.6e-3, -3e-3][:dimensions], size=size)
    under = parfdtd.Box(min=[-1] * dimensions, max=[1] * dimensions, material="m")
    expected, nodes = (array == 2) * 1.0, np.arange(-14, 15) * 1e-3
    for start, count in zip(shape.min, array.shape, strict=True):
        overlaps = np.diff(np.clip(start + size * np.arange(count + 1)[:, None], nodes[:-1], nodes[1:]), axis=0)
        expected = np.tensordot(expected, overlaps / 1e-3, (0, 0))
    np.testing.assert_allclose(shares(under, shape, spacing=[1e-3] * dimensions), 1 - expected, atol=1e-9)


def test_a_wall_mirrors_voxels(tmp_path):
    shape = voxels(tmp_path / "a.h5", np.array([2, 1, 2, 1, 2]), min=[-10.2e-3], size=0.2e-3)
    assert shares(shape, spacing=[1e-3], boundary={"x": "pmc"}, staggered=False)[:2] == pytest.approx([0.6, 0.1])


def test_a_rank_reads_and_keeps_only_its_part(tmp_path, monkeypatch):
    """Its cells are thin along x, since the interface tensor looks a few of them beyond the block."""
    array = voxels(tmp_path / "a.h5", np.ones((40, 40, 40), "u1"), min=[-0.01] * 3, size=5e-4)
    ball = stl(tmp_path / "a.stl", trimesh.creation.icosphere(3, 9))
    model = model_of(array, ball, boundary={"all": "periodic"})
    plan = make_plan(model.replace(grid=model.grid.replace(spacing=[1e-4, 2e-3, 2e-3])), (16, 1))
    plan = replace(plan, axis_order=(0, 1, 2))
    planes, read = set(), h5py.Dataset.__getitem__
    monkeypatch.setattr(
        h5py.Dataset, "__getitem__", lambda self, at: planes.update(np.r_[at[plan.axis_order[0]]]) or read(self, at)
    )
    surface = plan.scene.freeforms[1]
    held = [len(surface._held[0]), *(len(surface._held[0]) for _ in fill(plan.media, plan.partition(16).block(0)))]
    assert 0 < len(planes) <= 8
    assert 0 < min(held) <= max(held) < 1280 / 2
    assert surface._held is None


def test_probes_all_over_a_surface_read_its_file_a_few_times(tmp_path, monkeypatch):
    plan = make_plan(model_of(stl(tmp_path / "a.stl", trimesh.creation.icosphere(3, 9))))
    reads, read = [], TriangleMesh.read
    monkeypatch.setattr(TriangleMesh, "read", lambda *given: reads.append(1) or read(*given))
    along = np.linspace(-8.9e-3, 8.9e-3, 40)
    near = [plan.near_jump([np.array([x]), np.zeros(1), np.zeros(1)]).item() for x in along]
    assert near == list(abs(along) > 6.5e-3)
    assert 0 < len(reads) <= 4


SAVED = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-32": lambda text: text.encode("utf-32"),
    "old mac": lambda text: text.replace("\n", "\r").upper().replace(" ", "\t").encode(),
    "named": lambda text: text.replace("solid", "solid Gehäuse vertex solid normal").encode("cp1252"),
    "two solids": lambda text: text.replace("endfacet", "endfacet\nendsolid a\nsolid b", 1).encode(),
    "rounding": lambda text: (
        text.replace("vertex 0.0", "vertex 1e-17", 1).replace("vertex 0.0", "vertex -0", 1).encode()
    ),
}


@pytest.mark.parametrize("part", [61, 2**19])
def test_files_as_people_save_them_read_alike(tmp_path, monkeypatch, part):
    monkeypatch.setattr("parfdtd.readers.meshes.stl._BYTES_AT_A_TIME", part)
    mesh = brick([0, -2.5, -1], [3.25, 2, 4.5])
    shape, binary = stl(tmp_path / "a.stl", mesh), mesh.export(file_type="stl")
    files = {name: save(mesh.export(file_type="stl_ascii")) for name, save in SAVED.items()}
    files |= {"header": b"solid facet normal \xe4".ljust(80) + binary[80:], "padded": binary + b"\r\n"}
    files |= {"to a block": binary.ljust(4096, b"\0"), "uncounted": b"solid a".ljust(80) + bytes(4) + binary[84:]}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
        np.testing.assert_array_equal(shares(shape.replace(file=tmp_path / name)), shares(shape), name)


def test_bad_stl_files_are_refused_with_the_reason(tmp_path):
    mesh = brick([0, 0, 0], [3.5, 2, 4])
    binary, text = mesh.export(file_type="stl"), mesh.export(file_type="stl_ascii")
    holed = trimesh.Trimesh(mesh.vertices, mesh.faces[mesh.face_normals[:, 0] < 1]).export(file_type="stl")
    for n, (content, reason) in enumerate(
        [
            (holed, "not closed.* 4 edges"),
            (binary[:-7], "cut short"),
            (binary + binary[84:], "counts 12 triangles, and its 1,284 bytes hold 24"),
            (b"", "not an STL"),
            (bytes(84), "no triangles"),
            (text.replace(".", ",").encode(), "decimal points"),
            (text.replace("3.5", "nan").encode(), "finite"),
            (text[: len(text) // 2].encode(), "three vertices|not closed"),
            (b"facet normal " * 200_000, "three vertices"),
            (None, "cannot read"),
        ]
    ):
        if content is not None:
            (tmp_path / str(n)).write_bytes(content)
        with pytest.raises(parfdtd.InputError, match=rf"objects\[0\].file.*({reason})"):
            make_plan(model_of(parfdtd.Stl(file=tmp_path / str(n), unit="mm", material="m")))
    with open(tmp_path / "large", "wb") as file:
        file.write(bytes(80) + (6_000_000).to_bytes(4, "little"))
        file.truncate(84 + 50 * 6_000_000)
    with pytest.raises(parfdtd.InputError, match="limit is 5,000,000"):
        make_plan(model_of(parfdtd.Stl(file=tmp_path / "large", unit="mm", material="m")))
    with pytest.raises(parfdtd.InputError, match="unit is missing"):
        parfdtd.Stl(file="a.stl", material="m")


def test_bad_voxels_are_refused_with_the_reason(tmp_path):
    shape = voxels(tmp_path / "a.h5", np.array([[1, 0], [7, 2]]), min=[0, 0], size=1e-3)
    for changes, reason in [
        ({}, r"voxel \[1, 0\] has the label 7"),
        ({"dataset": "label"}, "did you mean 'labels'"),
        ({"file": __file__}, "not HDF5"),
        ({"file": tmp_path / "b.h5"}, "No such file"),
        ({"labels": {"m": "1"}}, "not a whole number"),
        ({"labels": {1: "q"}}, "labels.1 = 'q'"),
        ({"size": [1, 1, 1]}, "one for each axis"),
    ]:
        with pytest.raises(parfdtd.InputError, match=reason):
            shares(shape.replace(**changes), spacing=[1e-3] * 2)
    with pytest.raises(parfdtd.InputError, match="along 3 axes"):
        shares(shape.replace(min=[0, 0, 0]))


def test_models_find_their_files_and_survive_copying(tmp_path):
    model = model_of(
        stl(tmp_path / "a.stl", brick([0, 0, 0], [1, 2, 3]), unit="inch"),
        voxels(tmp_path / "a.h5", np.ones((2, 2, 2), int), min=[0, 0, 0], size="1 mm"),
    )
    (tmp_path / "a.toml").write_text(model.to_toml().replace(f"{tmp_path}/", ""))
    loaded = parfdtd.load(tmp_path / "a.toml")
    assert loaded.objects[0].unit == 0.0254
    for copy in loaded, loaded.replace(), pickle.loads(pickle.dumps(loaded)), parfdtd.Model(**loaded.model_dump()):
        assert copy == model and hash(copy.objects) == hash(model.objects)


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("planes", [1, 2])
def test_voxels_may_have_equal_planes_along_an_axis_that_the_grid_lacks(planes, axis, tmp_path):
    array, keys = np.random.default_rng(2).integers(0, 3, (7, 5)), {"min": [-3e-3, -2e-3], "size": 0.8e-3}
    expected = shares(voxels(tmp_path / "a.h5", array, **keys), spacing=[1e-3] * 2)
    found = shares(voxels(tmp_path / "b.h5", np.stack([array] * planes, axis), **keys), spacing=[1e-3] * 2)
    np.testing.assert_array_equal(found, expected)
    line = voxels(tmp_path / "c.h5", np.ones(np.roll([6, planes, 1], axis)), min=[0], size=0.7e-3)
    assert shares(line, spacing=[1e-3]).sum() == pytest.approx(4.2)
    for stack, reason in ([array, array[::-1]], "planes differ"), ([array] * 3, "at most 2 equal planes"):
        with pytest.raises(parfdtd.InputError, match=reason):
            shares(voxels(tmp_path / "d.h5", np.stack(stack, axis), **keys), spacing=[1e-3] * 2)


@pytest.mark.parametrize("dataset", ["labels", "group/labels", "linked", "virtual", "far/labels"])
@pytest.mark.parametrize("mode", [None, "r", "r+"])
def test_voxels_are_read_through_links_and_while_h5py_has_the_file_open(mode, dataset, tmp_path):
    voxels(tmp_path / "b.h5", np.ones(4, "u1"), min=[0], size=1e-3)
    shape = voxels(tmp_path / "a.h5", np.ones(4, "u1") * (dataset == "labels"), min=[0], size=1e-3, dataset=dataset)
    with h5py.File(shape.file, "r+") as file:
        file["group/labels"] = np.ones(4, "u1")
        file["linked"], file["far"] = h5py.ExternalLink("b.h5", "labels"), h5py.ExternalLink("b.h5", "/")
        layout = h5py.VirtualLayout((4,), "u1")
        layout[:] = h5py.VirtualSource("b.h5", "labels", (4,))
        file.create_virtual_dataset("virtual", layout)
    with h5py.File(shape.file, mode) if mode else nullcontext():
        assert shares(shape, spacing=[1e-3]).sum() == pytest.approx(4)


def test_voxels_are_read_while_they_are_being_written_or_are_locked(tmp_path):
    shape = parfdtd.Voxels(file=tmp_path / "a.h5", dataset="labels", labels={1: "m"}, min=[0], size=1e-3)
    with h5py.File(shape.file, "w") as file:
        file["labels"] = np.ones(3, "u1")
        assert shares(shape, spacing=[1e-3]).sum() == pytest.approx(3)
    with open(shape.file) as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        assert shares(shape, spacing=[1e-3]).sum() == pytest.approx(3)
