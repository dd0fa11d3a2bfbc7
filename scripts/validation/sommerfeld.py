"""Exact solutions over layers: a dipole's pattern by reciprocity, and a buried cylinder by Sommerfeld's integrals.

Heights are along the last axis, and phasors are those of exp(+jωt).
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import h2vp, hankel2, jv, jvp

from parfdtd.constants import C0, ETA0

_ORDERS = 14  # of cylindrical waves, to either side
_POINTS = 600  # on each leg of the path of integration


def _root(value: np.ndarray | complex) -> np.ndarray:
    """That of a wave that goes outward or decays."""
    root = np.sqrt(np.asarray(value, complex))
    return np.where(root.imag > 0, -root, root)


def fresnel(permittivity: complex, cosine: np.ndarray, polarization: str) -> np.ndarray:
    """The reflection from a half-space under vacuum, of E for "s" and of H for "p"."""
    inside = _root(permittivity - 1 + cosine**2) / (permittivity if polarization == "p" else 1)
    return np.asarray((cosine - inside) / (cosine + inside))


def dipole_over_ground(
    moment: Sequence[float], position: Sequence[float], permittivity: complex, frequency: float, basis: np.ndarray
) -> np.ndarray:
    """E_theta and E_phi, above a half-space z < 0. `basis` is the (3, ..., 3) radial, theta and phi vectors."""
    k = 2 * np.pi * frequency / C0
    radial, along_theta, along_phi = basis
    mirror = np.array([1, 1, -1])
    direct, image = (np.exp(1j * k * (radial * flip) @ position) for flip in (1, mirror))
    cosine = radial[..., 2]
    theta = direct * (along_theta @ moment) - fresnel(permittivity, cosine, "p") * image * (
        along_theta * mirror @ moment
    )
    phi = (direct + fresnel(permittivity, cosine, "s") * image) * (along_phi @ moment)
    return np.asarray(-1j * k * ETA0 / (4 * np.pi) * np.array([theta, phi]))


class BuriedCylinder:
    """A cylinder at a `depth` below the surface y = 0 of a half-space, with its axis at x = 0.

    Its field is a sum of cylindrical waves. Each is a spectrum of plane waves, which the surface sends back to it.
    The field is Ez for "s", and Hz for "p". `inside` is the cylinder's permittivity, or None for a conductor.
    """

    def __init__(
        self, radius: float, depth: float, ground: complex, inside: complex | None, frequency: float, polarization: str
    ) -> None:
        self._k0 = k0 = 2 * np.pi * frequency / C0
        self._k = k = k0 * np.sqrt(ground + 0j)
        self._depth = depth
        self._weight = weight = ground if polarization == "p" else 1  # the field's normal slope over it is continuous
        self._orders = n = np.arange(-_ORDERS, _ORDERS + 1)
        x = k * radius
        if inside is None:
            self._mie = -jv(n, x) / hankel2(n, x) if polarization == "s" else -jvp(n, x) / h2vp(n, x)
        else:
            y = k0 * radius * np.sqrt(inside + 0j)
            slope = y / x * weight / (inside if polarization == "p" else 1) * jvp(n, y) / jv(n, y)
            self._mie = -(jvp(n, x) - slope * jv(n, x)) / (h2vp(n, x) - slope * hankel2(n, x))

        # The path arches over the branch points, and then follows the real axis.
        points, shares = np.polynomial.legendre.leggauss(_POINTS)
        along, shares = (1 + points) / 2, shares / 2
        past, tail, height = 2 * abs(k), (40 + 4 * _ORDERS) / depth, 0.3 * k0
        kx = np.append(past * along + 1j * height * np.sin(np.pi * along), past + tail * along)
        steps = np.append((past + 1j * np.pi * height * np.cos(np.pi * along)) * shares, tail * shares)
        kx, steps = np.append(kx, -kx), np.append(steps, steps)
        ky = _root(k**2 - kx**2)
        reflected = (self._transmitted(kx) * ky / weight / _root(k0**2 - kx**2) - 1) * np.exp(-2j * ky * depth)
        self._returned = (self._regular(kx) * reflected * steps) @ self._upward(kx).T

    def _transmitted(self, kx: np.ndarray) -> np.ndarray:
        """Down through the surface."""
        above, below = _root(self._k0**2 - kx**2), _root(self._k**2 - kx**2)
        return np.asarray(2 * above / (above + below / self._weight))

    def _turn(self, kx: np.ndarray) -> np.ndarray:
        """As (order, kx): (j exp(j a)) ** order, for a wave that goes up at the angle a from x."""
        return np.asarray((1j * (kx + 1j * _root(self._k**2 - kx**2)) / self._k) ** self._orders[:, None])

    def _upward(self, kx: np.ndarray) -> np.ndarray:
        """The spectrum above the axis of each outgoing wave H_n exp(j n phi)."""
        return np.asarray(self._turn(kx) / (np.pi * _root(self._k**2 - kx**2)))

    def _regular(self, kx: np.ndarray) -> np.ndarray:
        """The coefficients of J_n exp(j n phi) in a unit plane wave that goes down."""
        return np.asarray(self._turn(kx) * (-1.0) ** self._orders[:, None])

    def far_field(self, incidence: float, phi: np.ndarray) -> np.ndarray:
        """Times the root of the distance from the origin, at angles from x, for a unit wave at one from -y toward x."""
        kx = np.array([self._k0 * np.sin(np.radians(incidence))])
        lit = self._regular(kx)[:, 0] * self._transmitted(kx) * np.exp(-1j * _root(self._k**2 - kx**2) * self._depth)
        scale = np.sqrt(abs(self._mie))
        matrix = np.eye(len(scale)) - (self._mie / scale)[:, None] * self._returned * scale
        outgoing = scale * np.linalg.solve(matrix, self._mie / scale * lit)
        kx = self._k0 * np.cos(np.radians(phi))
        ky = _root(self._k**2 - kx**2)
        spectrum = outgoing @ self._upward(kx) * np.exp(-1j * ky * self._depth)
        return np.asarray(spectrum * self._transmitted(kx) * ky / self._weight * np.sqrt(2j * np.pi / self._k0))
