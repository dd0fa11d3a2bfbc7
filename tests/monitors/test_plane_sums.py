"""The far field's fast sums, against plain ones."""

import numpy as np
import pytest

from parfdtd.components import Component
from parfdtd.monitors.ntff import plane_sums


@pytest.mark.parametrize(("dtype", "limit"), [(np.float32, 1e-7), (np.float64, 1e-12)])
def test_many_waves_are_interpolated_to_the_precision_of_the_run(dtype, limit, monkeypatch):
    random = np.random.default_rng(0)
    planes = []
    for normal, field in zip((0, 1, 2, 2), Component, strict=False):
        offsets = [np.sort(random.uniform(-1, 1, 2 if axis == normal else 9 + axis)) for axis in range(3)]
        shape = [*map(len, offsets), 2]
        planes.append(plane_sums.Planes(field, normal, offsets, random.normal(size=shape) @ [1, 1j]))
    waves = random.normal(size=(600, 3))
    waves *= 20 / np.linalg.norm(waves, axis=1, keepdims=True)
    expected = np.zeros((len(waves), len(Component)), complex)
    for own in planes:
        points = np.stack(np.meshgrid(*own.offsets, indexing="ij"), axis=-1).reshape(-1, 3)
        expected[:, own.field] = np.exp(1j * waves @ points.T) @ own.currents.ravel()

    monkeypatch.delattr(plane_sums, "_direct")
    found = plane_sums.PlaneSums([200] * 3, np.ones(3), np.dtype(dtype))(planes, waves)
    assert abs(found - expected).max() < limit * abs(expected).max()
