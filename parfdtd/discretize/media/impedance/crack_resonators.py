"""The part of an oblique crack's depth that joins one component of H to another.

With t along the crack, its strip has the depth  along t t' + across (1 - t t'),  and a face's own medium can hold only
the diagonal of that. So the difference of the two depths is written as P - Q, both of them sums of passive resonances,
and the depth as

    (along - P) + P t t' + Q (1 - t t')

The faces keep the first term. Each of the others is a few extra unknowns in every cell at the wall: parallel circuits
that the cell's mean H drives. In the limit of the time step, those take some mass away from the faces.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.constants import C0, EPS0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.ade import response
from parfdtd.discretize.media.impedance.crack_shares import OnFaces
from parfdtd.discretize.media.impedance.crack_strip import CrackSection, changes_of
from parfdtd.discretize.media.impedance.poles import Loan
from parfdtd.discretize.media.impedance.surface import Band
from parfdtd.discretize.media.metal.cut_grid import CutGrid
from parfdtd.discretize.media.metal.mixtures import Resonant
from parfdtd.discretize.media.network import Network, Part, extra_tags, volumes
from parfdtd.discretize.media.subpixel import side_by_side
from parfdtd.engine.extras import Extras, Values
from parfdtd.engine.links import UNSTRETCHED
from parfdtd.model import Drude, Material

_TOLERANCE = 0.02  # of the crack's change to the depth
_FAINT_TOLERANCE = 0.2  # where the sources are weak
_DEAR = 0.3  # of the strip's depth: strengths that add up to this count as much as the tolerance
_CHOICES = 7  # of each rate
_ABOVE_BAND = 1.3  # the lowest undamped resonance, over the band's highest frequency
_MOST_RESONANCES = 4
_SHARPENING = 0.05  # a direction that has less of a cell's crack has none
_NO_LINK = 1e-6


class Resonators(NamedTuple):
    """A resonance has the depth  strength ω₀² / (ω₀² + jωγ - ω²).  Its strength is positive in P, and negative in Q."""

    strengths: np.ndarray
    rates: np.ndarray  # ω₀
    dampings: np.ndarray
    loan: Loan

    @property
    def materials(self) -> list[Material]:
        return [
            Material(conductivity=EPS0 * damping, drude=[Drude(plasma_frequency=rate / (2 * np.pi), damping=0)])
            for rate, damping in zip(self.rates, self.dampings, strict=True)
        ]


def _choices(band: Band, step: float) -> np.ndarray:
    """(ω₀, γ) pairs: resonances above the band, relaxations, and damped resonances within it."""
    low, high, highest = 2 * np.pi * np.array([band.low, band.high, band.highest])
    top = 2 / step
    above = np.geomspace(min(_ABOVE_BAND * highest, top / 2), top, _CHOICES)
    found = [(rate, 0.0) for rate in above]
    found += [(top, top**2 / rate) for rate in np.geomspace(low, _CHOICES * high, _CHOICES)]
    found += [(rate, share * rate) for rate in np.geomspace(low, above[0], _CHOICES) for share in (0.2, 1)]
    return np.array(found)


@lru_cache(256)
def resonators_of(section: CrackSection, clock: Clock) -> Resonators | None:
    """None, if its two depths are alike."""
    from scipy.optimize import nnls

    band, changes = section.surface.band, changes_of(section)
    frequency = band.frequencies
    rates, dampings = _choices(band, clock.step).T
    # As they are stepped: by leapfrog with the faces, and by the trapezoidal rule within.
    turns = np.minimum(np.pi * clock.step * clock.leapfrog_frequency(frequency), 1)[:, None]
    seen = 2j / clock.step * np.tan(turns)
    shapes = rates**2 / (np.cos(turns) ** 2 * (rates**2 + seen * dampings + seen**2))

    sizes = np.maximum(abs(changes.along), abs(changes.across))
    is_faint = (frequency < band.low) | (frequency > band.high)
    allowed = np.where(is_faint, _FAINT_TOLERANCE, _TOLERANCE) * np.maximum(sizes, sizes[~is_faint].min())
    difference = changes.along - changes.across
    if (abs(difference) <= allowed).all():
        return None
    allowed *= np.sqrt(len(frequency))
    unit = _DEAR * abs(section.surface.depth(frequency) + changes.along).min()
    taken = (rates * clock.step / 2) ** 2
    columns, wanted = unit * np.hstack([shapes, -shapes]) / allowed[:, None], difference / allowed
    matrix = np.vstack([columns.real, columns.imag, np.tile(1 + taken, 2)])
    used = np.arange(matrix.shape[1])
    while True:
        amounts = nnls(matrix[:, used], np.hstack([wanted.real, wanted.imag, 0]), maxiter=100 * len(used))[0]
        used, amounts = used[amounts > 0], amounts[amounts > 0]
        if len(used) <= _MOST_RESONANCES:
            break
        used = np.delete(used, (amounts * np.linalg.norm(columns[:, used], axis=0)).argmin())
    is_across, chosen = np.divmod(used, len(rates))
    along, across = unit * amounts * (1 - is_across), unit * amounts * is_across
    limit = max(along @ taken[chosen], across @ taken[chosen])
    loan = Loan(tuple(shapes[:, chosen] @ along), float(along.sum()), float(limit))
    return Resonators(along - across, rates[chosen], dampings[chosen], loan) if len(used) else None


def _names(mesh: Mesh, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cell that names the extras of each, its staggering, and whether it lies on a magnetic wall along each axis.

    A link looks downward from E, so they lie at the cell's last corner, unless that is on an electric wall.
    """
    named, staggered = cells + 1, np.zeros(len(cells), int)
    on_walls = np.zeros(cells.shape, bool)
    for axis, line in enumerate(mesh.lines):
        is_last = (cells[:, axis] == line.cells - 1) & (not line.periodic)
        if line.faces[1] == "pmc":
            on_walls[:, axis] = is_last
        else:
            named[is_last, axis] -= 1
            staggered[is_last] |= 1 << axis
    return named, staggered, on_walls


def _roots(directions: np.ndarray) -> np.ndarray:
    """The square roots of t t' and of 1 - t t', as (2, cell, 3, 3). Their rows are the directions that are driven."""
    values, vectors = np.linalg.eigh(directions / np.trace(directions, axis1=1, axis2=2)[:, None, None])
    values = np.clip((values - _SHARPENING) / (1 - 2 * _SHARPENING), 0, 1)
    return np.asarray(np.sqrt([values, 1 - values])[..., None] * vectors.transpose(0, 2, 1))


class _Links(NamedTuple):
    """From the cells of one crack to their faces."""

    cells: np.ndarray  # (site, 3)
    sites: np.ndarray
    pieces: np.ndarray
    weights: np.ndarray  # (2, link, direction): the sum over a site's links, squared, is a mean of H² times an area

    @classmethod
    def of(cls, grid: CutGrid, faces: OnFaces) -> "_Links":
        """Each face gives half of its strip to the cell on either side."""
        pieces, rows = np.unique(faces.pieces, return_inverse=True)
        directions = np.zeros((len(pieces), 3, 3))
        np.add.at(directions, rows, faces.directions * faces.areas[:, None, None] / 2)
        areas, axes = np.trace(directions, axis1=1, axis2=2), grid.window.faces["axis"][pieces]
        cells = np.repeat(grid.values[Half.H].cells[pieces], 2, axis=0)
        cells[1::2] -= np.eye(3, dtype=int)[axes]
        rows = np.repeat(np.arange(len(pieces)), 2)
        is_kept = areas[rows] > 0
        for axis, line in enumerate(grid.mesh.lines):
            is_kept &= line.periodic | ((cells[:, axis] >= 0) & (cells[:, axis] < line.cells))
        rows = rows[is_kept]
        cells, sites = np.unique(cells[is_kept], axis=0, return_inverse=True)
        sites = sites.ravel()
        sums = np.zeros((len(cells), 3, 3))
        np.add.at(sums, sites, directions[rows])
        groups = 3 * sites + axes[rows]
        parts = areas[rows] / np.sqrt(np.bincount(groups, areas[rows])[groups])
        return cls(
            cells, sites, pieces[rows], _roots(sums)[:, sites, :, axes[rows]].transpose(1, 0, 2) * parts[:, None]
        )


def crack_network(grid: CutGrid, cracks: Sequence[tuple[Resonators, OnFaces]], step: float) -> Resonant | None:
    """Of all a window's cells, in 3D."""
    mesh = grid.mesh
    materials: list[Material] = []
    cells: list[np.ndarray] = []
    numbers, extras, pieces, weights = [], [], [], []
    for resonators, faces in cracks:
        links = _Links.of(grid, faces)
        for strength, rate, material in zip(resonators.strengths, resonators.rates, resonators.materials, strict=True):
            own = links.weights[int(strength < 0)]
            rows, ways = np.nonzero(abs(own) > _NO_LINK * mesh.usual_cell)
            used, which = np.unique(3 * links.sites[rows] + ways, return_inverse=True)
            extras.append(which + sum(map(len, cells)))
            cells.append(links.cells[used // 3])
            numbers.append(np.full(len(used), len(materials)))
            pieces.append(links.pieces[rows])
            weights.append(own[rows, ways] * np.sqrt(abs(strength)) * rate / C0)
            materials.append(material)
    if not sum(map(len, cells)):
        return None
    return _network(grid, materials, step, *map(np.concatenate, (cells, numbers, extras, pieces, weights)))


def _network(
    grid: CutGrid,
    materials: list[Material],
    step: float,
    cells: np.ndarray,
    numbers: np.ndarray,
    extras: np.ndarray,
    pieces: np.ndarray,
    weights: np.ndarray,
) -> Resonant:
    """Each extra has its cell and its material's number. Each link has its extra, its face's piece and its weight."""
    homes = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(homes, kind="stable")
    serials = np.empty(len(order), int)
    serials[order] = np.arange(len(order)) - np.searchsorted(homes[order], homes[order])
    named, staggered, on_walls = _names(grid.mesh, cells)
    values = Values(named, extra_tags(Part.CRACKS, Half.E, staggered, serials))
    magnetic = grid.values[Half.H].take(pieces)
    # On a magnetic wall an extra has half its volume, and stands for its image too.
    factors = 0.5 ** on_walls.sum(axis=1)
    in_wall = (on_walls[extras] & (magnetic.cells == named[extras])).any(axis=1)
    weights = weights * (1 + in_wall) * np.sqrt(volumes(grid.mesh, values))[extras]
    instants, law, laws = side_by_side(np.eye(len(materials)), [response(own, False, step) for own in materials])
    network = Network(
        Extras(values, factors / instants[numbers], law[numbers], laws),
        values.take(extras),
        magnetic,
        weights,
        np.full(len(weights), UNSTRETCHED),
    )
    return Resonant(network, materials, numbers, factors)
