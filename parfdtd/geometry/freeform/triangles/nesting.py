"""Which of a surface's shells are bodies and which are cavities, from how they lie in one another and how they face."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from parfdtd.geometry.freeform.triangles import intersection as crossing
from parfdtd.geometry.freeform.triangles.shells import Shell
from parfdtd.geometry.freeform.triangles.topology import Facets, normals

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Quanta by which a sample lies off its facet: eight steps of single precision, so that flush faces do not decide.
CLEARANCE = 2.0**9
_MOST_SAMPLES = 256  # spread over one shell
_ALL_SAMPLES = 2**17  # over all shells, unless that leaves one with fewer than `_FEWEST_SAMPLES`
_FEWEST_SAMPLES = 4
_BESIDE_CORNER = 1e-3  # of the way to a facet's middle
_SAME_VOLUME = 1e-5  # relative
_PLASTIC = 1.324717957244746  # multiples of its inverse powers spread evenly over a square


class Nesting(NamedTuple):
    """Each has an entry for each shell."""

    signs: np.ndarray  # 1 for a body and -1 for a cavity
    inverted: np.ndarray  # a body that faces inward
    guessed: np.ndarray  # a cavity only because it lies in a body: the windings do not say
    buried: np.ndarray  # a body within a body, where it adds nothing
    inserted: np.ndarray  # both a cavity and the body that fills it, so that it does not count


def windings(facets: Facets, shells: Sequence[Shell], points: np.ndarray) -> "csr_array":
    """How often each shell winds around each point, as (point, shell)."""
    from scipy.sparse import coo_array

    side = math.isqrt(len(points)) + 1
    lowest = points.min(axis=0)
    pitch = (np.ptp(points, axis=0) + 1) / side
    column = ((points - lowest) / pitch).astype(np.int64)[:, :2] @ [side, 1]
    order = np.argsort(column, kind="stable")
    bins = crossing.BinnedPoints(
        points[order], np.searchsorted(column[order], np.arange(side**2 + 1)), lowest, pitch, side
    )
    surface = crossing.ShellFacets(
        facets.points,
        facets.corners[np.concatenate([shell.facets for shell in shells])],
        np.concatenate([shell.weights for shell in shells]),
        np.cumsum([0, *(len(shell.facets) for shell in shells)]),
    )
    room = 4 * len(points)
    while True:
        scratch = crossing.WindingScratch.with_room(len(points))
        found = np.empty((room, 3), np.int64)
        if (count := crossing.wind(surface, bins, scratch, found)) >= 0:
            point, shell, winding = found[:count].T
            return coo_array((winding, (order[point], shell)), (len(points), len(shells))).tocsr()
        room *= 4


def _samples(facets: Facets, shell: Shell, count: int) -> np.ndarray:
    """Points just inside a shell: `count` that are spread by area, and six beside its outermost corners."""
    stride = max(1, len(shell.facets) // 2**16)
    areas = np.cumsum(np.linalg.norm(normals(facets.positions(shell.facets[::stride])), axis=1))
    spread = stride * np.searchsorted(areas, (np.arange(count) + 0.5) / count * areas[-1])
    cuts = np.sort((0.5 + np.outer(np.arange(count), [1 / _PLASTIC, 1 / _PLASTIC**2])) % 1, axis=1)
    shares = 0.01 + 0.97 * np.diff(cuts, axis=1, prepend=0, append=1)
    corners = facets.corners[shell.facets]
    outermost = [pick(facets.points[:, axis][corners]) for axis in range(3) for pick in (np.argmin, np.argmax)]
    facet, corner = np.divmod(outermost, 3)
    chosen = np.append(spread, facet)
    shares = np.vstack([shares, np.eye(3)[corner] * (1 - _BESIDE_CORNER) + _BESIDE_CORNER / 3])
    triangles = facets.positions(shell.facets[chosen])
    outward = normals(triangles) * shell.weights[chosen, None]
    sizes = np.linalg.norm(outward, axis=1)
    points = (triangles * shares[:, :, None]).sum(axis=1)
    return (points - CLEARANCE * outward / np.maximum(sizes, 1)[:, None])[(sizes > 0) | (not sizes.any())]


def nest(facets: Facets, shells: Sequence[Shell]) -> Nesting:
    """The shells run from the largest down. Only one that lies wholly in the solid of larger ones can be a cavity."""
    signs = np.ones(len(shells), np.int8)
    senses = np.array([shell.facing or int(shell.two_sided) for shell in shells])
    inverted = senses < 0
    guessed, buried, inserted = np.zeros((3, len(shells)), bool)
    if len(shells) == 1:
        return Nesting(signs, inverted, guessed, buried, inserted)
    count = int(np.clip(_ALL_SAMPLES // len(shells), _FEWEST_SAMPLES, _MOST_SAMPLES))
    samples = [_samples(facets, shell, count) for shell in shells[1:]]
    around = windings(facets, shells, np.concatenate(samples))
    volumes = np.array([shell.volume for shell in shells])
    starts = np.cumsum([0, *map(len, samples)])
    for number, shell in enumerate(shells[1:], 1):
        rows = around.indptr[starts[number - 1] : starts[number] + 1]
        sample = np.repeat(np.arange(len(rows) - 1), np.diff(rows))
        other, winding = around.indices[rows[0] : rows[-1]], around.data[rows[0] : rows[-1]]
        larger = (volumes[other] > shell.volume * (1 + _SAME_VOLUME)) & (winding > 0) & ~inserted[other]
        sample, other, winding = sample[larger], other[larger], winding[larger]
        if not np.bincount(sample[signs[other] > 0], minlength=len(rows) - 1).all():
            continue
        others, held = np.unique(other, return_counts=True)
        parent = others[held == held.max()][-1]
        senses[number] = senses[parent]
        if signs[parent] < 0:  # an island
            inverted[number] = shell.facing < 0
            continue
        in_solid = (np.bincount(sample, winding * signs[other]) > 0).all()
        inverted[number] = False
        if shell.two_sided and not shells[parent].two_sided:
            inserted[number] = in_solid
            continue
        sign = shell.facing * senses[parent]
        signs[number], guessed[number], buried[number] = sign or -1, not sign, sign > 0 and in_solid
    return Nesting(signs, inverted, guessed, buried, inserted)
