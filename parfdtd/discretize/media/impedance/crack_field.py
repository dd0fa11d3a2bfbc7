"""The quasi-static field of a crack's cross-section, solved on a small fine grid.

u runs across the crack from its middle, and z outward from the conductor. The uncracked coating's field has three
parts, each of which the crack disturbs. Per unit of its cause, with M and N the integrals of mu and 1/eps over z:

    tangential H at the conductor      Eu = M(z)
    normal D at the conductor          Ez = 1 / eps(z)
    that D's gradient along u          Eu = N(z), Ez = u / eps(z)

E along the crack has two: H across it, which gives M(z) as a vector potential does, and the gradient of normal D along
it, which gives N(z) as the potential of the second cause does.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

Medium = tuple[complex, complex]  # permittivity and permeability

_CELLS_IN_A_SPAN = 28
_GROWTH = 1.15
_EXTENT = 60  # of the grid, in sizes of the crack


class CrackField(NamedTuple):
    u: np.ndarray
    z: np.ndarray
    change: np.ndarray  # (cause, [u, z], [lower, upper] side of the cell, cell along u, cell along z)
    breadths: tuple[complex, complex]  # how much wider than it is the crack seems to E across it, and to normal E
    gradient_dipole: complex  # of E across it, for a unit of the first cause and of the third: in m**4
    potentials: np.ndarray  # (cause, node along u, node along z): what the crack adds to E along it

    def at(self, u: float, z: float) -> np.ndarray:
        """What the crack adds to Eu and Ez, as (cause, 2). On an interface, it is for the outer side."""
        if not self.u[0] < u < self.u[-1] or z >= self.z[-1]:
            return np.zeros((3, 2))
        places = [np.interp(x, along, np.arange(len(along))) + 1e-6 for x, along in ((u, self.u), (z, self.z))]
        (i, across), (j, up) = (divmod(place, 1) for place in places)
        sides = self.change[..., int(i), int(j)]
        return sides[..., 0] + np.diff(sides)[..., 0] * [up, across]

    def along(self, u: float, z: float) -> np.ndarray:
        """What the crack adds to E along it, for each cause. The second has none."""
        from scipy.interpolate import interpn

        values = interpn((self.u, self.z), self.potentials.transpose(1, 2, 0), [u, z], bounds_error=False, fill_value=0)
        return np.insert(values[0], 1, 0)


def _nodes(faces: np.ndarray, size: float) -> np.ndarray:
    """Crowded toward each face, where the corners are singular, and then growing outward."""
    cells = max(10, _CELLS_IN_A_SPAN // (len(faces) - 1))
    crowded = (1 - np.cos(np.pi * np.arange(cells) / cells)) / 2
    inner = np.concatenate([low + (high - low) * crowded for low, high in pairwise(faces)])
    first = np.ptp(faces[-2:]) * crowded[1]
    count = np.log(_EXTENT * size / first * (_GROWTH - 1)) / np.log(_GROWTH)
    return np.append(inner, faces[-1] + first * (_GROWTH ** np.arange(count + 2) - 1) / (_GROWTH - 1))


@lru_cache(maxsize=256)
def crack_field(
    faces: tuple[float, ...], media: tuple[Medium, ...], filling: Medium, width: float, depth: float
) -> CrackField:
    """`faces` are the heights of the layers' faces, from zero."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    top, size = faces[-1], max(width, faces[-1])
    half = _nodes(np.array([-width, width]) / 2, size)[_CELLS_IN_A_SPAN // 2 + 1 :]
    levels = np.unique(np.round(np.array([*faces, top - depth]) / top, 9)) * top
    u, z = np.concatenate([-half[::-1], [0], half]), _nodes(levels, size)
    du, dz = np.diff(u)[:, None], np.diff(z)
    middle_u, middle_z = u[:-1, None] + du / 2, z[:-1] + dz / 2
    plain = np.array([*media, (1, 1)], complex)[np.searchsorted(faces, middle_z) - 1].T
    inside = (abs(middle_u) < width / 2) & (middle_z > top - depth) & (middle_z < top)
    eps, mu = (np.where(inside, own, given) for own, given in zip(filling, plain, strict=True))

    def integral(values: np.ndarray) -> np.ndarray:
        """Over z, up to the lower and the upper side of each cell."""
        upper = np.cumsum(np.broadcast_to(values * dz, eps.shape), axis=1)
        return np.array([upper - values * dz, upper])

    before = np.zeros((3, 2, 2, *eps.shape), complex)
    before[0, 0], before[1, 1], before[2, 0] = integral(plain[1]), 1 / plain[0], integral(1 / plain[0])
    before[2, 1] = np.array([u[:-1], u[1:]])[:, :, None] / plain[0]
    # The crack's own permeability changes the curl of E.
    curled = np.zeros_like(before)
    curled[0, 0] = integral(mu - plain[1])

    def ends(count: int) -> list:
        """What picks the lower and the upper node of each cell. Those on the outside stay at zero."""
        return [sparse.eye(count, count - 1, k=k) for k in (-1, 0)]

    pick_u, pick_z = ends(len(du)), ends(len(dz))
    slope_u, slope_z = (
        sparse.diags(1 / du[:, 0]) @ (pick_u[1] - pick_u[0]),
        sparse.diags(1 / dz) @ (pick_z[1] - pick_z[0]),
    )
    gradient = sparse.vstack(
        [*(sparse.kron(slope_u, p) for p in pick_z), *(sparse.kron(p, slope_z) for p in pick_u)]
    ).tocsr()
    area, contrast = du * dz, eps - plain[0]

    def potentials(constants: np.ndarray, fluxes: np.ndarray) -> np.ndarray:
        """At the inner nodes, as (node, cause): those whose gradients take the divergence out of some fluxes."""
        stiffness = gradient.T @ sparse.diags(np.tile((constants * area).ravel(), 4)) @ gradient
        sources = gradient.T @ (fluxes * area).reshape(len(fluxes), -1).T
        return np.asarray(-splu(stiffness.tocsc(), permc_spec="MMD_AT_PLUS_A").solve(sources))

    electric = potentials(eps, contrast * before + eps * curled)
    change = curled + (gradient @ electric).T.reshape(before.shape)
    along = np.zeros((2, len(u), len(z)), complex)
    along[1, 1:-1, 1:-1] = electric[:, 1].reshape(len(u) - 2, -1)
    if (mu != plain[1]).any():
        upright = np.zeros_like(before[:1])
        upright[0, 1] = plain[1] / mu - 1
        along[0, 1:-1, 1:-1] = potentials(1 / mu, upright).reshape(len(u) - 2, -1)

    dipoles = (contrast * area * before * (before + change))[:2].sum(axis=(1, 2, 3, 4))
    nominal = [(contrast * area * before[0] ** 2).sum(), (contrast * area * before[1] ** 2 * plain[0] / eps).sum()]
    across, normal = (complex(found / given) if given else 1 for found, given in zip(dipoles, nominal, strict=True))
    mutual = (contrast * area * before[2] * (before[0] + change[0])).sum() / 2
    return CrackField(u, z, change, (across, normal), complex(mutual), along)
