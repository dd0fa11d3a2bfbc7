import h5py
import numpy as np
import pytest

from parfdtd.errors import InputError
from parfdtd.storage import boxes
from parfdtd.storage.data import Array, Group, Volume
from parfdtd.storage.writer import ResultFile

pytestmark = pytest.mark.parametrize("ranks", ["one", pytest.param("all", marks=pytest.mark.mpi)])

DIMS = ("time", "x", "y")
FRAMES = np.random.default_rng(1).normal(size=(4, 7, 5))


def write_frames(world, result, frames, axis=1, dataset="Ez"):
    """Each rank writes an uneven share along `axis`. Of three ranks, the last has none."""
    edges = [0, frames.shape[axis]] if world.size == 1 else [0, 2] + [frames.shape[axis]] * (world.size - 1)
    share = np.arange(edges[world.rank], edges[world.rank + 1])
    for time in range(len(frames)):
        start = [time, 0, 0]
        start[axis] = edges[world.rank]
        result.write("movie", dataset, tuple(start), frames[time : time + 1].take(share, axis))


def names(world, folder):
    return world.on_root(lambda: sorted(path.name for path in folder.iterdir()))


def mark(path):
    with h5py.File(path) as file:
        return file.attrs["mark"], file.attrs["complete"]


@pytest.mark.parametrize("piece_bytes", [16, 100, boxes.PIECE_BYTES])
@pytest.mark.parametrize(("dtype", "axis"), [(np.float32, 1), (np.complex128, 2)])
def test_boxes_make_the_whole_volume(world, ranks, shared_path, monkeypatch, dtype, axis, piece_bytes):
    monkeypatch.setattr(boxes, "PIECE_BYTES", piece_bytes)
    frames = FRAMES * (1 + 2j if dtype is np.complex128 else 1)
    volume = Volume(frames.shape, dtype, DIMS, "V/m")
    result = ResultFile(world, shared_path / "run 12:30.h5", False, {("movie", "Ez"): volume, ("movie", "Ex"): volume})
    write_frames(world, result, frames, axis)
    write_frames(world, result, -frames, axis, "Ex")
    with h5py.File(result.finish({}, {}, {}, complete=True)) as file:
        np.testing.assert_array_equal(file["monitors/movie/Ez"][...], frames.astype(dtype), strict=True)
        np.testing.assert_array_equal(file["monitors/movie/Ex"][...], -frames.astype(dtype))
    assert names(world, shared_path) == ["run 12:30.h5"]


@pytest.mark.parametrize("length", [0, 3, 4])
def test_a_run_that_ends_early_is_cut_and_labelled(world, ranks, shared_path, length):
    volumes = {
        ("movie", "Ez"): Volume(FRAMES.shape, float, DIMS, "V/m"),
        ("none", "Ez"): Volume((0, 2, 2), float, DIMS, ""),
    }
    result = ResultFile(world, shared_path / "a.h5", False, volumes)
    write_frames(world, result, FRAMES[:length])
    groups = {"movie": Group({"time": Array(np.arange(length) / 2, ("time",), "s")}, {"type": "snapshot"})}
    attributes = {"model": "µ" * 100_000, "warnings": [], "steps": 9}
    path = result.finish(groups if world.rank == 0 else {}, attributes, {"movie": length}, complete=True)
    with h5py.File(path) as file:
        field = file["monitors/movie/Ez"]
        np.testing.assert_array_equal(field[...], FRAMES[:length], strict=True)
        np.testing.assert_array_equal(field.dims[0]["time"][...], np.arange(length) / 2)
        assert tuple(dimension.label for dimension in field.dims) == DIMS
        assert (field.attrs["units"], field.parent.attrs["type"]) == ("V/m", "snapshot")
        assert (file.attrs["format_version"], file.attrs["steps"], len(file.attrs["warnings"])) == (1, 9, 0)
        assert file.attrs["model"] == attributes["model"]
    assert names(world, shared_path) == ["a.h5"]


def test_an_old_result_gives_way_only_to_a_whole_new_one(world, ranks, shared_path):
    path = shared_path / "a.h5"
    assert ResultFile(world, path, False, {}).finish({}, {"mark": 1}, {}, complete=False) == path
    with pytest.raises(InputError, match="overwrite=True"):
        ResultFile(world, path, False, {})
    failed = ResultFile(world, path, True, {}).finish({}, {"mark": 2}, {}, complete=False)
    assert (failed.name, mark(failed), mark(path)) == ("a.failed.h5", (2, False), (1, False))
    result = ResultFile(world, path, True, {})
    assert world.allgather(mark(path)) == [(1, False)] * world.size
    assert mark(result.finish({}, {"mark": 3}, {}, complete=True)) == (3, True)


def test_a_file_that_takes_the_name_during_the_run_is_kept(world, ranks, shared_path):
    result = ResultFile(world, shared_path / "a.h5", False, {})
    world.on_root(lambda: (shared_path / "a.h5").write_text("mine"))
    assert result.finish({}, {}, {}, complete=True).name == "a.1.h5"
    assert (shared_path / "a.h5").read_text() == "mine"


def test_a_second_run_is_refused_and_harms_nothing(world, ranks, shared_path):
    volumes = {("movie", "Ez"): Volume(FRAMES.shape, float, DIMS, "V/m")}
    first = ResultFile(world, shared_path / "a.h5", True, volumes)
    write_frames(world, first, FRAMES)
    with pytest.raises(InputError, match="Another run"):
        ResultFile(world, shared_path / "a.h5", True, volumes)
    with h5py.File(first.finish({}, {}, {}, complete=True)) as file:
        np.testing.assert_array_equal(file["monitors/movie/Ez"], FRAMES)


def test_a_discarded_or_oversized_result_leaves_nothing(world, ranks, shared_path):
    ResultFile(world, shared_path / "a.h5", False, {("movie", "Ez"): Volume((1, 2, 3), float, DIMS, "V/m")}).discard()
    world.barrier()
    with pytest.raises(InputError, match=r"needs 8,000,000,000\.00 GB"):
        ResultFile(world, shared_path / "b.h5", False, {("movie", "Ez"): Volume((10**6,) * 3, float, DIMS, "V/m")})
    assert names(world, shared_path) == []
