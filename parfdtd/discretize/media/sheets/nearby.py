"""The points that are so near a film that they are read, or driven, through the cells on one side of it."""

from collections.abc import Sequence

import numpy as np

from parfdtd.discretize.media.sheets.films import Film
from parfdtd.model import Current, Model
from parfdtd.model.grid import SNAP

FIT_RADIUS = 3.7  # cells, within which values are fitted. Three layers of them then always lie on one side
_NEAR = 2  # cells from a film, within which plain interpolation would feel it


def film_beside(films: Sequence[Film], point: np.ndarray) -> Film | None:
    """The nearest, if any is near. A point on its rim is beyond it."""
    gaps = {}
    for film in films:
        (height,), _, (inset,) = film.locate(np.pad(point, (0, 3 - len(point)))[None])
        if inset > SNAP * film.cell:
            gaps[film] = max(film.ends[0] - height, height - film.ends[1]) / film.cell
    return min((film for film, gap in gaps.items() if gap < _NEAR - SNAP), key=gaps.__getitem__, default=None)


def spread_currents(model: Model, films: Sequence[Film]) -> dict[int, np.ndarray]:
    """By source, the (2, axis) corners of the box that each current at a film drives."""
    found = {}
    for number, source in enumerate(model.sources):
        if isinstance(source, Current) and (film := film_beside(films, np.array(source.position))):
            reach = FIT_RADIUS * film.widest + np.ptp(film.ends)
            found[number] = np.add.outer([-reach, reach], source.position)
    return found
