import tracemalloc

import h5py
import numpy as np
import pytest

from parfdtd.errors import InputError
from parfdtd.parallel.world import World
from parfdtd.storage import lazy, reader
from parfdtd.storage.data import Array, Group, Volume
from parfdtd.storage.writer import ResultFile

FRAMES = np.arange(50 * 4000.0).reshape(50, 4000)
PHASORS = np.array([[1 + 2j, 3j, -1]])


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "EAGER_BYTES", 1000)
    volumes = {("movie", "Ez"): Volume(FRAMES.shape, float, ("time", "x"), "V/m")}
    result = ResultFile(World(), tmp_path / "a.h5", False, volumes)
    result.write("movie", "Ez", (0, 0), FRAMES)
    line = {
        "frequency": Array(np.array([1e9]), ("frequency",), "Hz"),
        "position": Array(np.zeros((3, 2)), ("point", "axis"), "m"),
        "Ez": Array(PHASORS, ("frequency", "point"), "V/m"),
    }
    groups = {
        "movie": Group({"time": Array(np.arange(50) / 2, ("time",), "s")}),
        "line": Group(line, {"type": "phasor"}),
    }
    return result.finish(groups, {"cells": 4000, "warnings": ["coarse"]}, {}, complete=True)


def test_monitors_have_coordinates_and_units(path):
    with reader.open(path) as result:
        line = result["line"]
        assert sorted(result) == ["line", "movie"]
        assert "movie: Ez (time: 50, x: 4000)" in repr(result)
        assert result.attrs["complete"] is True
        assert result.attrs["warnings"] == ["coarse"]
    np.testing.assert_array_equal(line.Ez.sel(frequency=1e9), PHASORS[0])
    assert (set(line.coords), list(line), line.position.dims) == ({"frequency", "position"}, ["Ez"], ("point", "axis"))
    assert (line.attrs, line.Ez.attrs, line.frequency.attrs) == ({"type": "phasor"}, {"units": "V/m"}, {"units": "Hz"})


def test_one_frame_is_read_without_the_rest(path):
    reader.open(path)["movie"].isel(time=0).load()  # all that xarray imports on first use
    tracemalloc.start()
    frame = reader.open(path)["movie"].Ez.sel(time=1.5).values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(frame, FRAMES[3])
    assert peak < FRAMES.nbytes / 4


def test_volumes_take_any_index_until_the_file_is_closed(path):
    with reader.open(path) as result:
        field = result["movie"].Ez
        np.testing.assert_array_equal(field.copy()[[7, 2, 2], ::-3], FRAMES[[7, 2, 2], ::-3])
        np.testing.assert_array_equal(field[[7, 2], [5, 1]], FRAMES[np.ix_([7, 2], [5, 1])])
    with pytest.raises(ValueError, match="closed"):
        field.load()


def test_an_unknown_monitor_lists_the_known(path):
    with reader.open(path) as result, pytest.raises(KeyError, match=r"no monitor 'film'.*line, movie"):
        result["film"]


def edit(path, **attributes):
    with h5py.File(path, "r+") as file:
        file.attrs.update(attributes)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "There is no result"),
        (lambda path: path.rename(f"{path}.partial"), "still going, or was killed"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "truncated"),
        (lambda path: path.write_text("title = 'a model'"), "not an HDF5 file"),
        (lambda path: h5py.File(path, "w").close(), "not a parfdtd result"),
        (lambda path: edit(path, format_version=2), "version 2.*Upgrade"),
    ],
)
def test_unreadable_files_say_why(path, spoil, message):
    spoil(path)
    with pytest.raises(InputError, match=message):
        reader.open(path)


def test_an_incomplete_result_opens_with_a_warning(path):
    edit(path, complete=False)
    with pytest.warns(UserWarning, match="incomplete"), reader.open(path) as result:
        assert "incomplete" in repr(result)
