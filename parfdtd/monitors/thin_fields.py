"""The field at a point in or beside a thin layer, rebuilt from what the grid holds around it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from parfdtd.components import Component, handedness, other_axes, third_axis
from parfdtd.constants import C0, ETA0
from parfdtd.discretize.grid.interpolation import stencil
from parfdtd.discretize.grid.stacks import Stack
from parfdtd.discretize.media.subpixel import Cells
from parfdtd.discretize.media.thin.coatings import Face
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
_LATERAL_REACH = 7  # the cells to each side of a point, among which those that are wholly coated are sought
_SLACK = 1e-3  # cells
_DIGITS = 6  # to which distances in cells are compared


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


class LayerProfile(NamedTuple):
    """At a height, for a unit of the field at the conductor, as at normal incidence."""

    e: Gain  # tangential E, from tangential H times the impedance of free space
    h: Gain  # tangential H; also normal D
    n: Gain  # tangential E, from the gradient of normal D
    eps: Gain
    mu: Gain


class Layered(Protocol):
    @property
    def heights(self) -> np.ndarray: ...
    @property
    def cell(self) -> float: ...
    def media(self, frequency: np.ndarray) -> list[tuple[Gain, Gain]]: ...


def layer_profile(face: Layered, height: float, frequency: np.ndarray) -> LayerProfile:
    k = 2 * np.pi * frequency / C0
    e: Gain = 0j
    h: Gain = np.ones(np.shape(frequency), complex)
    n: Gain = 0j
    media = [*face.media(frequency), (1 + 0j, 1 + 0j)]
    for (eps, mu), depth in zip(media, np.diff(np.minimum([*face.heights, np.inf], height)), strict=True):
        phase = k * depth * np.sqrt(eps * mu)
        sine = 1j * k * depth * np.sinc(phase / np.pi)
        before = h
        e, h = e * np.cos(phase) + h * mu * sine, h * np.cos(phase) + e * eps * sine
        n = n + (before + h) / 2 * depth / eps
    return LayerProfile(e, h, n, *media[int(np.searchsorted(face.heights, height + SNAP * face.cell)) - 1])


class _OnFace:
    """A point within a cell of a coating's conductor, at a `height` above it."""

    def __init__(self, plan: Plan, face: Face, point: np.ndarray, height: float) -> None:
        self._plan = plan
        self._face = face
        self._point = point
        self._height = height
        self._normal = face.stack.normal
        self._normal_e = Component.electric(self._normal)
        self._cracks = _cracks_near(plan, face.stack, point)

    def _lateral(self, field: Component, axis: int, position: float, slope: bool) -> tuple[np.ndarray, np.ndarray]:
        """A polynomial through the nearest cells that are wholly coated. Near a crack, a smoother fit to more."""
        line = self._plan.mesh.lines[axis]
        staggered = field.is_staggered(axis)
        below = line.index_below(np.array([position]), staggered)
        index = below + np.arange(1 - _LATERAL_REACH, 1 + _LATERAL_REACH)
        low, high = self._face.stack.extent[axis]
        ends = line.cell(index, staggered)
        slack = _SLACK * line.finest
        coated = (ends[0] >= low - slack) & (ends[1] <= high + slack)
        index = index[coated] if coated.any() else below + np.arange(2)
        offsets = (line.position(index, staggered) - position) / line.finest
        smooth = field.is_electric and any(crack.axis != axis for crack in self._cracks)
        count = min(len(index), 6 if smooth else 4)
        degree = min(count - 1, 2 if smooth or abs(offsets).min() > 0.5 + SNAP else 3)
        distances = np.round(abs(offsets), _DIGITS)
        weights = np.zeros(len(index))
        for side in -1, 1:  # of two cells that are as near, each fit takes one
            nearest = np.lexsort((side * offsets, distances))[:count]
            fit = np.linalg.pinv(np.vander(offsets[nearest], degree + 1, increasing=True))
            if not slope:
                weights[nearest] += fit[0] / 2
            elif degree:
                weights[nearest] += fit[1] / line.finest / 2
        used = distances <= distances[nearest[-1]]
        weights = weights[used]
        folded, signs = line.fold(index[used], staggered)
        return np.minimum(folded, line.size - 1), weights * signs

    def _read(
        self, field: Component, point: np.ndarray, transfer: Transfer, slope_along: int | None = None
    ) -> list[Channel]:
        """The first cell's or node's field, over a point. None if the model lacks the field or the axis."""
        lines = self._plan.mesh.lines
        staggered = field.is_staggered(self._normal)
        if field not in self._plan.fields or (slope_along or 0) >= len(lines):
            return []
        stencils = [
            lines[axis].fold(np.array([self._face.index(staggered)]), staggered)
            if axis == self._normal
            else self._lateral(field, axis, point[axis], axis == slope_along)
            for axis in range(len(lines))
        ]
        channel = _channel(field, stencils, transfer)
        if field == self._normal_e and self._cracks:
            channel = channel._replace(weights=channel.weights * self._as_if_uncracked(channel.cells))
        return [channel]

    def _as_if_uncracked(self, cells: np.ndarray) -> np.ndarray:
        """What turns the normal E of each cell into that of an uncracked one with the same D."""
        plan = self._plan
        face = self._face
        frequency = plan.model.typical_frequency
        indices, places = zip(*(np.unique(along, return_inverse=True) for along in cells.T), strict=True)
        values = responses_at(plan.thin.scene.materials, self._normal_e.half, frequency)
        own = plan.media.cells(self._normal_e, indices[: plan.mesh.dimensions]).inverse(values)
        plain = 1 + face.shares(self._normal, face.heights) @ np.array([1 / e - 1 for e, _ in face.media(frequency)])
        return (plain / own[tuple(places[axis] for axis in plan.axis_order)]).real

    def _at_conductor(self, frequency: np.ndarray) -> tuple[Gain, Gain]:
        """Tangential H at the conductor over the first cell's, and normal D there over the first cell's E."""
        face = self._face
        half = np.pi * frequency / C0 * face.cell  # the phase across half a cell
        top = layer_profile(face, face.cell, frequency)
        permittivities = np.array([eps for eps, _ in face.media(frequency)])
        excess = face.shares(other_axes(self._normal)[0], face.heights) @ (permittivities - 1)
        h = top.h * np.cos(half) - 1j * top.e * (np.sin(half) + 2 * half * excess)
        return 1 / h, 1 / (h * (1 + face.shares(self._normal, face.heights) @ (1 / permittivities - 1)))

    def _causes(self, axis: int, point: np.ndarray, gains: Callable[[np.ndarray], Sequence[Gain]]) -> list[Channel]:
        """The three causes of `crack_field` for E along a tangential axis, each with its gain."""
        side = self._face.side
        turn = -side * ETA0 * handedness(self._normal, axis)
        tangential_h = Component.electric(axis).partner(self._normal)
        return [
            *self._read(tangential_h, point, lambda f: turn * gains(f)[0] * self._at_conductor(f)[0]),
            *self._read(self._normal_e, point, lambda f: side * gains(f)[1] * self._at_conductor(f)[1]),
            *self._read(self._normal_e, point, lambda f: side * gains(f)[2] * self._at_conductor(f)[1], axis),
        ]

    def _of_crack(self, crack: Crack, field: Component) -> list[Channel]:
        face = self._face
        across = third_axis(self._normal, crack.axis)
        if field.axis == crack.axis:
            return []
        offset = self._point[across] - crack.middle[across]
        fade = 1.0
        middle = self._point.copy()
        middle[across] = crack.middle[across]
        if crack.length and crack.axis < len(middle):
            # The charges on its walls end with it, as a line of dipoles does.
            ends = np.array([-0.5, 0.5]) * crack.length + crack.middle[crack.axis] - middle[crack.axis]
            beside = max(0, abs(offset) - crack.width / 2)
            distance = np.hypot(beside, self._height - face.heights[-1]) + crack.width / 2
            fade = np.ptp(np.sin(np.arctan(ends / distance))) / 2

        def gains(frequency: np.ndarray) -> Sequence[Gain]:
            change = np.array(
                [face.crack_field(crack, f).at(offset, self._height)[:, int(field.axis != across)] for f in frequency]
            )
            top = layer_profile(face, face.heights[-1], frequency)
            rise = np.diff(face.heights)
            slope = top.e / (rise @ np.array([mu for _, mu in face.media(frequency)]))
            return (
                change.T * [slope, (1 + top.h) / 2, (1 + top.h) / 2] * fade * (1 if field.axis == across else face.side)
            )

        return self._causes(across, middle, gains)

    def channels(self, field: Component) -> list[Channel]:
        face = self._face
        point = self._point

        def here(frequency: np.ndarray) -> LayerProfile:
            return layer_profile(face, self._height, frequency)

        if field == Component.magnetic(self._normal):
            return self._read(field, point, lambda f: here(f).e / here(f).mu / layer_profile(face, face.cell, f).e)
        if field.is_magnetic:
            return self._read(field, point, lambda f: here(f).h * self._at_conductor(f)[0])
        if field == self._normal_e:
            plain = self._read(field, point, lambda f: here(f).h / here(f).eps * self._at_conductor(f)[1])
        else:
            plain = self._causes(field.axis, point, lambda f: (here(f).e, 0, here(f).n))
        return plain + [channel for crack in self._cracks for channel in self._of_crack(crack, field)]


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
    for face in plan.thin.faces:
        stack = face.stack
        height = face.side * (point[stack.normal] - stack.slabs[stack.conductors[0]][face.side > 0])
        if -SNAP * face.cell <= height < face.cell and stack.near(plan.mesh, point, 2):
            on_face = _OnFace(plan, face, point, max(height, 0))
            return {field: on_face.channels(field) for field in fields}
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
