import math

import numpy as np
import pytest

from parfdtd.parallel.sums import reproducible_sum
from parfdtd.parallel.world import World

pytestmark = pytest.mark.parametrize("ranks", ["one", pytest.param("all", marks=pytest.mark.mpi)])


@pytest.mark.parametrize("scale", [1e-310, 1e-30, 1, 1e300])
def test_a_sum_is_accurate_and_has_the_same_bits_however_it_is_shared_out(world, ranks, scale):
    random = np.random.default_rng(4)
    terms = random.normal(size=(20, 999)) * 10 ** random.uniform(-9, 0, (20, 999)) * scale
    terms[0] = 0
    holders = random.integers(max(1, world.size - 1), size=999)  # which leaves a rank with none
    found = reproducible_sum(world, terms[:, holders == world.rank][:, ::-1])
    if world.rank == 0:
        np.testing.assert_array_equal(found, reproducible_sum(World(), terms))
        np.testing.assert_allclose(found, list(map(math.fsum, terms)), rtol=0, atol=1e-15 * scale + 1e-323)


def test_a_term_that_is_not_finite_spoils_only_its_own_sum(world, ranks):
    terms = np.array([[1, np.nan], [np.inf, 1], [1, 2]]) if world.rank == world.size - 1 else np.zeros((3, 1))
    found = reproducible_sum(world, terms)
    if world.rank == 0:
        np.testing.assert_array_equal(found, [np.nan, np.nan, 3])
