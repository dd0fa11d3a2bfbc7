"""Splitting the grid among ranks, or the steps into tiles, changes no bit."""

from pathlib import Path

import pytest
from run import scenes
from run.scenes import SCENES, assert_same, contents
from running import INPUTS, current, grid

import parfdtd
from parfdtd.engine import stepper
from parfdtd.engine.schedule import Tile
from parfdtd.run import stepping


def alone(name, folder):
    from mpi4py import MPI

    return contents(parfdtd.simulate(SCENES[name], folder / "alone.h5", comm=MPI.COMM_SELF).path)


def plain(name, folder):
    return contents(parfdtd.simulate(SCENES[name], folder / f"plain_{name}.h5", overwrite=True).path)


@pytest.mark.mpi
@pytest.mark.parametrize("name", SCENES)
def test_ranks_change_no_bit(name, world, shared_path, tmp_path):
    outcome = parfdtd.simulate(SCENES[name], shared_path / "together.h5")
    assert outcome.ranks == world.size
    own = tmp_path / str(world.rank)
    own.mkdir()
    assert_same(contents(outcome.path), alone(name, own))


def test_five_ranks_change_no_bit(python, tmp_path):
    expected = {name: plain(name, tmp_path) for name in ("scattering_3d", "periodic_2d")}
    folders = f"{Path(scenes.__file__).parents[1]}:{INPUTS.parent / 'scripts'}"
    done = python(scenes.__file__, *expected, ranks=5, env={"PYTHONPATH": folders})
    assert done.returncode == 0, done.stderr
    for name, values in expected.items():
        assert_same(contents(tmp_path / f"{name}.h5"), values)


@pytest.mark.mpi
@pytest.mark.parametrize("center", [-0.009, 0.009])
def test_a_far_field_surface_may_lie_on_a_seam(center, world, shared_path):
    from mpi4py import MPI

    for shift in range(-4, 5):
        source = current([center + 0.003 * shift, 0], (1, 1, 1), parfdtd.Ricker(frequency=3e9))
        far = parfdtd.FarField(name="far", frequencies=[3e9], phi=[30])
        model = parfdtd.Model(grid=grid(3e-3, 0.03, 0.033), time={"steps": 200}, sources=[source], monitors=[far])
        found = contents(parfdtd.simulate(model, shared_path / f"{shift}.h5").path)
        assert_same(
            found, contents(parfdtd.simulate(model, shared_path / f"{shift}_{world.rank}.h5", comm=MPI.COMM_SELF).path)
        )


@pytest.mark.parametrize("name", SCENES)
def test_tiles_and_blocks_change_no_bit(name, tmp_path, monkeypatch):
    expected = plain(name, tmp_path)
    for tile, buffer in (Tile(1, 1), 1), (Tile(7, 3), 10**4), (Tile(50, 100), 10**9):
        monkeypatch.setattr(stepper, "best_tile", lambda *_, tile=tile: tile)
        monkeypatch.setattr(stepping, "_BUFFER_BYTES", buffer)
        assert_same(plain(name, tmp_path), expected)
