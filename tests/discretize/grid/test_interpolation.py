"""Lagrange's weights on the staggered grid."""

import numpy as np
import pytest

from parfdtd.discretize.grid.interpolation import Tier, one_sided, stencil
from parfdtd.discretize.grid.mesh import Line


def graded_line(random, reach, faces=("pec", "pmc")):
    return Line(np.append(0, np.cumsum(random.uniform(0.8, 1.2, 24))), faces, (0, 0), (0, 0), reach)


@pytest.mark.parametrize("staggered", [False, True])
@pytest.mark.parametrize("reach", [1, 2, 4])
def test_each_tier_is_exact_to_its_degree_and_no_further(reach, staggered):
    random = np.random.default_rng(reach)
    line = graded_line(random, reach)
    positions = random.uniform(6, 16, 20)
    along = stencil(line, positions, staggered)
    offsets = line.position(along.indices, staggered) - positions[:, None]
    for tier, points in zip(Tier, (2, 4, max(4, 2 * reach)), strict=True):
        moments = [(along.weights(tier) * offsets**power).sum(axis=1) for power in range(points + 1)]
        np.testing.assert_allclose(moments[0], 1)
        np.testing.assert_allclose(moments[1:-1], 0, atol=1e-10)
        assert abs(moments[-1]).min() > 1e-4
    assert np.count_nonzero(along.linear) == np.count_nonzero(along.linear[:, along.middle])


@pytest.mark.parametrize("staggered", [False, True])
def test_wide_weights_read_a_standing_wave_through_its_walls(staggered):
    line = Line(np.arange(7.0), ("pec", "pmc"), (0, 0), (0, 0), 4)
    wave = np.cos if staggered else np.sin
    positions = np.random.default_rng(0).uniform(0, 6, 30)
    along = stencil(line, positions, staggered)
    found = (along.wide * wave(np.pi / 4 * line.position(along.indices, staggered))).sum(axis=1)
    np.testing.assert_allclose(found, wave(np.pi / 4 * positions), atol=2e-4)


@pytest.mark.parametrize("side", [-1, 1])
def test_one_sided_weights_read_nothing_of_the_other_side(side):
    line = graded_line(np.random.default_rng(0), 4)
    found = one_sided(line, 11.3, True, side, 2, averaged=True)
    assert found.indices.shape == found.weights.shape == (8,)
    assert (side * (line.cell(found.indices, True) - 11.3) >= 0).all()
    assert found.weights @ line.position(found.indices, True) == pytest.approx(11.3)
