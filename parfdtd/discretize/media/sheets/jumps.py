"""The jump of H in each cut face: what links it to the edges, and how those make room for it.

A cut face has an H on each side of the sheet, and a cut edge an E, weighted by area and length as in Dey and Mittra.
Each pair is written as its mean, which is the grid's own value, and its difference, which is an extra unknown. With
a the face's fraction above the sheet and f a side's, the jump J has the mass a (1 - a), and is linked to that side's
mean by f - a and to its difference by f (1 - f). The sheet's impedance acts on J alone. So a sheet that vanishes
leaves the plain grid, and one that conducts perfectly leaves two grids that are not joined.

A sliver of a face is too stiff for the time step. `stiffness` mends that by adding to the jump's mass, which is an
inductance in series with the sheet. Two things keep it small. Where the sheet is oblique, a moves toward the mean of
the sides' fractions, which errs by as much one way as the other. Where it is not, the edges beside it are slowed, and
the capacitance that this adds along the sheet is taken out of the sheet's own.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.discretize.media.sheets.cut_faces import CutFaces, side_axes, side_senses
from parfdtd.discretize.media.sheets.films import Response, Sheet
from parfdtd.discretize.media.sheets.impedance import Loan
from parfdtd.discretize.media.sheets.lattice import Lattice

# Slowing an edge across the sheet is an error that nothing makes up for, and so counts this many times as much.
_COST_ACROSS = 10
# A sheet's instant polarization makes up exactly for slowed edges along it, so they count less: it lends up to half.
_COST_WITHOUT_LOSS = 1 / 3
_LEAST_IMPEDANCE = 0.01  # of vacuum's. An edge is slowed no more for a smaller one
_LEAST_LEFT = 1e-3  # the part of a sheet's susceptibility that borrowing must leave
# The inductance of a current along a plate's rim: the setback of a perfect conductor, in cells. See `rims`.
_EDGE_INDUCTANCE = 0.354
_NEAR_METAL = 1.5  # cells, within which a conductor may have used up the grid's own room
_WORST_MISMATCH = 0.5


class Jumps(NamedTuple):
    """Those of one sheet, in the faces with one normal."""

    response: Response
    sheet: Sheet
    serial: int
    normal: int
    faces: CutFaces
    weights: np.ndarray  # (n, 4): f - a
    mass: np.ndarray  # relative to the face's, before any is added
    slowing: np.ndarray  # (n, 4): the part that it adds to each side's permittivity
    along: np.ndarray  # (n, 4): the square of each side's component along the sheet
    smeared: np.ndarray  # the susceptibility that the smear adds, in metres
    near_metal: np.ndarray

    @property
    def volume(self) -> np.ndarray:
        return self.faces.depth * self.faces.lengths[:, 0] * self.faces.lengths[:, 1]

    @property
    def extent(self) -> np.ndarray:
        """What multiplies the sheet's impedance: its area in the slab, for a unit of volume."""
        return _extent(self.faces)

    @property
    def rim(self) -> np.ndarray:
        """A current toward the rim is in series with the gap beyond it."""
        faces = self.faces
        elastance = self.response.rim.elastance / self.response.surroundings(self.response.half)
        gap = faces.is_free * elastance * faces.crossing * (1 / faces.coverage - 1)
        return np.asarray(gap / (faces.lengths[:, 0] * faces.lengths[:, 1]))


def _extent(faces: CutFaces) -> np.ndarray:
    return np.asarray(faces.chord**2 * faces.depth / (faces.conductance * faces.lengths[:, 0] * faces.lengths[:, 1]))


def _left_by_mixture(whole: complex, smeared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An edge with a share s in series leaves s X² / (X + b). This gives the s and the b of a line of them together."""
    left = _at_least(whole - smeared, whole)
    inverse = whole**2 / left
    is_less = (inverse.imag < whole.imag) & (whole.imag < 0)
    share = np.divide(whole.imag, inverse.imag, out=np.ones(len(smeared)), where=is_less)
    share = np.clip(abs(left / whole), share, 1)
    return share, np.maximum(share * inverse.real - whole.real, 0)


def _at_least(left: np.ndarray, whole: complex) -> np.ndarray:
    return np.where((left / whole).real < _LEAST_LEFT, _LEAST_LEFT * whole, left)


def loan_of(jumps: Jumps, slowed: np.ndarray, added: np.ndarray) -> Loan:
    """What makes up for the smear, for the susceptibility of `slowed` edges, and for an `added` mass.

    It is exact unless more is lent than the sheet can spare of its instant polarization, and then right to first order.
    """
    response, impedance = jumps.response, jumps.sheet.impedance
    reference, spare = response.film.reference, impedance.spare
    whole = impedance.susceptibility(reference)
    if response.mixes and spare:
        share, blocked = _left_by_mixture(whole, jumps.smeared)
        half = np.minimum(slowed / share, spare**2 / (spare + blocked)) / 2
        first, second = half + np.outer([1, -1], np.sqrt(half * (half + 2 * blocked)))
    else:
        share = np.ones(len(slowed))
        first = second = np.minimum(slowed + jumps.smeared.real, spare)
    left = _at_least(whole - jumps.smeared - slowed, whole)
    borrowed = np.maximum(((whole - second) * (share * (whole - first) / left - 1)).real, 0)
    # A mass in series with a resistance acts as a negative capacitance across it.
    borrowed -= share * added / jumps.extent * np.maximum(0, -((reference * left) ** 2).real)
    lent = np.minimum(borrowed, 0)
    return Loan(first + lent, second + lent, borrowed - lent, share)


def _impedance_in_band(response: Response, sheet: Sheet, smeared: np.ndarray) -> np.ndarray:
    """The size of what a mass in series is to be compared with."""
    impedance, reference = sheet.impedance, response.film.reference
    whole = impedance.susceptibility(reference)
    if not impedance.resonates:
        lendable = np.maximum(abs(whole - smeared), (impedance.instant - smeared.real) / _COST_WITHOUT_LOSS)
        return np.asarray(1 / (reference * np.maximum(lendable, _LEAST_LEFT * abs(whole))))
    # A mass hides in the sheet's own inductance. A slowed edge is made up for only by the mass, and only with loss.
    lossy = max(abs(whole.imag / whole), _LEAST_LEFT) if whole.real > 0 else 1.0
    own = impedance.inductance / (_WORST_MISMATCH * response.film.cell)
    return np.full(len(smeared), 1 / (reference * abs(whole) * lossy) + own)


def jumps_in(
    lattice: Lattice,
    response: Response,
    sheet: Sheet,
    serial: int,
    normal: int,
    faces: CutFaces,
    normals: np.ndarray,
    from_metal: np.ndarray,
) -> Jumps:
    """`normals` and `from_metal` are at the faces' corners."""
    film = response.film
    linked = side_senses(lattice, normal) != 0
    squares = (normals**2).mean(axis=1)
    across = squares[:, side_axes(normal)]
    sizes = np.where(np.arange(3) == normal, faces.depth[:, None], lattice.lengths(faces.nodes)) * np.sqrt(squares)

    obliquity = 2 * abs(faces.slopes.prod(axis=1)) / (faces.slopes**2).sum(axis=1)
    mean = faces.sides[:, linked].mean(axis=1)
    area = faces.area + obliquity * (mean - faces.area)
    weights = (faces.drops - area[:, None]) * linked
    rim = faces.is_free * _EDGE_INDUCTANCE * (1 - faces.crossing) * (1 / faces.coverage - 1)
    mass = response.surroundings(lattice.half.other) * (area * (1 - area) + rim) + sheet.inductance * _extent(faces)

    sizes_of_links = abs(weights)
    pitch = np.broadcast_to(sizes.max(axis=1, keepdims=True), weights.shape)
    columns = response.smeared(sheet.plies, faces.heights, pitch)
    smeared = (columns * sizes_of_links).sum(axis=1) / sizes_of_links.sum(axis=1)

    # How strongly the jump is linked to the grid's quickest modes. In 3D there are two.
    mismatch = abs(faces.drops[:, linked].mean(axis=1) - area)
    if lattice.mesh.dimensions == 3:
        mismatch = np.hypot(mismatch, (faces.drops * [1, -1, 1, -1]).sum(axis=1) / (2 * np.sqrt(12)))
    near_metal = from_metal.min(axis=1) < _NEAR_METAL * film.widest
    mismatch = np.where(near_metal, _WORST_MISMATCH, mismatch)
    # The product of slowing and added mass is fixed by stability. This divides it so that their errors are alike.
    impedance = (_impedance_in_band(response, sheet, smeared) * _extent(faces) * np.linalg.norm(sizes, axis=1))[:, None]
    cost = impedance**2 + _COST_ACROSS * across * (impedance + 1 / 2) ** 2 + _LEAST_IMPEDANCE**2
    # However strong the sheet, the jump's own mass makes more needless. An edge far from the sheet helps least.
    enough = (area * (1 - area))[:, None] / np.clip(2 * sizes_of_links, _LEAST_LEFT, 1)
    cost += enough**2
    slowing = mismatch[:, None] * sizes_of_links / np.sqrt(cost)
    if response.mixes:
        # A slowed edge has more of the mixture's own dispersion too, which is made up for less well. So the room that
        # the mixture has made is counted first.
        instant, in_band = response.on_edges(faces.heights, pitch)
        most = mismatch[:, None] * sizes_of_links / (np.maximum(enough, _LEAST_LEFT) * response.room)
        slowing = np.clip(most - (instant - 1) * ~near_metal[:, None], 0, slowing) / abs(in_band)
        depth = faces.lengths[:, :2].prod(axis=1) * faces.depth / faces.conductance
        smeared = smeared + response.host * depth * (slowing * (1 - across) * (in_band - instant)).sum(axis=1)
    return Jumps(response, sheet, serial, normal, faces, weights, mass, slowing, 1 - across, smeared, near_metal)
