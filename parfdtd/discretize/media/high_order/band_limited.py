"""Band-limited media: Kottke's whole tensor, from averages under a windowed sinc.

With <> that average and n the interface's normal, the inverse permittivity is

    1 / <permittivity> + (<1 / permittivity> - 1 / <permittivity>) n n

and likewise for the permeability. It is made of the real parts at the tuning frequency, and enters in two ways that are
passive whatever the loss and the poles:

- Each value's box-averaged response is scaled by a positive factor, which takes it to the tensor's diagonal.
- The other entries are lossless couplings at sites: the nodes for E, and the cells' centres for H.

The sinc's ripples would take a high contrast below what the time step allows. So it gives way to the box as the
contrast grows, and the whole correction fades as the loss does. What is left is limited value by value, so that the
operator stays positive and within the CFL limit.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half, other_axes
from parfdtd.discretize.media.contrasts import static_constant
from parfdtd.discretize.media.high_order import normals
from parfdtd.discretize.media.high_order.bricks import Brick
from parfdtd.discretize.media.high_order.sinc_filter import RADIUS, Staggering, Window, worst_overshoot
from parfdtd.discretize.media.media_plan import MediaPlan
from parfdtd.geometry.solids import CONDUCTOR
from parfdtd.stencils import interpolation_weights

_SITE_REACH = 2  # a site couples so many values to each side
MARGIN = _SITE_REACH + normals.REACH
_MOST_LOSS_TANGENT = 0.5  # at which the correction has faded out
_NEGLIGIBLE = 3e-4  # of a value's inverse permittivity


class Correction(NamedTuple):
    """For one brick, and for E or H."""

    factors: dict[Component, np.ndarray]  # of the gains, at its `indices()`
    stand_ins: dict[Component, np.ndarray]  # whether each value takes those of `conduction`, if the scene has any
    sites: np.ndarray  # (n, 3) places among those
    matrices: np.ndarray  # (n, 3): the entries yz, zx and xy, relative to vacuum's gain


def loss_fades(constants: np.ndarray) -> np.ndarray:
    """How much of the correction suits each complex permittivity: none for a lossy medium or a plasma."""
    tangents = abs(constants.imag) / np.maximum(constants.real, 1)
    return np.maximum(0, 1 - (tangents / _MOST_LOSS_TANGENT) ** 2) * (constants.real > 1 - worst_overshoot())


def sinc_share(lowest: np.ndarray, highest: np.ndarray, cap: float) -> np.ndarray:
    """As much of the sinc as keeps the ripples of a step between two permittivities within a cap on the gain."""
    ripple = worst_overshoot() * np.maximum(highest - lowest, _NEGLIGIBLE)
    return np.clip((lowest - 1 / cap) / ripple, 0, 1)


class BandLimiter:
    """For E or for H."""

    def __init__(self, media: MediaPlan, half: Half) -> None:
        self.media = replace(media, axis_order=(0, 1, 2))
        self.half = half
        self.fields = [field for field in media.fields if field.half is half]
        self.fades = loss_fades(media.constants[half])
        self.values = np.where(self.fades > 0, media.constants[half].real, 1.0)
        self.static = np.array([static_constant(material, half) for material in media.materials])
        self.fast = media.averagers[half].fast
        self.is_open = np.arange(len(self.values)) != CONDUCTOR
        self.seen = np.array([media.seen_along(axis) for axis in range(3)])

        self.is_needed = media.mesh.reach > 1 and self._differ(media.thin.scene.filling)
        self.couples = self.is_needed and media.mesh.dimensions > 1 and len(self.fields) > 1
        self.cap = media.mesh.headroom
        self.stand_ins = media.surface_stand_ins if self.couples and half is Half.E else None

    def _differ(self, materials: np.ndarray) -> bool:
        return bool(np.ptp(self.values[self.seen[:, np.setdiff1d(materials, [CONDUCTOR])]], axis=1).any())

    def correction(self, brick: Brick) -> Correction | None:
        """None where there is no interface. Among anisotropic materials, each field has its own diagonal."""
        materials = self.media.thin.scene.filling[np.append(brick.near, -1)]
        if not any(brick.varies) or not self._differ(materials):
            return None
        window = Window(brick)
        if window.is_uniform:
            return None
        whole = _Interfaces(self, brick, window, np.arange(len(self.values)))
        if (self.seen[:, materials] == materials).all():
            return whole.correction(dict.fromkeys(self.fields, whole))
        return whole.correction({own: _Interfaces(self, brick, window, self.seen[own.axis]) for own in self.fields})


class _Interfaces:
    """One brick's. Arrays have a margin of `_SITE_REACH`, unless they are over the window's cells."""

    def __init__(self, limiter: BandLimiter, brick: Brick, window: Window, seen: np.ndarray) -> None:
        """`seen` is the material that stands for each."""
        self._seen = seen
        self._limiter = limiter
        self._brick = brick
        self._window = window
        self._lines = limiter.media.mesh.lines
        self._stand_ins: dict[Component, np.ndarray] = {}
        is_open = 1.0 * limiter.is_open
        values = limiter.values[seen]
        self._profiles = [window.profiles(is_open * values), window.profiles(is_open / values)]
        self._opening = window.profiles(is_open) if CONDUCTOR in limiter.media.thin.scene.filling[brick.near] else None

    def _around(self, values: np.ndarray, pick: np.ufunc, place: Staggering) -> np.ndarray:
        """From the window's cells, the least or the greatest of those within the sinc of each value."""
        for axis in self._window.axes:
            moved = np.moveaxis(values, axis, 0)
            unused = normals.REACH - RADIUS
            moved = moved[unused : len(moved) - unused - 1 + place[axis]]
            covered, width = 1, 2 * RADIUS + place[axis]
            while covered < width:  # each turn doubles the cells that a value has seen
                shift = min(covered, width - covered)
                moved = pick(moved[:-shift], moved[shift:])
                covered += shift
            values = np.moveaxis(moved, 0, axis)
        return values

    @cached_property
    def _levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the open part of each of the window's cells, and whether it has one."""
        opening = self._opening.means if self._opening else np.ones(self._profiles[0].means.shape)
        is_open = opening > _NEGLIGIBLE
        return self._profiles[0].means / np.where(is_open, opening, 1), is_open

    @cached_property
    def _normals(self) -> normals.Normals:
        levels, is_open = self._levels
        sizes = [line.width(own, True) for line, own in zip(self._lines, self._brick.indices(MARGIN), strict=True)]
        is_whole = self._opening.means > 1 - _NEGLIGIBLE if self._opening else True
        variances = {axis: own * is_whole for axis, own in self._profiles[0].variances.items()}
        return normals.Normals(levels.round(12), is_open, variances, sizes)

    def _sinc_shares(self, place: Staggering) -> np.ndarray:
        levels, is_open = self._levels
        lowest = self._around(np.where(is_open, levels, np.inf), np.minimum, place)
        highest = self._around(np.where(is_open, levels, 0), np.maximum, place)
        return sinc_share(lowest, highest, self._limiter.cap)

    @cached_property
    def _least_fades(self) -> np.ndarray:
        return self._window.extreme(self._limiter.fades[self._seen], np.minimum)

    def _fades(self, place: Staggering) -> np.ndarray | float:
        fades = self._limiter.fades[self._seen][self._limiter.media.thin.scene.filling[np.append(self._brick.near, -1)]]
        if not np.ptp(fades):
            return float(fades[0])
        return self._around(self._least_fades, np.minimum, place)

    def _averages(self, place: Staggering) -> tuple[np.ndarray, np.ndarray]:
        """The inverse permittivity along the interfaces, and across them."""
        window, shares = self._window, self._sinc_shares(place)
        profiles = [*self._profiles, self._opening] if self._opening else self._profiles
        means = window.averages(profiles, place, _SITE_REACH, is_sinc=True)
        if self._opening or shares.min() < 1:
            boxes = window.averages(profiles, place, _SITE_REACH, is_sinc=False)
            if self._opening:  # a conductor counts as more of what the value's own cell holds
                is_open = boxes[2] > _NEGLIGIBLE
                boxes = [np.where(is_open, box / np.maximum(boxes[2], _NEGLIGIBLE), 1) for box in boxes[:2]]
                means = [mean + (1 - means[2]) * box for mean, box in zip(means, boxes, strict=False)]
            means = [box + shares * (mean - box) for mean, box in zip(means, boxes, strict=True)]
        least = 1 / (2 * self._limiter.cap)  # only at corners, where the cap then takes over
        return 1 / np.maximum(means[0], least), np.maximum(means[1], least / self._limiter.values.max())

    def _diagonal(self, field: Component) -> tuple[np.ndarray, np.ndarray]:
        """The factors, and how large a coupling each value can take and stay positive and within the cap."""
        limiter, media = self._limiter, self._limiter.media
        place = tuple(field.is_staggered(axis) for axis in range(3))
        indices = self._brick.indices(_SITE_REACH)
        folded = [line.fold(indices[axis], place[axis])[0] for axis, line in enumerate(self._lines)]
        cells = media.cells(field, folded)
        box = cells.inverse(limiter.values)
        fast = cells.inverse(limiter.fast)

        along, across = self._averages(place)
        wanted = along + (across - along) * self._normals.product(field.axis, field.axis, place)

        # Thin models and cells that a conductor cuts have their own coefficients, and their own bounds.
        is_free = np.ones(box.shape, bool)
        if layers := media.thin_layers(field, folded):
            is_free.flat[layers.cells] = False
        if (in_films := media.sheets.touched(field, indices)) is not None:
            is_free &= ~in_films
        if media.wires and field.is_electric:
            is_free &= np.asarray(media.wire_factors(field, folded)) == 1
        cap: np.ndarray | float = limiter.cap
        if conformal := media.conformal(indices):
            is_free &= np.asarray(conformal.cell_factors(field)) == 1
            cap = np.asarray(conformal.greatest_gains(field))  # less beside a small face
        factors = np.minimum(1 + self._fades(place) * (wanted / box - 1), np.maximum(1, cap / fast))
        factors = np.where(is_free & (abs(factors - 1) > _NEGLIGIBLE), factors, 1)
        if not limiter.couples:
            return factors, np.zeros(0)
        static = cells.inverse(limiter.static)
        if limiter.stand_ins is not None:
            slants = (abs(self._normals.product(field.axis, other, place)) for other in other_axes(field.axis))
            is_oblique = np.maximum(*slants) > _NEGLIGIBLE
            static = np.where(is_oblique, cells.inverse(limiter.static[limiter.stand_ins]), static)
            self._stand_ins[field] = self._brick.cropped(is_oblique, _SITE_REACH)
        room = np.minimum(factors * static, cap - factors * fast)
        return factors, np.where(is_free, np.maximum(room, 0), 0)

    def _site_room(self, room: np.ndarray, axis: int) -> np.ndarray:
        """The most that the sizes in one row of a site's matrix may add up to, at the brick's own indices.

        Each value shares its room among its sites by the sizes of their weights. Cauchy and Schwarz do the rest.
        """
        if axis not in self._window.axes:
            return self._brick.cropped(room, _SITE_REACH)
        near, far = np.abs(interpolation_weights(_SITE_REACH))
        moved = np.moveaxis(self._brick.cropped(room, _SITE_REACH, other_axes(axis)), axis, 0)
        count = len(moved) - 2 * _SITE_REACH
        lowest = int(self._limiter.half is Half.H)  # a cell's centre lies above the nodes of its own index
        with np.errstate(divide="ignore"):
            load = sum(weight / moved[n : n + count] for n, weight in enumerate((far, near, near, far), lowest))
        return np.moveaxis(1 / (2 * (near + far) * load), 0, axis)

    def _barred(self, axis: int) -> np.ndarray:
        """The brick's sites that take no coupling with the component along an axis, shaped to broadcast.

        It is symmetric only where the cells are even, and it would upset a CPML or a wall across that axis.
        """
        line, sites = self._lines[axis], self._brick.indices()[axis]
        is_centre = self._limiter.half is Half.H
        values = sites[:, None] + np.arange(-_SITE_REACH, _SITE_REACH) + is_centre
        uneven = abs(line.metric(values, not is_centre) / line.metric(sites, is_centre)[:, None] - 1).max(axis=1) > 1e-6
        places = sites + is_centre / 2
        outside = (places <= line.layers[0]) | (places >= line.cells - line.layers[1])
        return (uneven | (outside & (not line.periodic))).reshape([-1 if other == axis else 1 for other in range(3)])

    def _entries(self) -> Iterator[np.ndarray]:
        """The tensor's yz, zx and xy at the brick's own sites."""
        place = (self._limiter.half is Half.H,) * 3
        along, across = self._averages(place)
        anisotropy = self._fades(place) * (across - along)
        for pair in map(other_axes, range(3)):
            entries = anisotropy * self._normals.product(*pair, place)
            entries = self._brick.cropped(entries, _SITE_REACH)
            if set(pair) <= set(self._window.axes):
                entries = np.where(self._barred(pair[0]) | self._barred(pair[1]), 0, entries)
            yield entries

    def correction(self, by_field: "dict[Component, _Interfaces]") -> Correction:
        diagonals = {field: own._diagonal(field) for field, own in by_field.items()}
        self._stand_ins = {field: own._stand_ins[field] for field, own in by_field.items() if own._stand_ins}
        factors = {field: self._brick.cropped(own, _SITE_REACH) for field, (own, _) in diagonals.items()}
        if not self._limiter.couples or len(self._window.axes) < 2:
            return Correction(factors, self._stand_ins, np.zeros((0, 3), int), np.zeros((0, 3)))

        entries = np.array(list(self._entries()))
        scale = np.ones(entries.shape[1:])
        for field, (_, room) in diagonals.items():
            row = abs(entries[list(other_axes(field.axis))]).sum(axis=0)
            most = self._site_room(room, field.axis) / np.maximum(row, _NEGLIGIBLE)
            scale = np.minimum(scale, np.where(row > 0, most, 1))  # E along a rod has no coupling, and needs no room
        entries *= scale
        kept = abs(entries).max(axis=0) > _NEGLIGIBLE
        return Correction(factors, self._stand_ins, np.argwhere(kept), entries[:, kept].T)
