"""The running Fourier sums, and the time and memory that many frequencies and angles take."""

import tracemalloc

import numpy as np
import pytest
from running import current, grid, solve

import parfdtd
from parfdtd.monitors.dft import add_product
from parfdtd.monitors.dft_kernels import PulseKernel
from parfdtd.monitors.ntff.frequency_domain import FarFieldRecorder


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


def radiate(*monitors):
    return solve(
        grid=grid(1e-3, 0.01, 0.01),
        time={"steps": 200},
        materials={"gel": {"permittivity": 3, "conductivity": 0.1, "density": 1000}},
        objects=[parfdtd.Cylinder(center=[0, 0], radius=0.004, material="gel")],
        sources=[current([0.001, 0], waveform=parfdtd.Ricker(frequency=1e10))],
        monitors=monitors,
    )


def test_the_weights_that_are_computed_grow_in_proportion_to_the_frequencies(monkeypatch):
    fade, sizes = PulseKernel._window, []

    def counted(*arguments, **keywords):
        weights = fade(*arguments, **keywords)
        sizes[-1] += weights.size
        return weights

    monkeypatch.setattr(PulseKernel, "_window", counted)
    box = {"min": [-0.005, -0.005], "max": [0.005, 0.005]}
    for count in 4, 16:
        sizes.append(0)
        frequencies = np.linspace(5e9, 1.5e10, count).tolist()
        radiate(
            parfdtd.FarField(name="far", frequencies=frequencies, phi=[0]),
            parfdtd.Flux(name="flux", frequencies=frequencies, **box),
            parfdtd.Phasor(name="region", frequencies=frequencies, **box),
            parfdtd.Phasor(name="point", frequencies=frequencies, points=[[0, 0]]),
            parfdtd.Absorption(name="heat", frequencies=frequencies),
        )
    assert sizes[1] == 4 * sizes[0] > 0


def test_more_angles_take_only_the_memory_of_their_results(monkeypatch):
    finish, peaks = FarFieldRecorder.finish, []

    def traced(*arguments):
        tracemalloc.start()
        try:
            groups = finish(*arguments)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
        return groups

    monkeypatch.setattr(FarFieldRecorder, "finish", traced)
    for count in 5000, 15000:
        radiate(parfdtd.FarField(name="far", frequencies=[1e10], phi=np.linspace(0, 360, count).tolist()))
    two_fields_and_a_pattern = 2 * 16 + 8
    assert peaks[1] - peaks[0] < 1.2 * two_fields_and_a_pattern * 10000
