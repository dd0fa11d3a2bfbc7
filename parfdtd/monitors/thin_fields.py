"""The field at a point in or beside a thin layer, rebuilt from what the grid holds around it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, third_axis
from parfdtd.discretize.grid.interpolation import stencil
from parfdtd.discretize.grid.stacks import Stack
from parfdtd.discretize.media.subpixel import Cells
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.discretize.sources.samples import Terms
from parfdtd.engine.extras import Values, field_tag
from parfdtd.model.grid import SNAP
from parfdtd.model.shapes import Crack
from parfdtd.monitors.recorder import responses_at

Gain = np.ndarray | complex  # at each frequency, or the same at all
Transfer = Callable[[np.ndarray], Gain]  # of the frequencies
_CRACK_REACH = 3  # cells


class Channel(NamedTuple):
    """A weighted sum of one field's cells, in SI, and what it is multiplied by at each frequency."""

    field: Component
    cells: np.ndarray  # (m, 3)
    weights: np.ndarray
    transfer: Transfer | None
    tags: np.ndarray | None = None  # (m,): to name any values of that field's half, in place of its own

    @property
    def terms(self) -> Terms:
        tags = np.full(len(self.cells), field_tag(self.field), np.int32) if self.tags is None else self.tags
        return Terms(Values(self.cells, tags), self.weights)


def _channel(field: Component, stencils: Sequence[tuple[np.ndarray, np.ndarray]], transfer: Transfer | None) -> Channel:
    indices, weights = zip(*stencils, *[(np.zeros(1, int), np.ones(1))] * (3 - len(stencils)), strict=True)
    cells = np.stack(np.meshgrid(*indices, indexing="ij"), axis=-1).reshape(-1, 3)
    return Channel(field, cells, np.einsum("x,y,z->xyz", *weights).ravel(), transfer)


def _cracks_near(plan: Plan, stack: Stack, point: np.ndarray) -> list[Crack]:
    """Along a periodic axis, each is taken at its nearest image."""
    lines = zip(plan.mesh.lines, point, strict=True)
    reach = _CRACK_REACH * np.array([line.width_at(p[None]).item() for line, p in lines])
    periods = np.array([np.ptp(line.nodes) if line.periodic else 0 for line in plan.mesh.lines])
    turns = [np.round((point - crack.middle) / np.where(periods, periods, np.inf)) for crack in stack.cracks]
    cracks = [
        crack.model_copy(update={"center": tuple(crack.middle + turn * periods)})
        for crack, turn in zip(stack.cracks, turns, strict=True)
    ]
    gaps = [np.max((stack.crack_extent(crack) - point[:, None]) * [1, -1], axis=1) - reach for crack in cracks]
    return [crack for crack, gap in zip(cracks, gaps, strict=True) if np.delete(gap, stack.normal).max() < 0]


def _across_layers(plan: Plan, point: np.ndarray, field: Component, nearest: bool) -> list[Channel]:
    """A field normal to unresolved layers: D or B is smooth, and the point's own material divides it."""
    lines = plan.mesh.lines
    axis = field.axis
    found = [stencil(line, point[a : a + 1], field.is_staggered(a)) for a, line in enumerate(lines)]
    stencils = [(along.indices[0, along.middle], along.linear[0, along.middle]) for along in found]
    if nearest:
        stencils[axis] = stencils[axis][0][[abs(stencils[axis][1]).argmax()]], np.ones(1)
    hair = SNAP * np.array([line.finest for line in lines])
    spot = Raster(plan.scene, list(np.transpose([point + hair, point + 2 * hair])[:, :, None]))
    own = spot.filling[spot.topmost].item()
    channels = []
    for index, weight in zip(*stencils[axis], strict=True):
        home = [np.array([index if a == axis else i[abs(w).argmax()]]) for a, (i, w) in enumerate(stencils)]
        mixed = plan.media.cells(field, home)

        def transfer(frequency: np.ndarray, cells: Cells = mixed) -> np.ndarray:
            values = responses_at(plan.thin.scene.materials, field.half, frequency)
            ratios = np.array([1 / (cells.inverse(column).item() * column[own]) for column in values.T])
            return ratios if len(cells.cut) and cells.across.all() else np.ones(len(frequency))

        channels.append(
            _channel(field, [*stencils[:axis], (index[None], weight[None]), *stencils[axis + 1 :]], transfer)
        )
    return channels


def local_channels(plan: Plan, point: np.ndarray, fields: Sequence[Component]) -> dict[Component, list[Channel]]:
    """For those of the fields that need more than interpolation at this point."""
    for stack in (stack for stack in plan.thin.sheets_over(point) if stack.near(plan.mesh, point, 1.5)):
        return {
            field: _across_layers(plan, point, field, nearest=False) for field in fields if field.axis == stack.normal
        }
    for stack in (stack for stack in plan.thin.resolved if stack.near(plan.mesh, point, 0)):
        across = {third_axis(stack.normal, crack.axis) for crack in _cracks_near(plan, stack, point)}
        for field in sorted(fields):
            if field.is_electric and field.axis in across:
                return {field: _across_layers(plan, point, field, nearest=True)}
    return {}
