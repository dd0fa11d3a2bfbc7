"""Turns plain solids. Quarter turns give plain solids again, and any others the rows of `Turned` freeforms."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from parfdtd.geometry.freeform.base import Freeform
from parfdtd.geometry.freeform.turned import Turned
from parfdtd.geometry.solids import (
    CENTER,
    FREEFORM,
    LAYER,
    LEAST,
    LINEAR,
    LOWER,
    MOST,
    PART,
    SQUARE,
    UPPER,
    box_solid,
    is_flat,
)
from parfdtd.model.rotation import Pose


def box_of(solid: np.ndarray) -> np.ndarray:
    """As (axis, 2)."""
    return solid[LOWER:CENTER].reshape(2, 3).T


def turned_square(solid: np.ndarray, pose: Pose) -> np.ndarray:
    """For a pose that `is_square`."""
    result = box_solid(*pose.around(box_of(solid)).T)
    result[CENTER:] = solid[CENTER:]
    result[CENTER : CENTER + 3] = pose.place(solid[CENTER : CENTER + 3])
    result[SQUARE : SQUARE + 3] = abs(pose.matrix) @ solid[SQUARE : SQUARE + 3]
    result[LINEAR : LINEAR + 3] = pose.matrix @ solid[LINEAR : LINEAR + 3]
    return result


def turned_obliquely(solids: Sequence[np.ndarray], pose: Pose, freeforms: list[Freeform]) -> Iterator[np.ndarray]:
    """A row for each solid. The freeforms that they refer to are added to the list.

    A solid that is still flat along one of the grid's axes is endless there in the body, and ends with its row's box.
    So it reaches through an absorbing layer, or joins its images, as a plain one does.
    """
    for (prism, labels), group in groupby(solids, lambda solid: (_prism(solid, pose), solid[LAYER:].tolist())):
        body = np.array(list(group))
        boxes = np.array([_around(solid, pose) for solid in body])
        row = box_solid(boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0))
        row[CENTER : CENTER + 3] = pose.shift
        row[LAYER:] = labels
        for axis, image, _, _ in prism:
            body[:, LOWER + axis], body[:, UPPER + axis] = -np.inf, np.inf
            row[LEAST + image] = row[MOST + image] = 0
        freeforms.append(Turned(body, pose.matrix))
        row[FREEFORM] = len(freeforms) - 1
        for part in range(len(body)):
            row[PART] = part
            yield row.copy()


def _prism(solid: np.ndarray, pose: Pose) -> list[tuple[int, int, float, float]]:
    """The body's axis along which it is flat, if that lies along one of the grid's; then that one, and its two ends."""
    images = [(axis, pose.image_of(axis)) for axis in range(3) if is_flat(solid[None], axis)[0]]
    return [(axis, image[0], solid[LOWER + axis], solid[UPPER + axis]) for axis, image in images if image]


def _around(solid: np.ndarray, pose: Pose) -> np.ndarray:
    """An (axis, 2) box around a turned solid: that of its own box, or for a round one of the cylinder around it."""
    box = box_of(solid).copy()
    widths = np.where(solid[SQUARE : SQUARE + 3] == 1, box[:, 1] - box[:, 0], np.inf)
    centred = (solid[LINEAR : LINEAR + 3] == 0) & np.isfinite(widths)
    if centred.sum() < 2:
        return pose.around(box)
    box[centred] = solid[CENTER : CENTER + 3][centred, None]
    reach = widths[centred].max() / 2 * np.linalg.norm(pose.matrix[:, centred], axis=1)
    return pose.around(box) + np.outer(reach, [-1, 1])
