import numpy as np
import pytest
from running import INF, current, grid

import parfdtd
from parfdtd.discretize.plan import make_plan
from parfdtd.parallel.partition import Work, balanced_cuts, best_split, divide


def test_cuts_share_any_costs_to_within_a_plane():
    random = np.random.default_rng(3)
    for _ in range(200):
        costs, count = 1 + 9 * random.random(random.integers(40, 400)) ** 4, random.integers(1, 9)
        loads = np.add.reduceat(costs, balanced_cuts(costs, count, 1)[:-1])
        assert len(loads) == count
        assert loads.max() <= costs.sum() / count + costs.max()
        assert np.diff(balanced_cuts(costs, 13, 3)).min() >= 3


@pytest.mark.parametrize(
    ("sizes", "ranks", "split"), [((1444, 674), 32, (32, 1)), ((100, 100), 16, (4, 4)), ((50, 1), 64, (50, 1))]
)
def test_a_second_axis_is_split_when_slabs_would_be_thin(sizes, ranks, split):
    assert best_split(sizes, ranks, 1) == split


def test_a_rank_with_poles_gets_fewer_cells_and_a_split_that_cannot_be_is_refused():
    model = parfdtd.Model(
        grid=grid(1e-3, 0.2, 0.05),
        time={"steps": 1},
        materials={"m": {"debye": [{"delta": 3, "tau": tau} for tau in (1e-10, 1e-9, 1e-11)]}},
        objects=[parfdtd.Box(min=[-INF, 0], max=[INF, INF], material="m")],
        sources=[current([0, 0])],
    )
    plan = make_plan(model)
    light, heavy = (plan.partition(2).block(rank) for rank in range(2))
    assert heavy.size < 0.8 * light.size
    assert plan.work.within(heavy) == pytest.approx(plan.work.within(light), rel=0.02)
    for split, message in ((2, 2), "allows at most"), ((3, 1), "3 blocks for 4 ranks"):
        with pytest.raises(parfdtd.InputError, match=message):
            make_plan(model, split).partition(4)


def test_blocks_in_line_with_a_slow_one_are_made_smaller():
    work = Work(np.array([[[0, 120], [0, 90], [0, 8]]]), np.ones(1))
    slabs = divide((120, 90, 8), [False] * 3, {0: 3}, work, speeds=[1, 3, 2])
    assert slabs.cuts[0] == (0, 20, 80, 120)
    blocks = divide((120, 90, 8), [False] * 3, {0: 2, 1: 2}, work, speeds=[2, 4, 1, 2])
    assert blocks.cuts[:2] == ((0, 80, 120), (0, 30, 90))
