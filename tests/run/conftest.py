import pytest
from run.scenes import SCENES, contents

import parfdtd
from parfdtd.parallel.world import join
from parfdtd.run import stepping
from parfdtd.storage import pieces


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr(stepping, "_UPDATES_IN_A_BLOCK", 1)
    monkeypatch.setattr(pieces, "PIECE_BYTES", 5000)


@pytest.fixture(scope="session")
def alone(tmp_path_factory):
    """The contents of each scene's result on one rank. The ranks share out the runs, so every rank must ask."""
    from mpi4py import MPI

    world, folder = join(), tmp_path_factory.mktemp("alone")
    own = {
        name: contents(parfdtd.simulate(SCENES[name], folder / f"{name}.h5", comm=MPI.COMM_SELF).path)
        for name in list(SCENES)[world.rank :: world.size]
    }
    return {name: found for part in world.allgather(own) for name, found in part.items()}
