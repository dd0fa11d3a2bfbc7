import numpy as np
import pytest
from run.scenes import contents
from running import current, error, grid, probes, solve

import parfdtd


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_snapshots_agree_with_probes_even_beside_an_interface(dimensions):
    points = np.array([[0.02, -0.01, 0.015], [-0.025, 0.03, -0.03], [-0.005, 0.005, 0.005]])[:, :dimensions]
    result = solve(
        grid=grid(5e-3, *[0.03] * dimensions),
        boundary={"x_max": "pmc"},
        time={"steps": 150, "step": 8e-12},
        materials={"m": {"permittivity": 3}},
        objects=[parfdtd.Box(min=[0.004] * dimensions, max=[0.013] * dimensions, material="m")],
        sources=[current([-0.011] * dimensions, (int(dimensions > 1), 1, 1), parfdtd.Ricker(frequency=3e9))],
        monitors=[*probes(*points), parfdtd.Snapshot(name="s", every=24e-12)],
    )
    for n, point in enumerate(points):
        series = result["s"].sel(dict(zip("xyz", point, strict=False)), method="nearest").isel(time=slice(1, None))
        probe = result[f"p{n}"].sel(time=series.time, method="nearest")
        for names in ([name for name in series if name[0] == kind] for kind in "EH"):
            assert error(series[names].to_array(), probe[names].to_array()) < 1e-5


def test_a_frame_is_at_its_own_time_and_place():
    pulse = parfdtd.Ricker(frequency=1e9)
    monitors = [
        parfdtd.Snapshot(name="line", times=[3.33e-10, 1.11e-10], min=[0.01], max=[0.1], stride=3),
        parfdtd.Snapshot(name="plane", times=[3.33e-10], min=[0.0123], max=[0.0123], fields=["Hy"]),
    ]
    result = solve(grid=grid(2e-3, 0.1), time={"stop": 3.33e-10}, sources=[current([0])], monitors=monitors)
    assert result["line"].time.values.tolist() == [1.11e-10, 3.33e-10]
    assert result["line"].x.values == pytest.approx(np.arange(0.01, 0.101, 0.006))
    assert (list(result["plane"]), result["plane"].x.item()) == (["Hy"], 0.0123)
    for data in result["line"], result["plane"]:
        assert error(data.Hy, pulse(data.time - data.x / 299792458) / 2) < 1e-3  # half a cell or step would be 2e-2


@pytest.mark.parametrize("when", [{"every": 3.1e-11}, {"times": [1e-10, 9.9e-10]}], ids=["every", "times"])
def test_a_run_at_order_8_goes_on_to_a_later_stop_with_the_same_frames(when, tmp_path):
    def model(stop):
        return parfdtd.Model(
            grid=grid(1e-3, 0.02, order=8),
            boundary={"all": "pec"},
            time={"stop": stop},
            sources=[current([0.0031], waveform=parfdtd.Ricker(frequency=1e10))],
            monitors=[parfdtd.Snapshot(name="s", **when), *probes([0.0077])],
        )

    parfdtd.simulate(model(1e-9), tmp_path / "r.h5", keep_checkpoint=True)
    found = contents(parfdtd.simulate(model(2e-9), tmp_path / "r.h5", resume=True).path)
    for key, values in contents(parfdtd.simulate(model(2e-9), tmp_path / "fresh.h5").path).items():
        np.testing.assert_array_equal(found[key], values, err_msg=str(key))
