"""The grid's equations in one column of cells along the layers' normal, read from what the engine is given.

So the column knows no thin model, cut cell or averaging rule, and follows any change in them. A value is named by its
tag (see `engine.extras`) and its index along the normal.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import C0
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.coefficients import fill
from parfdtd.discretize.media.high_order.closures import curl_couplings
from parfdtd.discretize.media.high_order.corrections import Corrections
from parfdtd.discretize.media.media_plan import MediaPlan
from parfdtd.discretize.media.network import for_engine
from parfdtd.discretize.sources.layered.laws import Law, law_at
from parfdtd.engine.extras import field_tag
from parfdtd.engine.piecewise import Piecewise
from parfdtd.parallel.partition import Block


class Name(NamedTuple):
    tag: int
    place: int  # the index along the normal


class Update(NamedTuple):
    gain: float  # in metres
    law: Law


class Term(NamedTuple):
    """Of a curl, beside its plain differences: a link, or a curl coupling."""

    target: Name
    source_tag: int
    shift: tuple[int, ...]  # the source's cell less the target's, along x, y and z
    weight: float

    def half_cells(self, axis: int) -> int:
        """From the target to the source."""
        return 2 * self.shift[axis] + is_staggered(self.source_tag, axis) - is_staggered(self.target.tag, axis)


class Column(NamedTuple):
    mesh: Mesh
    normal: int
    cell: tuple[int, ...]  # where it was read; 0 along the normal
    step: float
    fields: tuple[Component, ...]
    updates: dict[Name, Update]  # of all the values that are not held at zero
    terms: list[Term]
    has_tensor: bool  # whether it has couplings of a wide tensor, which are left out

    def spacing(self, tag: int, axis: int) -> float:
        """What a value's differences across the column are divided by."""
        return float(self.mesh.lines[axis].metric(np.array(self.cell[axis]), bool(is_staggered(tag, axis))))


def is_staggered(tag: int, axis: int) -> int:
    return tag >> axis & 1


def read_column(media: MediaPlan, normal: int, cell: tuple[int, ...]) -> Column:
    """At a cell that only the layers bear on. It leaves out what the CPML does."""
    mesh = media.mesh
    media = replace(media, damped=None, wires=None, slots=None)
    x, y, z = cell
    past_x, past_y, past_z = (mesh.shape[axis] if axis == normal else cell[axis] + 1 for axis in range(3))
    block = Block((x, y, z), (past_x, past_y, past_z))
    corrections = Corrections(media)
    networks = media.sheets.networks([block.indices(axis) for axis in range(mesh.dimensions)])

    found: dict[int, list[Update]] = {field: [] for field in media.fields}
    for planes in fill(media, block, corrections, networks):
        shape = [planes.count, *(block.shape[axis] for axis in media.axis_order[1:])]
        for field, own in planes.fields.items():
            gains = np.asarray(Piecewise.of(own.gain, shape)).ravel().tolist()
            starts = np.asarray(Piecewise.of(-1 if own.law is None else own.law, shape)).ravel().tolist()
            laws = {start: law_at(own.laws, start) for start in set(starts)}
            found[field] += [Update(gain, laws[start]) for gain, start in zip(gains, starts, strict=True)]
    updates = {Name(field_tag(field), n): update for field, own in found.items() for n, update in enumerate(own)}

    extras, links = for_engine(networks, mesh, media.fields, block, C0 * media.clock.step)
    for at, tag, gain, start in zip(*extras.values, extras.gains, extras.law, strict=True):
        updates[Name(int(tag), int(at[normal]))] = Update(float(gain), law_at(extras.laws, start))
    terms = [
        Term(Name(int(tag), int(at[normal])), int(source_tag), tuple((source - at).tolist()), float(weight))
        for at, tag, source, source_tag, weight in zip(*links.targets, *links.sources, links.weights, strict=True)
    ]
    for field, source_field, cells, axis, shifts, weights in curl_couplings(media, block):
        for at, shift, weight in zip(cells, shifts.tolist(), weights.tolist(), strict=True):
            along = tuple(shift * (other == axis) for other in range(3))
            terms.append(Term(Name(field_tag(field), int(at[normal])), field_tag(source_field), along, weight))

    updates = {name: update for name, update in updates.items() if update.gain}
    terms = [term for term in terms if term.weight and term.target in updates]
    has_tensor = mesh.reach > 1 and any(own.matrices.any() for own in corrections.tensor_couplings(block))
    return Column(mesh, normal, cell, media.clock.step, media.fields, updates, terms, has_tensor)
