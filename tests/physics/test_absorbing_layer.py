"""What the CPML reflects, measured against a grid so large that nothing comes back."""

import numpy as np
import pytest
from running import INF, current, error, grid, probes, solve

import parfdtd


def reflection(dimensions, polarization, permittivity):
    """In dB, at two cells from a face and from a corner. The dielectric fills the upper half of the last axis."""
    spacing, half, steps = 5e-3, 0.08, 220 if dimensions == 3 else 450
    ground = parfdtd.Box(min=[-INF] * (dimensions - 1) + [0.012], max=[INF] * dimensions, material="ground")
    points = np.array([[0.07, 0, 0], [0.07, 0.07, 0.07], [-0.07, -0.07, -0.07], [0.02, 0.07, 0.07]])[:, :dimensions]

    def run(half):
        return solve(
            grid=grid(spacing, *[half] * dimensions),
            time={"steps": steps},
            materials={"ground": {"permittivity": permittivity}},
            objects=[ground],
            sources=[current([0] * dimensions, polarization, parfdtd.Ricker(frequency=1.5e9))],
            monitors=probes(*points),
        )

    small, large = run(half), run(spacing * round(steps / np.sqrt(dimensions) / 2) + half / 2)
    names = [name for name in small["p0"] if name[0] == "E"]
    return 20 * np.log10(max(error(*(r[f"p{n}"][names].to_array() for r in (small, large))) for n in range(4)))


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
