"""The field at a point in or beside a thin layer, rebuilt from what the grid holds around it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from parfdtd.constants import C0, ETA0
from parfdtd.discretize.grid.interpolation import stencil
from parfdtd.discretize.grid.stacks import Stack
from parfdtd.discretize.media.thin.coatings import Face
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.engine.layout import is_staggered
from parfdtd.model.grid import SNAP
from parfdtd.model.thin import Crack

Transfer = Callable[[np.ndarray], Any]
_CRACK_REACH = 3  # cells


class Channel(NamedTuple):
    """A weighted sum of one field's cells, in SI, and what it is multiplied by at each frequency."""

    field: int
    cells: np.ndarray  # (m, 3)
    weights: np.ndarray
    transfer: Transfer | None


def _channel(field: int, stencils: Sequence[tuple[np.ndarray, np.ndarray]], transfer: Transfer | None) -> Channel:
    indices, weights = zip(*stencils, *[(np.zeros(1, int), np.ones(1))] * (3 - len(stencils)), strict=True)
    cells = np.stack(np.meshgrid(*indices, indexing="ij"), axis=-1).reshape(-1, 3)
    return Channel(field, cells, np.einsum("x,y,z->xyz", *weights).ravel(), transfer)


def _cracks_near(plan: Plan, stack: Stack, point: np.ndarray) -> list[Crack]:
    lines = zip(plan.mesh.lines, point, strict=True)
    reach = _CRACK_REACH * np.array([line.width_at(p[None]).item() for line, p in lines])
    periods = np.array([np.ptp(line.nodes) if line.periodic else 0 for line in plan.mesh.lines])
    turns = [np.round((point - crack.center) / np.where(periods, periods, np.inf)) for crack in stack.cracks]
    cracks = [
        crack.model_copy(update={"center": tuple(crack.center + turn * periods)})
        for crack, turn in zip(stack.cracks, turns, strict=True)
    ]
    gaps = [np.max((stack.crack_extent(crack) - point[:, None]) * [1, -1], axis=1) - reach for crack in cracks]
    return [crack for crack, gap in zip(cracks, gaps, strict=True) if np.delete(gap, stack.normal).max() < 0]


class _Profile(NamedTuple):
    """At a height, for a unit of the field at the conductor, as at normal incidence."""

    e: Any  # tangential E, from tangential H times the impedance of free space
    h: Any  # tangential H; also normal D
    n: Any  # tangential E, from the gradient of normal D
    eps: Any
    mu: Any


def _profile(face: Face, height: float, frequency: np.ndarray) -> _Profile:
    k, e, h, n = 2 * np.pi * frequency / C0, 0j, 1 + 0j * frequency, 0j
    media = [*face.media(frequency), (1 + 0j, 1 + 0j)]
    for (eps, mu), depth in zip(media, np.diff(np.minimum([*face.heights, np.inf], height)), strict=True):
        phase = k * depth * np.sqrt(eps * mu)
        sine, before = 1j * k * depth * np.sinc(phase / np.pi), h
        e, h = e * np.cos(phase) + h * mu * sine, h * np.cos(phase) + e * eps * sine
        n = n + (before + h) / 2 * depth / eps
    return _Profile(e, h, n, *media[int(np.searchsorted(face.heights, height + SNAP * face.cell)) - 1])


class _OnFace:
    def __init__(self, plan: Plan, face: Face, point: np.ndarray, height: float) -> None:
        self._plan, self._face, self._point, self._height = plan, face, point, height
        self._normal, self._cracks = face.stack.normal, _cracks_near(plan, face.stack, point)

    def _lateral(self, field: int, axis: int, position: float, slope: bool) -> tuple[np.ndarray, np.ndarray]:
        """A polynomial through the nearest cells that are wholly coated. Near a crack, a smoother fit to more."""
        line, staggered = self._plan.mesh.lines[axis], is_staggered(field, axis)
        index = line.index_below(np.array([position]), staggered) + np.arange(-6, 8)
        (low, high), ends = self._face.stack.extent[axis], line.cell(index, staggered)
        slack = 1e-3 * line.finest
        coated = (ends[0] >= low - slack) & (ends[1] <= high + slack)
        index = index[coated] if coated.any() else index[6:8]
        offsets = (line.position(index, staggered) - position) / line.finest
        smooth = field < 3 and any(crack.axis != axis for crack in self._cracks)
        count = min(len(index), 6 if smooth else 4)
        degree = min(count - 1, 2 if smooth or abs(offsets).min() > 0.5 + SNAP else 3)
        weights = np.zeros(len(index))
        for side in -1, 1:  # of two cells that are as near, each fit takes one
            nearest = np.lexsort((side * offsets, np.round(abs(offsets), 6)))[:count]
            fit = np.linalg.pinv(np.vander(offsets[nearest], degree + 1, increasing=True))
            weights[nearest] += (fit[0] if not slope else fit[1] / line.finest if degree else 0) / 2
        used = np.round(abs(offsets), 6) <= np.round(abs(offsets[nearest[-1]]), 6)
        weights = weights[used]
        folded, signs = line.fold(index[used], staggered)
        return np.minimum(folded, line.size - 1), weights * signs

    def _read(self, field: int, point: np.ndarray, transfer: Transfer, slope_along: int | None = None) -> list[Channel]:
        """The first cell's or node's field, over a point. None if the model lacks the field or the axis."""
        lines, staggered = self._plan.mesh.lines, is_staggered(field, self._normal)
        if field not in self._plan.fields or (slope_along or 0) >= len(lines):
            return []
        stencils = [
            lines[axis].fold(np.array([self._face.index(staggered)]), staggered)
            if axis == self._normal
            else self._lateral(field, axis, point[axis], axis == slope_along)
            for axis in range(len(lines))
        ]
        channel = _channel(field, stencils, transfer)
        if field == self._normal and self._cracks:
            channel = channel._replace(weights=channel.weights * self._as_if_uncracked(channel.cells))
        return [channel]

    def _as_if_uncracked(self, cells: np.ndarray) -> np.ndarray:
        """What turns the normal E of each cell into that of an uncracked one with the same D."""
        plan, face, frequency = self._plan, self._face, self._plan.model.typical_frequency
        indices, places = zip(*(np.unique(along, return_inverse=True) for along in cells.T), strict=True)
        values = np.array([m.complex_permittivity(frequency) if m else 1 for m in plan.thin.scene.materials], complex)
        own = plan.media.cells(self._normal, indices[: plan.mesh.dimensions]).inverse(values)
        plain = 1 + face.shares(self._normal, face.heights) @ np.array([1 / e - 1 for e, _ in face.media(frequency)])
        return (plain / own[tuple(places[axis] for axis in plan.order)]).real

    def _at_conductor(self, frequency: np.ndarray) -> tuple[Any, Any]:
        """Tangential H at the conductor over the first cell's, and normal D there over the first cell's E."""
        face, half = self._face, np.pi * frequency / C0 * self._face.cell
        top, permittivities = _profile(face, face.cell, frequency), np.array([eps for eps, _ in face.media(frequency)])
        excess = face.shares((self._normal + 1) % 3, face.heights) @ (permittivities - 1)
        h = top.h * np.cos(half) - 1j * top.e * (np.sin(half) + 2 * half * excess)
        return 1 / h, 1 / (h * (1 + face.shares(self._normal, face.heights) @ (1 / permittivities - 1)))

    def _causes(self, axis: int, point: np.ndarray, gains: Callable[[np.ndarray], Sequence[Any]]) -> list[Channel]:
        """The three causes of `crack_field` for E along a tangential axis, each with its gain."""
        normal, side = self._normal, self._face.side
        turn = -side * ETA0 * (1 if axis == (normal + 1) % 3 else -1)
        return [
            *self._read(6 - normal - axis, point, lambda f: turn * gains(f)[0] * self._at_conductor(f)[0]),
            *self._read(normal, point, lambda f: side * gains(f)[1] * self._at_conductor(f)[1]),
            *self._read(normal, point, lambda f: side * gains(f)[2] * self._at_conductor(f)[1], axis),
        ]

    def _of_crack(self, crack: Crack, field: int) -> list[Channel]:
        face, across = self._face, 3 - self._normal - crack.axis
        if field not in (across, self._normal):
            return []
        middle, offset, fade = self._point.copy(), self._point[across] - crack.center[across], 1.0
        middle[across] = crack.center[across]
        if crack.length and crack.axis < len(middle):
            # The charges on its walls end with it, as a line of dipoles does.
            ends = np.array([-0.5, 0.5]) * crack.length + crack.center[crack.axis] - middle[crack.axis]
            distance = (
                np.hypot(max(0, abs(offset) - crack.width / 2), self._height - face.heights[-1]) + crack.width / 2
            )
            fade = np.ptp(np.sin(np.arctan(ends / distance))) / 2

        def gains(frequency: np.ndarray) -> Sequence[Any]:
            change = np.array(
                [face.crack_field(crack, f).at(offset, self._height)[:, int(field != across)] for f in frequency]
            )
            top, rise = _profile(face, face.heights[-1], frequency), np.diff(face.heights)
            slope = top.e / (rise @ np.array([mu for _, mu in face.media(frequency)]))
            return change.T * [slope, (1 + top.h) / 2, (1 + top.h) / 2] * fade * (1 if field == across else face.side)

        return self._causes(across, middle, gains)

    def channels(self, field: int) -> list[Channel]:
        face, point = self._face, self._point

        def here(frequency: np.ndarray) -> _Profile:
            return _profile(face, self._height, frequency)

        if field == 3 + self._normal:
            return self._read(field, point, lambda f: here(f).e / here(f).mu / _profile(face, face.cell, f).e)
        if field >= 3:
            return self._read(field, point, lambda f: here(f).h * self._at_conductor(f)[0])
        if field == self._normal:
            plain = self._read(field, point, lambda f: here(f).h / here(f).eps * self._at_conductor(f)[1])
        else:
            plain = self._causes(field, point, lambda f: (here(f).e, 0, here(f).n))
        return plain + [channel for crack in self._cracks for channel in self._of_crack(crack, field)]


def _across_layers(plan: Plan, point: np.ndarray, field: int, nearest: bool) -> list[Channel]:
    """A field normal to unresolved layers: D or B is smooth, and the point's own material divides it."""
    lines, axis = plan.mesh.lines, field % 3
    found = [stencil(line, point[a : a + 1], is_staggered(field, a)) for a, line in enumerate(lines)]
    stencils = [(along.indices[0, 1:3], along.linear[0, 1:3]) for along in found]
    if nearest:
        stencils[axis] = stencils[axis][0][[abs(stencils[axis][1]).argmax()]], np.ones(1)
    hair = SNAP * np.array([line.finest for line in lines])
    spot = Raster(plan.scene, list(np.transpose([point + hair, point + 2 * hair])[:, :, None]))
    own, key = spot.filling[spot.topmost].item(), "complex_permeability" if field >= 3 else "complex_permittivity"
    channels = []
    for index, weight in zip(*stencils[axis], strict=True):
        home = [np.array([index if a == axis else i[abs(w).argmax()]]) for a, (i, w) in enumerate(stencils)]
        mixed = plan.media.cells(field, home)

        def transfer(frequency: np.ndarray, cells: Any = mixed) -> np.ndarray:
            values = np.array(
                [getattr(m, key)(frequency) if m else 1 + 0 * frequency for m in plan.thin.scene.materials]
            )
            ratios = np.array([1 / (cells.inverse(column).item() * column[own]) for column in values.T])
            return ratios if len(cells.cut) and cells.across.all() else np.ones(len(frequency))

        channels.append(
            _channel(field, [*stencils[:axis], (index[None], weight[None]), *stencils[axis + 1 :]], transfer)
        )
    return channels


def local_channels(plan: Plan, point: np.ndarray, fields: Sequence[int]) -> dict[int, list[Channel]]:
    """For those of the fields that need more than interpolation at this point."""
    for face in plan.thin.faces:
        stack = face.stack
        height = face.side * (point[stack.normal] - stack.slabs[stack.conductors[0]][face.side > 0])
        if -SNAP * face.cell <= height < face.cell and stack.near(plan.mesh, point, 2):
            on_face = _OnFace(plan, face, point, max(height, 0))
            return {field: on_face.channels(field) for field in fields}
    for stack in (stack for stack in plan.thin.sheets_over(point) if stack.near(plan.mesh, point, 1.5)):
        return {field: _across_layers(plan, point, field, False) for field in fields if field % 3 == stack.normal}
    for stack in (stack for stack in plan.thin.resolved if stack.near(plan.mesh, point, 0)):
        for across in {3 - stack.normal - crack.axis for crack in _cracks_near(plan, stack, point)} & set(fields):
            return {across: _across_layers(plan, point, across, True)}
    return {}
