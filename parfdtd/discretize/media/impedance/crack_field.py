"""The field that an endless crack in an endless coat scatters, solved on a small graded grid.

u runs across the crack from its middle, and z outward from the conductor. With T = η₀ n × H, the field along the crack
is f = Tu or f = E. Either obeys div(α grad f) + k² β f = 0, with α = 1 / ε and β = μ, or the other way round. The field
in the section is the `flux` α grad f / jk, turned by a right angle. Far out the grid's coordinates become complex,
which absorbs.

Without the crack, f is a sum of a few parts that grow as powers of u. Each has a unit of its cause at the conductor:

    H along the crack      Tu; normal D; that D's gradient along u
    E along the crack      T along it; that T's gradient along u
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

Medium = tuple[complex, complex]  # permittivity and permeability

_CELLS_IN_A_SPAN = 28
_GROWTH = 1.18
_ABSORBING_GROWTH = 1.3
_ABSORBED = 6  # radians along the complex coordinates
_FURTHEST = 300  # times the real ones' length. A static field has faded by then
_HAIR = 1e-6  # of a cell


class Section(NamedTuple):
    faces: tuple[float, ...]  # the heights of the layers' faces, from zero
    media: tuple[Medium, ...]  # of the layers, and of what is outside
    filling: Medium
    width: float
    depth: float
    reach: float  # beyond the crack's sides and the outer face, within which the field is wanted


class CrackField(NamedTuple):
    """For u from zero. Its causes are even and odd by turns."""

    u: np.ndarray
    z: np.ndarray
    along: np.ndarray  # (cause, node along u, node along z): what the crack adds to f
    flux: np.ndarray  # (cause, [u, z], [lower, upper] side of the cell, cell along u, cell along z): likewise
    mutual: complex  # for H along it, the moment that joins the first cause to the third: in m**4

    def _parity(self, u: np.ndarray | float) -> np.ndarray:
        """As (cause, u)."""
        return np.asarray(np.where(np.atleast_1d(u) < 0, -1, 1) ** np.arange(len(self.along))[:, None])

    def _places(self, u: np.ndarray | float, z: float) -> list[tuple[np.ndarray, np.ndarray]]:
        """Along each axis, the cell and the way through it. On an interface, that is the outer one."""
        pairs = (np.asarray(abs(u)), self.u), (np.asarray(z), self.z)
        places = [np.interp(x, nodes[:-1], np.arange(len(nodes) - 1)) + _HAIR for x, nodes in pairs]
        return [(place.astype(int), place % 1) for place in places]

    def _between_cells(self, fluxes: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Those along u, as (cause, cell), are the field along the crack's walls, and so are continuous."""
        middles = _sides(self.u).mean(axis=0)
        mirrored = np.hstack([-self._parity(-1.0) * fluxes[:, :1], fluxes])
        found = np.array([np.interp(abs(u), np.append(-middles[0], middles), own) for own in mirrored])
        return np.asarray(found * np.where(u < 0, -1, 1))

    def at(self, u: np.ndarray, z: float) -> np.ndarray:
        """f and then its flux, as (3, cause, u)."""
        (i, across), (j, up) = self._places(u, z)
        level = self.along[:, :, j] * (1 - up) + self.along[:, :, j + 1] * up
        sides = self.flux[:, 1, :, :, j][..., i]
        found = [
            level[:, i] * (1 - across) + level[:, i + 1] * across,
            self._between_cells(self.flux[:, 0, 0, :, j] * (1 - up) + self.flux[:, 0, 1, :, j] * up, u),
            sides[:, 0] * (1 - across) + sides[:, 1] * across,
        ]
        return np.asarray(found * self._parity(u))

    def voltage(self, u: float, z: float) -> complex:
        """For H along it: what the crack adds to the integral of normal E up to a height, for a unit of normal D."""
        rises = np.diff(np.minimum(self.z, z))
        return complex(-self._between_cells(self.flux[:, 0].mean(axis=1) @ rises, np.array([abs(u)]))[1, 0])


def _crowded(faces: np.ndarray) -> np.ndarray:
    """Toward each face, where the corners are singular."""
    cells = max(10, _CELLS_IN_A_SPAN // (len(faces) - 1))
    shares = (1 - np.cos(np.pi * np.arange(cells) / cells)) / 2
    return np.append([low + (high - low) * shares for low, high in pairwise(faces)], faces[-1])


def _growing(first: float, length: float, growth: float) -> np.ndarray:
    """The sizes of cells that span a length or more."""
    return np.asarray(first * growth ** np.arange(np.log1p(length / first * (growth - 1)) / np.log(growth) + 1))


def _cells(inner: np.ndarray, reach: float, k: float) -> np.ndarray:
    """Those between some nodes, then those over a reach, and then the complex ones."""
    sizes = np.diff(inner)
    near = _growing(sizes[-1], reach, _GROWTH)
    far = _growing(near[-1], min(_ABSORBED / k, _FURTHEST * (inner[-1] + reach)), _ABSORBING_GROWTH)
    return np.concatenate([sizes, near, far * np.exp(-0.25j * np.pi)])


def _marched(
    dz: np.ndarray, alpha: np.ndarray, stiffness: np.ndarray, value: complex, flux: complex, load: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """f at the nodes and α f' in the cells, where (α f')' + stiffness f = -load. That is (side, cell)."""
    values, fluxes = [value], []
    for step, own, spring, (lower, upper) in zip(dz, alpha, stiffness, load.T, strict=True):
        flux -= (spring * values[-1] + lower) * step / 2
        fluxes.append(flux)
        values.append(values[-1] + flux * step / own)
        flux -= (spring * values[-1] + upper) * step / 2
    return np.array(values), np.array(fluxes)


def _sides(nodes: np.ndarray) -> np.ndarray:
    return np.array([nodes[..., :-1], nodes[..., 1:]])


def _uncracked(
    u: np.ndarray, dz: np.ndarray, alpha: np.ndarray, beta: np.ndarray, k: float, h_along: bool
) -> tuple[np.ndarray, np.ndarray]:
    """f and α grad f, shaped as those of a `CrackField`."""
    none = np.zeros((2, len(dz)))
    profile, slope = _marched(dz, alpha, k**2 * beta, 1 * h_along, 0 if h_along else 1j * k, none)
    bend, bend_slope = _marched(dz, alpha, k**2 * beta, 0, 0, alpha * _sides(profile))
    scales = [1, -1j * k, -0.5j * k] if h_along else [1, 1]
    values, fluxes = [], []
    for power, scale in enumerate(scales):
        shape, extra = u**power, 2 * (power == 2)
        values.append(scale * (shape[:, None] * profile + extra * bend))
        across = (np.diff(shape) / np.diff(u))[:, None] * alpha * _sides(profile)[:, None]
        fluxes.append(scale * np.array([across, _sides(shape)[..., None] * slope + extra * bend_slope]))
    return np.array(values), np.array(fluxes)


@lru_cache(maxsize=128)
def crack_field(section: Section, k: float, h_along: bool) -> CrackField:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    faces, media, filling, width, depth, reach = section
    top = faces[-1]
    levels = _crowded(np.unique(np.round(np.array([*faces, top - depth]) / top, 9)) * top)
    half = _crowded(np.array([-width, width]) / 2)[_CELLS_IN_A_SPAN // 2 :]
    du, dz = _cells(half, reach, k), _cells(levels, reach, k)
    u, z = (np.append(0, np.cumsum(abs(own))) for own in (du, dz))
    heights = z[:-1] + abs(dz) / 2
    constants = np.array([*media, filling], complex)[:, :: 1 if h_along else -1]
    plies = np.searchsorted(faces, heights) - 1
    inside = (u[1:, None] < width / 2 * (1 + _HAIR)) & (heights > top - depth) & (heights < top)
    (plain, plain_beta), (dense, beta) = constants[plies].T, constants.T[:, np.where(inside, -1, plies)]

    # The uncracked field is needed only in the coat.
    coat, above = slice(len(levels) - 1), (0, len(z) - len(levels))
    values, fluxes = _uncracked(u, dz[coat], 1 / plain[coat], plain_beta[coat], k, h_along)
    values, fluxes = (np.pad(own, [(0, 0)] * (own.ndim - 1) + [above]) for own in (values, fluxes))
    moved = (plain / dense - 1) * fluxes

    picks_u, picks_z = ([sparse.eye(len(own), len(own) + 1, k=end) for end in (0, 1)] for own in (du, dz))
    slope_u = sparse.diags(1 / du) @ (picks_u[1] - picks_u[0])
    slope_z = sparse.diags(1 / dz) @ (picks_z[1] - picks_z[0])
    gradient = sparse.vstack(
        [*(sparse.kron(slope_u, pick) for pick in picks_z), *(sparse.kron(pick, slope_z) for pick in picks_u)]
    ).tocsr()
    corners = sparse.kron(sum(picks_u), sum(picks_z)).T / 4
    area = du[:, None] * dz
    matrix = gradient.T @ sparse.diags(np.tile((area / dense).ravel() / 2, 4)) @ gradient
    matrix = (matrix - sparse.diags(k**2 * (corners @ (area * beta).ravel()))).tocsr()
    loads = k**2 * (corners @ (area * (beta - plain_beta)).ravel()) * values.reshape(len(values), -1)
    loads -= (moved * area / 2).reshape(len(values), -1) @ gradient

    along = np.zeros_like(loads)
    for parity in 0, 1:
        is_free = np.zeros((len(u), len(z)), bool)
        is_free[parity:-1, int(not h_along) : -1] = True
        free = np.flatnonzero(is_free)
        factors = splu(matrix[free][:, free].tocsc(), permc_spec="MMD_AT_PLUS_A")
        along[parity::2, free] = factors.solve(loads[parity::2, free].T).T
    change = moved + (along @ gradient.T).reshape(moved.shape) / dense
    # What grows as u² is left to the crack's width.
    bent = fluxes[-1].copy()
    bent[1] += 0.5j * k * _sides(u**2)[..., None] * fluxes[0, 1]
    mutual = ((dense - plain) * area * bent * (fluxes[0] + change[0])).sum() / (1j * k) ** 3
    return CrackField(u, z, along.reshape(values.shape), change / (1j * k), complex(mutual))
