"""How the axes of bent materials, such as wavy plies, are turned at each site of a brick."""

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.grid.mesh import Line
from parfdtd.discretize.media.anisotropy.fillings import Fillings
from parfdtd.discretize.media.anisotropy.shares import all_indices
from parfdtd.discretize.media.anisotropy.sites import classified
from parfdtd.discretize.media.high_order.bricks import Brick


def _positions(line: Line, indices: np.ndarray, is_centre: bool, span: np.ndarray) -> np.ndarray:
    """Of sites in an object that has this span, or in whichever of its periodic images shows there."""
    positions = line.position(line.fold(indices, is_centre)[0], is_centre)
    if not line.periodic:
        return positions
    ends = line.nodes[[0, -1]]
    options = positions + np.ptp(ends) * np.array([[-1], [0], [1]])  # the first covers the others
    distances = abs(options - np.clip(options, *np.where(np.isinf(span), ends, span)))
    return np.asarray(np.choose(distances.argmin(axis=0), options))


def site_turns(brick: Brick, fillings: Fillings, half: Half) -> tuple[np.ndarray, np.ndarray]:
    """The kind of each site, with the whole margin, and each kind's turns as (kind, material, 3)."""
    media = brick.media
    assert media.principal_axes
    bends = [media.principal_axes.bends.get(material) for material in fillings.materials.tolist()]
    distinct = list(dict.fromkeys(filter(None, bends)))
    if not distinct:
        return np.zeros((1, 1, 1), int), np.zeros((1, len(bends), 3))
    indices = [all_indices(brick, axis) for axis in range(media.mesh.dimensions)]
    shape = [*map(len, indices), 1][:3]
    turns = np.zeros((*shape, len(distinct), 3))
    for number, bend in enumerate(distinct):
        holds_it = np.broadcast_to(fillings.band_limited[..., [own is bend for own in bends]].any(axis=-1), shape)
        axes = zip(media.mesh.lines, indices, bend.box, np.nonzero(holds_it), strict=False)
        points = [_positions(line, own, half is Half.H, span)[places] for line, own, span, places in axes]
        turns[holds_it, number] = bend.turns(np.transpose(points))
    kinds, rows = classified(list(np.moveaxis(turns.reshape(*shape, -1), -1, 0)), np.ones(shape, bool))
    by_bend = dict(zip(distinct, np.split(rows, len(distinct), axis=1), strict=True))
    return kinds, np.stack([by_bend[bend] if bend else np.zeros((len(rows), 3)) for bend in bends], axis=1)
