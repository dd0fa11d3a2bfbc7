"""A block's update coefficients, a few planes at a time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.constants import C0
from parfdtd.diagnostics import Pace
from parfdtd.discretize.grid.freeform_placement import keep_only
from parfdtd.discretize.media.anisotropy.turned_media import turned_media
from parfdtd.discretize.media.high_order.corrections import Corrections
from parfdtd.discretize.media.media_plan import Indices, Measured, MediaPlan
from parfdtd.discretize.media.network import Network
from parfdtd.discretize.media.tensor.couplings import REACH, InterfaceTensor, shared_measures
from parfdtd.discretize.raster.metal.window import ABOVE
from parfdtd.engine.extras import Extras, field_tag
from parfdtd.engine.layout import Index
from parfdtd.engine.media import Coefficients, Planes
from parfdtd.engine.piecewise import Piecewise, ranges
from parfdtd.geometry.solids import FREEFORM, LOWER, UPPER
from parfdtd.parallel.partition import Block

# The planes taken together hold about so many cut cells, and between so many cells in all.
_CUT_CELLS = 2**16
_FEWEST_CELLS, _MOST_CELLS = 2**18, 2**24
# Conductors are traced in thicker slabs, since each needs a margin.
_TRACED_CELLS, _FEWEST_TRACED_PLANES = 2**21, 16


def coefficients(
    media: MediaPlan, indices: Indices, corrections: Corrections | None = None, measured: Measured | None = None
) -> dict[int, Coefficients]:
    """At ranges of indices, with gains relative to vacuum's. They leave out what conductors do."""
    found: dict[int, Coefficients] = {}
    for field in media.fields:
        own = media.stepped_cells(field, indices, measured)
        at_surfaces = corrections.stand_ins(field, indices) if corrections else None
        if own and at_surfaces is not None and media.surface_stand_ins is not None:
            own.substitute(at_surfaces, media.surface_stand_ins)
        found[field] = media.averagers[field.half].coefficients(own) if own else Coefficients(1.0)
    return found


def _laws_of(extras: Extras, chosen: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Where the chosen ones' laws start, or -1, when just those laws are listed from `first` on; and that list."""
    every = np.append(np.unique(extras.law[extras.law >= 0]), len(extras.laws))
    law = extras.law[chosen]
    starts = np.unique(law[law >= 0])
    lengths = every[np.searchsorted(every, starts) + 1] - starts
    moved = np.append(first + np.cumsum(lengths) - lengths, -1)
    return moved[np.where(law < 0, -1, np.searchsorted(starts, law))], extras.laws[ranges(starts, lengths)]


def _with_linings(own: Coefficients, field: int, linings: Extras, indices: Indices, order: Index) -> Coefficients:
    """A field's coefficients at ranges of indices, with those of the `linings` in their places."""
    shape = np.array([*map(len, indices), 1, 1][:3])
    cells = linings.values.cells - [*(along[0] for along in indices), 0, 0][:3]
    chosen = np.flatnonzero((linings.values.tags == field_tag(field)) & ((cells >= 0) & (cells < shape)).all(axis=1))
    if not len(chosen):
        return own
    extent = shape[list(order)].tolist()
    flat = np.ravel_multi_index(tuple(cells[chosen].T[list(order)]), extent)
    laws = np.zeros(0) if own.laws is None else own.laws
    gain, spans = Piecewise.of(own.gain, extent).isolating(flat)
    gain.values[spans] = linings.gains[chosen]
    law, spans = Piecewise.of(-1 if own.law is None else own.law, extent).isolating(flat)
    law.values[spans], added = _laws_of(linings, chosen, len(laws))
    return Coefficients(gain, law, np.append(laws, added))


def _as_vacuum(own: Coefficients, chosen: np.ndarray, gain: float) -> Coefficients:
    """With vacuum's `gain` and no law, where a dense array is true."""
    where = Piecewise.of(chosen, chosen.shape)

    def replaced(values: Piecewise | np.ndarray | float, new: float) -> Piecewise:
        spans = Piecewise.of(values, chosen.shape).broken_at(where.starts)
        return spans.holding(np.where(where.at(spans.starts), new, spans.values))

    return Coefficients(replaced(own.gain, gain), None if own.law is None else replaced(own.law, -1), own.laws)


def _cut_cells_by_plane(media: MediaPlan, block: Block) -> np.ndarray:
    """Roughly, from the surfaces of the solids' boxes."""
    solids = media.thin.scene.solids
    planes = block.shape[media.axis_order[0]]
    ends = np.zeros((3, 2, len(solids)), int)  # of each box, as indices in the block
    ends[:, 1] = 1
    for axis, line in enumerate(media.mesh.lines):
        nodes = np.searchsorted(line.nodes, solids[:, [LOWER + axis, UPPER + axis]].T) + np.array([[-1], [1]])
        ends[axis] = np.clip(nodes - block.start[axis], 0, block.shape[axis])
    deep, high, wide = np.diff(ends, axis=1)[list(media.axis_order), 0]
    rims = high * (wide > 0) + wide * (high > 1)
    cut = np.minimum(high * wide, 2 * (rims + high * wide / np.maximum(deep, 1)))
    cut[solids[:, FREEFORM] >= 0] = block.size / planes
    first, last = ends[media.axis_order[0]]
    return np.cumsum(np.bincount(first, cut, planes + 1) - np.bincount(last, cut, planes + 1))[:-1]


def _batches(media: MediaPlan, block: Block) -> list[int]:
    """The ends of the ranges of planes to take together. No coefficient depends on them."""
    planes = block.shape[media.axis_order[0]]
    plane = block.size / planes
    load = np.clip(_cut_cells_by_plane(media, block) / _CUT_CELLS, plane / _MOST_CELLS, plane / _FEWEST_CELLS)
    return [*np.flatnonzero(np.diff(np.floor(np.cumsum(load) - load), prepend=-1)).tolist(), planes]


def _slabs(ends: list[int], plane: float) -> Iterator[list[int]]:
    """The ends of the batches, in groups whose conductors are traced together. `plane` is in cells."""
    group = ends[:1]
    for end in ends[1:]:
        group.append(end)
        if end - group[0] >= max(_FEWEST_TRACED_PLANES, _TRACED_CELLS / plane) or end == ends[-1]:
            yield group
            group = [end]


def fill(
    media: MediaPlan, block: Block, corrections: Corrections | None = None, networks: list[Network] | None = None
) -> Iterator[Planes]:
    """Give `corrections` to have their tensor couplings afterwards at no further cost. The `networks` of the conductors
    and of the interface tensor are added to that list.
    """
    corrections = corrections or Corrections(media)
    scene, across = media.thin.scene, media.axis_order[0]
    indices = [block.indices(axis) for axis in range(media.mesh.dimensions)]
    measured = shared_measures(media)
    tensor = InterfaceTensor(media, indices, measured)
    turned = turned_media(media)
    if scene.freeforms:
        reach = max(ABOVE + 1, corrections.reach if media.mesh.reach > 1 else REACH)
        keep_only(scene, media.surroundings(indices, reach + turned.reach * bool(turned.fields)), across)

    media.sheets.prepare(indices)

    def planes(first: int, last: int) -> list[np.ndarray]:
        return [along[first:last] if axis == across else along for axis, along in enumerate(indices)]

    pace = Pace("setting up the grid", block.shape[across], not any(block.start))
    for ends in _slabs(_batches(media, block), block.size / block.shape[across]):
        conformal = media.new_conformal(planes(ends[0], ends[-1]))
        if conformal and networks is not None:
            networks += conformal.networks([axis != across or ends[-1] == block.shape[across] for axis in range(3)])
        cut = {field: conformal.cell_factors(Component(field)) for field in media.fields} if conformal else {}
        linings = Extras.joined([conformal.linings(half) for half in Half] if conformal else [])
        del conformal  # to lower the peak of memory
        for first, last in pairwise(ends):
            batch = planes(first, last)
            scaled = {}
            for field, own in coefficients(media, batch, corrections, measured).items():
                own = _with_linings(own, field, linings, batch, media.axis_order)
                gain = own.gain * cut[Component(field)].planes(first - ends[0], last - ends[0]) if cut else own.gain
                gain = gain * (C0 * media.clock.step) * tensor.factors(Component(field), batch)
                if (factors := corrections.factors(Component(field), batch)) is not None:
                    gain = gain * Piecewise.of(factors, factors.shape)
                scaled[field] = own._replace(
                    gain=media.sheets.slowed(field, batch, gain) * media.wire_factors(field, batch)
                )
                if field in turned.fields:
                    is_replaced = turned.has_no_own_part(Component(field), batch).transpose(media.axis_order)
                    scaled[field] = _as_vacuum(scaled[field], is_replaced, C0 * media.clock.step)
            pace.add(last - first)
            yield Planes(last - first, scaled)
    measured.clear()
    for freeform in scene.freeforms:
        freeform.keep_only(across, [])
    if networks is not None:
        networks += tensor.network()
