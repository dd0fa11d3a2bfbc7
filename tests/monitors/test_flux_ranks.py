"""A flux, and a far field's outward power, is summed where its cells are."""

import numpy as np
import pytest
from run.scenes import assert_same, contents
from running import current, grid

import parfdtd

FREQUENCIES = [8e9, 1.2e10]


def powers(path):
    with parfdtd.open(path) as result:
        return np.array([data.power.values for data in result.values()])


@pytest.mark.mpi
@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("boundary", [{"all": "periodic"}, {"all": "pmc", "x_min": "pec"}], ids=["periodic", "walls"])
def test_ranks_change_no_power_wherever_the_sides_lie(boundary, dimensions, world, shared_path):
    """But for rounding in the Fourier sums, whose matrix products vary with the size of a rank's part."""
    from mpi4py import MPI

    boxes = [([low] * dimensions, [0.012] * dimensions) for low in np.arange(0, 0.0115, 1.4e-3)]
    model = parfdtd.Model(
        grid=grid(1e-3, *[(0, 0.012)] * dimensions, precision="double"),
        boundary=boundary,
        time={"steps": 150},
        materials={"gel": {"permittivity": 2, "conductivity": 0.5}},
        objects=[parfdtd.Box(min=[0.0023] * dimensions, max=[0.0091] * dimensions, material="gel")],
        sources=[current([0.005, 0.007, 0.004][:dimensions], (0, 1, 2), parfdtd.Ricker(frequency=1e10))],
        monitors=[
            parfdtd.Flux(name=f"box{n}", frequencies=FREQUENCIES, min=low, max=high)
            for n, (low, high) in enumerate(boxes)
        ],
    )
    together = powers(parfdtd.simulate(model, shared_path / "r.h5").path)
    alone = powers(parfdtd.simulate(model, shared_path / f"{world.rank}.h5", comm=MPI.COMM_SELF).path)
    assert alone.any()
    np.testing.assert_allclose(together, alone, rtol=0, atol=1e-13 * abs(alone).max())


@pytest.mark.mpi
def test_the_planes_of_a_far_field_at_order_8_may_straddle_a_seam(world, shared_path):
    from mpi4py import MPI

    far = parfdtd.FarField(name="far", frequencies=FREQUENCIES, phi=[30])
    for shift in -5, -2, 1:
        source = current([0.002 * shift, 0], (1, 1, 1), parfdtd.Ricker(frequency=1e10))
        model = parfdtd.Model(
            grid=grid(2e-3, 0.03, 0.032, order=8), time={"stop": 5e-10}, sources=[source], monitors=[far]
        )
        together = parfdtd.simulate(model, shared_path / f"{shift}.h5").path
        alone = parfdtd.simulate(model, shared_path / f"{shift}_{world.rank}.h5", comm=MPI.COMM_SELF).path
        assert_same(contents(together), contents(alone))
