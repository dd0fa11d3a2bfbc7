"""Voxels, reliefs and mixtures that are turned. The *body* coordinates are the texture's own, as in `turned`."""

from collections.abc import Sequence

import numpy as np

from parfdtd.geometry.freeform.base import AXIS, CEILING, FLOOR, ONE, SIGN, TWO, Freeform, Tracing, View
from parfdtd.geometry.freeform.mixtures import Mottle
from parfdtd.geometry.freeform.oblique_textures import ObliqueTextureView
from parfdtd.geometry.freeform.oblique_voxels import ObliqueVoxelView
from parfdtd.geometry.freeform.relief import Relief
from parfdtd.geometry.freeform.turned import Turned
from parfdtd.geometry.freeform.voxels import Labels

_BYTES_PER_VOXEL = 2


class TurnedTexture(Freeform):
    """A `texture` within a turned `box`, which is endless along any axis that lies along one of the grid's."""

    def __init__(self, texture: Freeform, box: Turned) -> None:
        self.texture = texture
        self.box = box
        self.share = texture.share
        self.endless = texture.endless
        self.place = texture.place
        cosines = abs(box.rotation)
        stays = np.count_nonzero(cosines, axis=1) == 1  # each of the grid's axes, along one of the body's
        self.drawn_out = (stays | (not texture.endless)).tolist()
        with np.errstate(divide="ignore"):
            self.scales = (texture.scales / cosines).min(axis=1).tolist()
        self.periods = np.where(stays, cosines @ texture.periods, 0).tolist()
        self._is_square = stays.all()
        self._voxels: np.ndarray | None = None

    def view(self, ends: Sequence[np.ndarray], column_axis: int) -> View:
        if self._is_square:
            return _SquareView(self.texture, self.box.rotation, ends, column_axis)
        if isinstance(self.texture, Relief | Mottle):
            return ObliqueTextureView(self.texture, self.box, ends)
        assert isinstance(self.texture, Labels)
        if self._voxels is None:
            self._voxels = self.texture.read([np.arange(count) for count in self.texture.counts])
        return ObliqueVoxelView(self._voxels, self.texture.size, self.box, ends)

    def keep_only(self, axis: int, spans: Sequence[np.ndarray]) -> None:
        if not len(spans):
            self._voxels = None

    def memory(self) -> float:
        """Oblique voxels are read whole, since a plane of cells crosses most of their planes."""
        is_read_whole = isinstance(self.texture, Labels) and not self._is_square
        return _BYTES_PER_VOXEL * float(np.prod(getattr(self.texture, "counts", 0))) * is_read_whole


class _SquareView:
    """After quarter turns: the texture's own view, with the axes renamed and reversed."""

    def __init__(self, texture: Freeform, rotation: np.ndarray, ends: Sequence[np.ndarray], column_axis: int) -> None:
        self._images = abs(rotation).argmax(axis=0)  # the grid's axis for each of the body's
        self._sources = np.argsort(self._images)
        self._senses = rotation.sum(axis=0)
        own = [np.sort(sense * ends[image], axis=0) for image, sense in zip(self._images, self._senses, strict=True)]
        self._view = texture.view(own, int(self._sources[column_axis]))
        self.parts = self._view.parts.transpose(self._sources)
        self.cut = self._view.cut.transpose(self._sources)

    def trace(self, work: Tracing) -> int:
        rays = work.rays[: work.spans[:, 1].max()].copy()
        rays[:, AXIS] = self._sources[rays[:, AXIS].astype(int)]
        if (self._images[1] - self._images[0]) % 3 != 1:  # the axes are no longer in cyclic order
            rays[:, [ONE, TWO]] = rays[:, [TWO, ONE]]
        frame = work.frame.take(self._images, axis=1)
        frame[SIGN] *= self._senses
        frame[[FLOOR, CEILING]] = np.sort(frame[[FLOOR, CEILING]] * self._senses, axis=0)
        return self._view.trace(work._replace(cells=work.cells.take(self._images, axis=1), rays=rays, frame=frame))
