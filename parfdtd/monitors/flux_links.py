"""The power that the links of cut cells carry through a side of a flux monitor, beside that of whole pairs."""

from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.media.network import against_walls
from parfdtd.discretize.plan import Plan
from parfdtd.engine.extras import Values
from parfdtd.monitors.flux_sides import CUTS, FluxSide
from parfdtd.monitors.regions import lengths_within


class CrossingLinks(NamedTuple):
    ends: list[Values]  # by `Half`
    weights: np.ndarray  # (cut, link): of E times H, for the power outward
    lags: np.ndarray  # (link,): by which E lags H more than their stored values do, across a periodic face


def _lengths(plan: Plan, bounds: np.ndarray, axis: int) -> np.ndarray:
    """As (whether staggered, index): the share of each value's cell that lies within the bounds."""
    line = plan.mesh.lines[axis]
    index = np.arange(line.size)
    return np.array([lengths_within(line, bounds[axis], own) / line.metric(index, own) for own in (False, True)])


def crossing_links(plan: Plan, bounds: np.ndarray, side: FluxSide) -> CrossingLinks:
    """The same on every rank."""
    mesh, normal = plan.mesh, side.normal
    shares = {axis: _lengths(plan, bounds, axis) for axis in range(mesh.dimensions) if axis != normal}
    held = [
        np.flatnonzero(shares[a].any(axis=0)) if a in shares else [side.node - 1, side.node]
        for a in range(mesh.dimensions)
    ]
    conformal = all(map(len, held)) and plan.media.new_conformal([np.arange(own[0], own[-1] + 1) for own in held])
    if not conformal:
        return CrossingLinks([Values.none()] * 2, np.zeros((len(CUTS), 0)), np.zeros(0))
    networks = conformal.networks()
    ends = [Values.joined([own.electric for own in networks]), Values.joined([own.magnetic for own in networks])]
    is_above = [end.cells[:, normal] + (end.tags >> normal & 1) / 2 - side.node > CUTS[:, None] for end in ends]
    weights = (
        side.outward * np.concatenate([own.weights for own in networks]) * (1 * is_above[Half.E] - is_above[Half.H])
    )
    cells, tags = ends[Half.H]
    for axis, own in shares.items():
        is_stored = (cells[:, axis] >= 0) & (cells[:, axis] < own.shape[1])
        weights *= is_stored * own[tags >> axis & 1, cells[:, axis] * is_stored]
    lags = np.zeros(len(tags))
    if plan.bloch:
        lags = plan.bloch.lags(ends[Half.E].cells) - plan.bloch.lags(ends[Half.H].cells)
    for end in ends:
        weights *= against_walls(mesh, plan.fields, end)[0]
        for axis, line in enumerate(mesh.lines):
            if line.periodic:
                end.cells[:, axis] %= line.cells
    line = mesh.lines[normal]
    if not line.periodic and side.node in (0, line.cells):  # what lies beyond a wall is the image of what lies before
        weights = weights - weights[::-1]
    used = np.flatnonzero(weights.any(axis=0))
    return CrossingLinks([end.take(used) for end in ends], weights[:, used], lags[used])
