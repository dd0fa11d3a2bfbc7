"""Turns solids. Quarter turns leave plain ones plain, and any others make them the parts of `Turned` freeforms."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from parfdtd.geometry.freeform.base import Freeform
from parfdtd.geometry.freeform.turned import Turned
from parfdtd.geometry.freeform.turned_textures import TurnedTexture
from parfdtd.geometry.solids import (
    CENTER,
    FREEFORM,
    LAYER,
    LEAST,
    LINEAR,
    LOWER,
    MOST,
    PART,
    PITCH,
    SENSE,
    SQUARE,
    UPPER,
    box_solid,
    is_flat,
)
from parfdtd.model.rotation import Pose

_LEAST_SHARE = 0.01  # even a foil cuts some of the cells in its box
_SPARE = 1e-6  # relative: more than the tolerance of a linear program


def box_of(solid: np.ndarray) -> np.ndarray:
    """As (axis, 2)."""
    return solid[LOWER:CENTER].reshape(2, 3).T


class Bodies(NamedTuple):
    """A scene's solids as plain ones, each in coordinates of its own: body = (position - origin) @ rotation."""

    solids: np.ndarray  # a freeform that is not `Turned` stays as it is
    origins: np.ndarray
    rotations: np.ndarray

    @classmethod
    def of(cls, solids: np.ndarray, freeforms: Sequence[Freeform]) -> "Bodies":
        bodies = cls(solids.copy(), np.zeros((len(solids), 3)), np.tile(np.eye(3), (len(solids), 1, 1)))
        for n in np.flatnonzero(solids[:, FREEFORM] >= 0):
            if isinstance(turned := freeforms[int(solids[n, FREEFORM])], Turned):
                bodies.solids[n] = turned.solids[int(solids[n, PART])]
                bodies.origins[n] = solids[n, CENTER : CENTER + 3]
                bodies.rotations[n] = solids[n, SENSE : SENSE + 3, None] * turned.rotation
        return bodies

    def vectors(self, chosen: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """One for all the chosen solids, or one for each, as (solid, axis) in their bodies."""
        count = vectors.shape[-1]
        return (vectors[..., None] * self.rotations[chosen, :count, :count]).sum(axis=1)

    def points(self, chosen: np.ndarray, points: np.ndarray) -> np.ndarray:
        """As `vectors`."""
        return self.vectors(chosen, points - self.origins[chosen, : points.shape[-1]])

    def placed(self, chosen: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Undoes `points`."""
        count = points.shape[-1]
        return (points[:, None] * self.rotations[chosen, :count, :count]).sum(axis=2) + self.origins[chosen, :count]


class _Prism(NamedTuple):
    """Where a turned solid is flat along one of the grid's axes."""

    axis: int  # in the body
    image: int  # in the grid
    ends: tuple[float, float]  # in the body


class Turner(NamedTuple):
    pose: Pose
    freeforms: list[Freeform]  # those that the solids refer to. It adds to them, and turns the textures in place
    region: np.ndarray  # (axis, 2): as far as an endless solid need go

    def rows(self, solids: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
        """One for each solid."""
        for (number, prisms, _), group in groupby(solids, self._kind):
            alike = np.array(list(group))
            if number >= 0:
                yield from self._texture(alike, number)
            elif self.pose.is_square:
                yield from map(self._square, alike)
            else:
                yield from self._oblique(alike, prisms)

    def _kind(self, solid: np.ndarray) -> tuple[int, list[_Prism], list[float]]:
        """What the parts of one freeform have in common."""
        images = [(axis, self.pose.image_of(axis)) for axis in range(3) if is_flat(solid[None], axis)[0]]
        prisms = [_Prism(axis, image[0], (solid[LOWER + axis], solid[UPPER + axis])) for axis, image in images if image]
        return int(solid[FREEFORM]), prisms, solid[LAYER:].tolist()

    def _square(self, solid: np.ndarray) -> np.ndarray:
        pose = self.pose
        row = box_solid(*pose.around(box_of(solid)).T)
        row[CENTER:] = solid[CENTER:]
        row[CENTER : CENTER + 3] = pose.place(solid[CENTER : CENTER + 3])
        row[SQUARE : SQUARE + 3] = abs(pose.matrix) @ solid[SQUARE : SQUARE + 3]
        row[LINEAR : LINEAR + 3] = pose.matrix @ solid[LINEAR : LINEAR + 3]
        return row

    def _oblique(self, solids: np.ndarray, prisms: Sequence[_Prism]) -> np.ndarray:
        """A prism is endless in the body, and ends with its row's box.

        So it reaches through an absorbing layer, or joins its images, as a plain solid does.
        """
        boxes = np.array([self._around(solid) for solid in solids])
        rows = np.tile(box_solid(boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)), (len(solids), 1))
        rows[:, CENTER : CENTER + 3] = self.pose.shift
        rows[:, LAYER:] = solids[:, LAYER:]
        rows[:, FREEFORM] = len(self.freeforms)
        rows[:, PART] = range(len(solids))
        for axis, image, _ in prisms:
            solids[:, [LOWER + axis, UPPER + axis]] = -np.inf, np.inf
            rows[:, [LEAST + image, MOST + image]] = 0
        turned = Turned(solids, self.pose.matrix)
        turned.share *= self._filled(solids, rows[0])
        self.freeforms.append(turned)
        return rows

    def _texture(self, solids: np.ndarray, number: int) -> np.ndarray:
        """Along an axis that stays along one of the grid's, the row's box ends it, as if it were not turned."""
        first = solids[0]
        origin = first[CENTER : CENTER + 3]
        body = box_of(first) - origin[:, None]
        rows = solids.copy()
        rows[:, LOWER:CENTER] = self._around(first).T.ravel()
        rows[:, CENTER : CENTER + 3] = self.pose.place(origin)
        rows[:, PITCH : PITCH + 3] = 0
        for axis in range(3):
            if image := self.pose.image_of(axis):
                body[axis] = -np.inf, np.inf
                rows[:, PITCH + image[0]] = first[PITCH + axis]
        box = Turned(box_solid(*body.T)[None], self.pose.matrix)
        self.freeforms[number] = TurnedTexture(self.freeforms[number], box)
        return rows

    def _filled(self, solids: np.ndarray, row: np.ndarray) -> float:
        """Roughly what share of a row's box the solids' own boxes take up."""
        oblique = np.count_nonzero(self.pose.matrix, axis=0) > 1
        own = np.subtract(solids[:, UPPER:CENTER], solids[:, LOWER:UPPER])[:, oblique]
        around = np.diff(box_of(row))[np.count_nonzero(self.pose.matrix, axis=1) > 1]
        if not (np.isfinite(own).all() and around.all()):
            return 1.0
        return float(np.clip(own.prod(axis=1).sum() / around.prod(), _LEAST_SHARE, 1))

    def _around(self, solid: np.ndarray) -> np.ndarray:
        """An (axis, 2) box around a turned solid: around its own box, or for a round one around its cylinder."""
        box = box_of(solid).copy()
        widths = np.where(solid[SQUARE : SQUARE + 3] == 1, box[:, 1] - box[:, 0], np.inf)
        across = (solid[LINEAR : LINEAR + 3] == 0) & np.isfinite(widths)
        reach = np.zeros(3)
        if across.sum() >= 2:
            box[across] = solid[CENTER : CENTER + 3][across, None]
            reach = widths[across].max() / 2 * np.linalg.norm(self.pose.matrix[:, across], axis=1)
        around = self.pose.around(box) + np.outer(reach, [-1, 1])
        slants = np.isinf(around) & (np.count_nonzero(self.pose.matrix, axis=1) > 1)[:, None]
        return self._shortened(around, slants, box_of(solid)) if slants.any() else around

    def _shortened(self, around: np.ndarray, slants: np.ndarray, body: np.ndarray) -> np.ndarray:
        """The box around as much of an endless `body` as lies in the region, on the sides where it `slants` away."""
        from scipy.optimize import linprog

        pose = self.pose
        limits = np.where(slants, self.region, around)
        sides = np.vstack([-pose.matrix, pose.matrix])
        room = ((limits - pose.shift[:, None]) * [-1, 1]).T.ravel()
        scale = abs(np.append(room, body)[np.isfinite(np.append(room, body))]).max(initial=0) or 1.0
        kept = np.isfinite(room)
        for axis, end in np.argwhere(slants) if np.isfinite(limits[slants]).any() else ():
            found = linprog(-sides[3 * end + axis], sides[kept], room[kept] / scale, bounds=body / scale)
            if found.success:
                reached = pose.shift[axis] + scale * (pose.matrix[axis] @ found.x + (2 * end - 1) * _SPARE)
                limits[axis, end] = np.clip(reached, *self.region[axis])
        return limits
