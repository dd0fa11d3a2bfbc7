"""Splitting the grid among ranks, or the steps into tiles, changes no bit.

`test_checkpoints` runs every scene on several ranks.
"""

import os
import sys
from functools import cache

import pytest
from run import scenes
from run.scenes import SCENES, assert_same, contents
from running import current, grid

import parfdtd
from parfdtd.discretize import plan
from parfdtd.engine import awake_planes, stepper
from parfdtd.engine.schedule import Tile
from parfdtd.run import assembly, simulation, stepping


def plain(name, folder):
    return contents(parfdtd.simulate(SCENES[name], folder / f"plain_{name}.h5", overwrite=True).path)


def test_five_ranks_change_no_bit(python, tmp_path):
    expected = {name: plain(name, tmp_path) for name in ("scattering_3d", "periodic_2d")}
    done = python(scenes.__file__, *expected, ranks=5, env={"PYTHONPATH": os.pathsep.join(sys.path)})
    assert done.returncode == 0, done.stderr
    for name, values in expected.items():
        assert_same(contents(tmp_path / f"{name}.h5"), values)


@pytest.mark.mpi
def test_a_far_field_surface_may_lie_on_a_seam(world, shared_path):
    from mpi4py import MPI

    far, runs = parfdtd.FarField(name="far", frequencies=[3e9], phi=[30]), []
    for shift in range(-7, 8):
        source = current([0.003 * shift, 0], (1, 1, 1), parfdtd.Ricker(frequency=3e9))
        model = parfdtd.Model(grid=grid(3e-3, 0.03, 0.033), time={"steps": 200}, sources=[source], monitors=[far])
        runs.append((model, parfdtd.simulate(model, shared_path / f"{shift}.h5").path))
    for model, path in runs[world.rank :: world.size]:
        assert_same(contents(path), contents(parfdtd.simulate(model, f"{path}.alone", comm=MPI.COMM_SELF).path))


@pytest.mark.parametrize("name", SCENES)
def test_tiles_and_blocks_change_no_bit(name, tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "make_plan", cache(simulation.make_plan))
    monkeypatch.setattr(assembly, "set_up", cache(assembly.set_up))
    expected = plain(name, tmp_path)
    few_steps = 5 * 10**5 if ("pulse", "time") in expected else 10**4  # bytes of samples
    for tile, buffer in (Tile(1, 1), 1), (Tile(7, 3), few_steps), (Tile(50, 100), 10**9):
        monkeypatch.setattr(stepper, "best_tile", lambda *_, tile=tile: tile)
        monkeypatch.setattr(stepping, "_BUFFER_BYTES", buffer)
        assert_same(plain(name, tmp_path), expected)


@pytest.mark.parametrize(("order", "turned"), [(2, False), (8, False), (2, True)])
def test_only_planes_near_a_pulse_are_updated_and_no_bit_changes(order, turned, tmp_path, monkeypatch):
    cell, steps = 1e-3, 600
    wet = {"permittivity": 3, "conductivity": 0.05, "debye": [{"delta": 5, "tau": 5e-11}]}
    ply = {"principal": ["wet", "air", "air"], "rotate": {"about": [1, 2, 3], "angle": 50}}
    model = parfdtd.Model(
        grid={"x": [0, 1500 * cell], "y": [0, 30 * cell], "spacing": cell, "order": order},
        time={"steps": steps},
        materials={"wet": wet, "ply": ply},
        objects=[
            parfdtd.Cylinder(center=[x * cell, 16 * cell], radius=6 * cell, material="ply" if turned else "wet")
            for x in (300, 1200)
        ],
        sources=[current([20 * cell, 12 * cell], (1, 1, 1), parfdtd.Ricker(frequency=1e10))],
        monitors=[parfdtd.Snapshot(name="frames", every=3e-10)],
    )
    monkeypatch.setattr(plan, "best_order", lambda *_: (0, 2, 1))
    awake = []
    prepare = awake_planes.AwakePlanes.prepare

    def counting(self, *arguments):
        prepare(self, *arguments)
        awake.append(self.mask.sum())

    monkeypatch.setattr(awake_planes.AwakePlanes, "prepare", counting)
    monkeypatch.setattr(awake_planes, "FEWEST_UPDATES", 0)
    found = contents(parfdtd.simulate(model, tmp_path / "asleep.h5").path)
    assert awake[0] < 200
    assert 300 < awake[-1] < 800
    monkeypatch.setattr(awake_planes, "FEWEST_UPDATES", 10**12)
    assert_same(contents(parfdtd.simulate(model, tmp_path / "awake.h5").path), found)
