"""What ends the rectangle: a PML, or the first- or second-order condition. docs/fem.md derives the conditions."""

import numpy as np
from scipy.sparse import coo_array, sparray

from parfdtd.fem.domain import OUTWARD, Domain
from parfdtd.fem.space import Space

_FAR = 1e9  # radians to the centre, between walls, where waves are plane
_THROUGH = 0.15  # a wave doubles at the PML's far side, so one this strong there comes back at over 0.5%


def stretches(domain: Domain, k: float, positions: np.ndarray) -> np.ndarray:
    """The PML's complex stretch of each axis, at (axis, ...) positions. Its real part damps evanescent waves."""
    found = []
    for axis, (along, nepers, thickness) in enumerate(zip(positions, domain.nepers, domain.thickness, strict=True)):
        depth = abs(along - np.clip(along, *domain.inner[:, axis])) / thickness
        found.append(1 + (0.5 - 1j) * 3 * nepers / (k * thickness) * depth**2)
    return np.array(found)


def gets_through(space: Space, values: np.ndarray) -> bool:
    """Whether a solution is still strong at the far side of the PML, compared with where it enters."""
    domain = space.domain
    far, near = (
        (((space.positions[:, None] - sides) * OUTWARD >= -domain.tolerance) & domain.plan.absorbs).any(axis=(1, 2))
        for sides in (domain.outer, domain.inner)
    )
    return bool(abs(values[far]).max(initial=0) > _THROUGH * abs(values[near]).max(initial=0))


def reflection(domain: Domain) -> float:
    """Of a condition around an open scene: the RMS over the rays from an emitter, for the worst one."""
    plan = domain.plan
    turns = np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)
    rays = np.column_stack([turns.real, turns.imag])
    sides = domain.outer - plan.center
    sides = np.where(plan.absorbs, sides, -sides[::-1])  # a wall unfolds
    starts = plan.emitters[:, None] - plan.center
    lengths = (np.where(rays < 0, *sides) - starts) / rays
    hits = starts + lengths.min(axis=2, keepdims=True) * rays
    # The first condition leaves 1 - cos of a ray's angle from the radius, which the reflected ray must cancel.
    parts = rays * hits / np.linalg.norm(hits, axis=2, keepdims=True)
    normal = np.take_along_axis(parts, lengths.argmin(axis=2, keepdims=True), axis=2)[..., 0]
    miss = 1 - parts.sum(axis=2)
    shares = (miss / (miss + 2 * normal)) ** (1 + (plan.model.fem.boundary == "second-order"))
    return float(np.sqrt((shares**2).mean(axis=1).max(initial=0)))


def line_shapes(order: int, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """On [0, 1], for the two ends and then the middle: the (node, point) values and slopes."""
    coefficients = np.linalg.inv(np.vander([0, 1, 0.5][: order + 1])).T
    return np.array([np.polyval(c, at) for c in coefficients]), np.array(
        [np.polyval(np.polyder(c), at) for c in coefficients]
    )


def conditions(space: Space, k0: float, alpha: np.ndarray, index: np.ndarray) -> sparray:
    """The matrix of -∮ α v ∂u/∂n over the absorbing faces. `alpha` and `index` are by material."""
    plan = space.domain.plan
    second = space.domain.plan.model.fem.boundary == "second-order"
    at, weights = np.polynomial.legendre.leggauss(4)
    at = (at + 1) / 2
    weights = weights / 2
    values, slopes = line_shapes(space.order, at)
    matrix = coo_array((len(space.positions),) * 2, dtype=complex)
    for end, axis in np.argwhere(plan.absorbs):
        chosen = space.on_face(end, axis)
        edges = space.edges[chosen]
        materials = space.materials[space.edge_elements[chosen], None]
        k = k0 * index[materials]
        a = alpha[materials]
        tips = space.positions[edges[:, :2], 1 - axis]
        length = tips[:, 1:] - tips[:, :1]
        # From the centre, n is the distance to the face, t that along it, and r that to the point.
        n = abs(space.domain.outer[end, axis] - plan.center[axis]) if plan.guide is None else _FAR / k0
        t = tips[:, :1] + length * at - plan.center[1 - axis]
        r = np.hypot(n, t)
        v = values[None]
        dv = slopes / length[:, :, None]
        if second:
            d = 3 / r + 2j * k
            gamma = r / (n * d)
            delta = k**2 * (1 + (n / r) ** 2) + 2j * k * t**2 / r**3 - 3j * k / r - 0.75 / r**2
            terms = [(gamma, dv, dv), (gamma * t / r**2 * (1 + 3 / (r * d)), v, dv), (-gamma * delta, v, v)]
        else:
            terms = [(t / n, v, dv), ((1j * k * r + 0.5) / n, v, v)]
        local = np.asarray(
            sum(((a * c * abs(length) * weights)[:, None] * test) @ trial.mT for c, test, trial in terms)
        )
        for far in np.flatnonzero(plan.absorbs[:, 1 - axis] & second):
            # Each of the two faces that meet in a corner adds half of its term.
            edge, tip = np.nonzero((tips - space.domain.outer[far, 1 - axis]) * OUTWARD[far] >= -space.domain.tolerance)
            t = abs(tips[edge, tip] - plan.center[1 - axis])
            kc = k[edge, 0]
            r = np.hypot(n, t)
            local[edge, tip, tip] += a[edge, 0] * r**2 * (1j * kc + 0.5 / r) / (2 * n * t * (3 / r + 2j * kc))
        rows, columns = np.broadcast_arrays(edges[:, :, None], edges[:, None])
        matrix = matrix + coo_array((local.ravel(), (rows.ravel(), columns.ravel())), matrix.shape)
    return matrix
