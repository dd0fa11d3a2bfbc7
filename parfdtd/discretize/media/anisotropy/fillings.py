"""What fills the cell around each site of a brick. Arrays are (x, y, z), with the brick's whole margin."""

from functools import cached_property

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.media.high_order.bricks import Brick
from parfdtd.discretize.media.high_order.sinc_filter import RADIUS, Window
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.geometry.solids import BACKGROUND, CONDUCTOR, LOWER, UPPER

_LEAST_FRACTION = 1e-7
_DIGITS = 12  # to which fractions are rounded, so that like sites are equal
_SMOOTHING = (0.25, 0.5, 0.25)


def _smoothed(values: np.ndarray, axes: list[int]) -> np.ndarray:
    from scipy.ndimage import correlate1d

    for axis in axes:
        values = correlate1d(values, _SMOOTHING, axis, mode="nearest")
    return values


class Fillings:
    def __init__(self, brick: Brick, half: Half) -> None:
        self._brick = brick
        self._half = half
        media, is_centre = brick.media, half is Half.H
        pairs = zip(media.mesh.lines, brick.indices(brick.margin), strict=True)
        self._ends = [line.cell(line.fold(own, is_centre)[0], is_centre) for line, own in pairs]
        self._raster = raster = Raster(media.thin.scene, self._ends)
        self._axes = [axis for axis, varies in enumerate(brick.varies) if varies]

        self.materials = np.union1d(media.thin.scene.filling[brick.near], [BACKGROUND, CONDUCTOR])
        mixed, shares, self._squares = raster.mixtures()
        whole = raster.filling[raster.solid].ravel()
        fractions = 1.0 * (whole[:, None] == self.materials)
        fractions[raster.cut] = 0
        places = np.searchsorted(self.materials, np.where(shares > 0, mixed, BACKGROUND))
        np.add.at(fractions, (raster.cut[:, None], places), shares * (shares > _LEAST_FRACTION))
        self.holds_metal = (fractions[:, CONDUCTOR] > 0).reshape(raster.shape) | self._foils()
        fractions[:, CONDUCTOR] = 0
        fractions[:, BACKGROUND] += ~fractions.any(axis=1)
        fractions /= fractions.sum(axis=1, keepdims=True)
        self.fractions = fractions.round(_DIGITS).reshape(*raster.shape, -1)  # of the open part, by material

    def _foils(self) -> np.ndarray:
        """Where there may be metal that is too thin for the rays to find."""
        scene, raster = self._brick.media.thin.scene, self._raster
        found = np.zeros(raster.shape, bool)
        for solid in scene.solids[[n for n in self._brick.near if scene.filling[n] == CONDUCTOR]]:
            meets = [(low <= solid[UPPER + a]) & (high >= solid[LOWER + a]) for a, (low, high) in enumerate(self._ends)]
            found[np.ix_(*meets)] = True
        may_hold = np.zeros(raster.shape, bool)
        may_hold.flat[raster.cut] = raster.may_hold(CONDUCTOR)
        return found & may_hold

    @cached_property
    def band_limited(self) -> np.ndarray:
        """The fractions under the sinc, above order 2. A conductor counts as more of what the site's own cell holds."""
        brick = self._brick
        if brick.media.mesh.reach == 1 or not self._axes or (window := Window(brick)).is_uniform:
            return self.fractions
        numbers = np.arange(len(brick.media.materials))
        profiles = [window.profiles(1.0 * (numbers == material)) for material in self.materials]
        inner = window.averages(profiles, (self._half is Half.H,) * 3, brick.margin - RADIUS - 1, is_sinc=True)
        fractions = self.fractions.copy()
        brick.cropped(fractions, RADIUS + 1)[...] = np.stack(inner, axis=-1)
        fractions += fractions[..., [CONDUCTOR]] * self.fractions
        fractions[..., CONDUCTOR] = 0
        return fractions.round(_DIGITS)

    def _chief_directions(self, chosen: np.ndarray) -> np.ndarray:
        """Of the fractions' structure tensor, at some flat places. It does not vanish within a thin layer."""
        slopes = {}
        for axis in self._axes:
            widths = np.diff(self._ends[axis], axis=0).reshape([-1 if a == axis else 1 for a in range(4)])
            others = [other for other in self._axes if other != axis]
            slopes[axis] = _smoothed(np.gradient(self.fractions, axis=axis), others) / widths
        tensors = np.zeros((len(chosen), 3, 3))
        passes = RADIUS if self._brick.media.mesh.reach > 1 else 1
        for row, first in slopes.items():
            for column in (column for column in slopes if column <= row):
                entries = _smoothed((first * slopes[column]).sum(axis=-1), self._axes * passes)
                tensors[:, row, column] = entries.ravel()[chosen]
        return np.asarray(np.linalg.eigh(tensors)[1][..., -1])

    def normals(self, wanted: np.ndarray) -> np.ndarray:
        """As (x, y, z, 3). They are along x in uniform media, and where they are not wanted."""
        normals = np.zeros((wanted.size, 3))
        normals[:, 0] = 1
        chosen = np.flatnonzero(wanted & (np.count_nonzero(self.band_limited, axis=-1) > 1))
        if len(self._axes) == 1:
            normals[chosen] = np.eye(3)[self._axes]
        elif len(chosen):
            normals[chosen] = self._chief_directions(chosen)
            # Rays measure a cut cell's normal better, but only its squares.
            is_measured = np.isin(self._raster.cut, chosen) & self._squares.any(axis=1)
            cut = self._raster.cut[is_measured]
            normals[cut] = np.copysign(np.sqrt(self._squares[is_measured]), normals[cut])
            normals *= np.sign(np.take_along_axis(normals, abs(normals).argmax(axis=1)[:, None], axis=1))
        return normals.round(_DIGITS).reshape(*wanted.shape, 3) + 0.0
