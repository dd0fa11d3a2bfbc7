"""The running Fourier sums of large grids, which are added in place."""

import numpy as np
import pytest

from parfdtd.monitors.dft import add_product


@pytest.mark.parametrize("samples", [1, 3])
@pytest.mark.parametrize("columns", [1, 37])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_product_is_added_in_place(dtype, columns, samples):
    random = np.random.default_rng(0)
    sums, weights = random.normal(size=(4, columns)).astype(dtype), random.normal(size=(4, samples))
    values = random.normal(size=(samples, columns)).astype(np.float32)
    expected = sums + weights @ values
    add_product(sums, weights, values)
    np.testing.assert_allclose(sums, expected, atol=20 * np.finfo(dtype).eps)
