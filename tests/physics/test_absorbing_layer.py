"""What the CPML reflects, measured against a grid so large that nothing comes back."""

import numpy as np
import pytest
from running import current, error, grid, probes, solve
from validation.core import reflection

import parfdtd


@pytest.mark.parametrize("permittivity", [1, 4])
@pytest.mark.parametrize(
    ("dimensions", "polarization"), [(1, (0, 0, 1)), (2, (0, 0, 1)), (2, (1, 1, 0)), (3, (1, 2, 3))]
)
def test_ten_cells_reflect_below_70_db(dimensions, polarization, permittivity):
    found = reflection(dimensions, polarization, permittivity)
    assert found < -70


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_static_charge_stays_as_it_is(dimensions):
    data = solve(
        grid=grid(5e-3, *[0.04] * dimensions),
        time={"steps": 20_000},
        sources=[current([0] * dimensions, (1, 1, 0), parfdtd.Gaussian(width=1e-10))],
        monitors=probes([0.03] * dimensions, fields=["Ex"]),
    )["p0"].Ex.values
    assert error(data[300:], np.full(len(data) - 300, data[300])) < 1e-2
