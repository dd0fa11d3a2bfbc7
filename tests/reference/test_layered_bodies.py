"""Facts that any solution must obey, for both modes of the cylinder and for the sphere."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from parfdtd.constants import C0, EPS0
from parfdtd.reference import LayeredCylinder, LayeredSphere

F = C0 / (2 * np.pi)  # k = 1 per metre
ETA = 1 / (EPS0 * C0)
RADII, MEDIA = [0.7, 1.5, 2.2], [(6 - 2j, 1), (-3 - 0.5j, -2 - 1j), (2, 1.5)]
BODIES = [
    (RADII, MEDIA),
    ([1, np.pi], ["pec", 4]),
    ([5e-5, 1e-4], [1e6, 3 - 1e3j]),
    ([100, 299, 300], [-1e6j, 2, 2 - 0.1j]),
    ([1e-3, 2, 3], [4, -1e6, 1e6]),
]
every_kind = pytest.mark.parametrize("kind", ["TM", "TE", "sphere"])


def make(kind, radii, media, frequency=F):
    if kind == "sphere":
        return LayeredSphere(radii, media, frequency)
    return LayeredCylinder(radii, media, frequency, kind)


def directions(kind):
    vectors = np.random.default_rng(1).normal(size=(6, 3)) * [1, 1, kind == "sphere"]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def fields(body, xyz):
    e, h = body.fields(xyz if isinstance(body, LayeredSphere) else xyz[:, :2])
    return np.stack([e, ETA * h])


@every_kind
@pytest.mark.parametrize(("radii", "media"), BODIES)
def test_tangential_fields_are_continuous(kind, radii, media):
    body, normal = make(kind, radii, media), directions(kind)
    for radius, medium in zip(radii, media, strict=True):
        inner, outer = (np.cross(normal, fields(body, normal * radius * (1 + d))) for d in (-1e-14, 1e-14))
        which = 0 if medium == "pec" else slice(None)
        assert_allclose(inner[which], outer[which], atol=1e-7, rtol=1e-7, equal_nan=False)


@every_kind
@pytest.mark.parametrize("k", [1, 1 - 0.3j, -0.5j])
def test_maxwells_curl_equations_hold(kind, k):
    body, h = make(kind, RADII, MEDIA, k * F), 1e-5
    for radius, (eps, mu) in zip([0, 0.4, 1, 2, 3], [MEDIA[0], *MEDIA, (1, 1)], strict=True):
        xyz = radius * directions(kind)
        curl = sum(np.cross(a, fields(body, xyz + h * a) - fields(body, xyz - h * a)) / (2 * h) for a in np.eye(3))
        e, eta_h = fields(body, xyz)
        assert_allclose(curl, [-1j * k * mu * eta_h, 1j * k * eps * e], atol=1e-7, equal_nan=False)


@every_kind
@pytest.mark.parametrize(("radii", "media"), BODIES)
def test_the_optical_theorem_holds(kind, radii, media):
    body = make(kind, radii, media)
    if kind == "sphere":
        forward = -4 * np.pi * body.far_field(0, 0)[0].imag
    else:
        forward = -np.sqrt(8 * np.pi) * (body.far_field(0) / np.sqrt(1j)).real
    assert_allclose(body.extinction, forward, rtol=1e-8, equal_nan=False)


@every_kind
@pytest.mark.parametrize("permittivity", [4, 50 - 30j, -1e6j, 1e6])
@pytest.mark.parametrize("size", [1e-4, 1, 200])
def test_splitting_a_layer_changes_nothing(kind, permittivity, size):
    whole, split = make(kind, [size], [permittivity]), make(kind, size * np.array([0.1, 0.9, 1]), [permittivity] * 3)
    xyz = size * directions(kind) * np.array([0, 0.05, 0.5, 0.95, 0.9999, 2])[:, None]
    assert_allclose(fields(split, xyz), fields(whole, xyz), atol=1e-7, rtol=1e-6, equal_nan=False)
    assert_allclose(split.extinction, whole.extinction, rtol=1e-6, equal_nan=False)
