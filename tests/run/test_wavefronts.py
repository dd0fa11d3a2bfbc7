"""At order 2, a block with turned axes takes several steps through its interior, and then its wedges."""

import pytest
from run.scenes import assert_same, contents
from running import INF, current, grid

import parfdtd
from parfdtd.engine import wavefronts


@pytest.mark.parametrize("ranks", ["one", pytest.param("all", marks=pytest.mark.mpi)])
def test_wedges_at_seams_and_periodic_faces_change_no_bit(ranks, shared_path, tmp_path, monkeypatch):
    from mpi4py import MPI

    crystal = {"principal": ["wet", "iron", "air"], "rotate": {"about": [1, 2, 3], "angle": 40}}
    model = parfdtd.Model(
        grid=grid(1e-3, (0, 0.06), (0, 0.06)),
        boundary={"all": "periodic"},
        time={"steps": 120},
        materials={"wet": {"permittivity": 4, "conductivity": 0.5}, "iron": {"permeability": 2}, "crystal": crystal},
        objects=[parfdtd.Box(min=[-0.0033, -0.0041], max=[0.024, 0.023], material="crystal")],
        sources=[current([0.003, 0.002], (1, 1, 1), parfdtd.Ricker(frequency=3e10))],
        monitors=[parfdtd.Snapshot(name="whole", every=5e-11, min=[-INF, -INF])],
    )
    receding = parfdtd.simulate(model, shared_path / "receding.h5").path
    monkeypatch.setattr(wavefronts, "_ROWS_FOR_A_WEDGE", 10**6)
    in_lockstep = parfdtd.simulate(model, tmp_path / "lockstep.h5", comm=MPI.COMM_SELF).path
    assert_same(contents(receding), contents(in_lockstep))
