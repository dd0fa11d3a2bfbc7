import numpy as np
import pytest

from parfdtd.errors import InputError, RunError
from parfdtd.parallel.failure import together

pytestmark = pytest.mark.parametrize("ranks", ["one", pytest.param("all", marks=pytest.mark.mpi)])


def test_objects_reach_the_right_ranks(world, ranks):
    everyone = list(range(world.size))
    assert world.broadcast(world.rank + 7) == 7
    assert world.gather(world.rank) == (everyone if world.rank == 0 else None)
    assert world.allgather(world.rank) == everyone
    above, below = everyone[world.rank + 1 :], everyone[: world.rank]
    received = world.exchange({to: (world.rank, to) for to in above}, below)
    assert received == {sender: (sender, world.rank) for sender in below}


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("shape", [(2, 3), (0, 3), ()])
def test_sum_is_a_new_array_on_rank_0(world, ranks, dtype, shape):
    values = np.arange(np.prod(shape), dtype=dtype).reshape(shape).T + (1j if dtype is np.complex128 else 1)
    total = world.sum(values)
    if world.rank == 0:
        np.testing.assert_array_equal(total, world.size * values, strict=True)
        assert not np.shares_memory(total, values)
    else:
        assert total is None


def test_on_root_calls_once_and_shares_the_value(world, ranks):
    calls = []
    assert world.on_root(lambda: calls.append(1) or world.rank + 7) == 7
    assert world.allgather(len(calls)) == [1] + [0] * (world.size - 1)


@pytest.mark.parametrize("kind", [InputError, RunError])
def test_an_error_on_root_is_raised_everywhere_through_nested_guards(world, ranks, kind):
    def fail():
        raise kind("no such file")

    with pytest.raises(kind, match="no such file"), together(world), together(world):
        world.on_root(fail)
    with together(world):
        assert world.allgather(True) == [True] * world.size
