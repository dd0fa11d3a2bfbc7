"""A rank that proves slow is given fewer cells in the course of a run, and no bit changes."""

import numpy as np
import pytest
from run.scenes import assert_same, contents
from running import current, grid

import parfdtd
from parfdtd.run import balance, stepping


@pytest.mark.mpi
def test_a_slow_rank_gets_fewer_cells(world, shared_path, monkeypatch):
    from mpi4py import MPI

    model = parfdtd.Model(
        grid=grid(3e-3, 0.06, 0.06),
        time={"steps": 120},
        materials={"wet": {"permittivity": 3, "debye": [{"delta": 5, "tau": 5e-11}]}},
        objects=[parfdtd.Cylinder(center=[0.01, 0], radius=0.03, material="wet")],
        sources=[current([0, 0], (1, 1, 1), parfdtd.Ricker(frequency=8e9))],
        monitors=[
            parfdtd.Snapshot(name="frames", every=1e-10),
            parfdtd.FarField(name="far", frequencies=[8e9], phi=[30]),
        ],
    )
    alone = parfdtd.simulate(model, shared_path / f"alone{world.rank}.h5", comm=MPI.COMM_SELF).path
    advance = stepping.Simulation.advance
    durations = []  # of a step

    def on_a_clock(self, file, until):
        """Rank 0 seems to take three times as long over each cell."""
        before, step = dict(self.spent), self.step
        seconds = advance(self, file, min(until, step + 10))
        durations.append(self.plan.work.within(self.solver.block) * (1 if world.rank else 3))
        self.spent = before | {"compute": before["compute"] + (self.step - step) * durations[-1]}
        return seconds

    monkeypatch.setattr(stepping.Simulation, "advance", on_a_clock)
    monkeypatch.setattr(balance, "SHORTEST_WINDOW", 0)
    moved = parfdtd.simulate(model, shared_path / "moved.h5").path
    first, last = np.transpose(world.allgather([durations[0], durations[-1]]))
    assert first.max() > 2.5 * first.min()
    assert last.max() < 1.2 * last.min()
    assert_same(contents(moved), contents(alone))
    assert not list(shared_path.glob("*checkpoint*"))
