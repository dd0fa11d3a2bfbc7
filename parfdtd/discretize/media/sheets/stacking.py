"""Joins the films of several objects that lie one on another, since sheets in one cell must know of each other."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from parfdtd.discretize.media.sheets.films import Film, Ply
from parfdtd.geometry.distance import dot
from parfdtd.model.grid import SNAP

_PARTS = (0.03, 0.31, 0.5, 0.69, 0.97)  # of the box around two films, at which their surfaces are compared


def _plies_on(film: Film, other: Film, bounds: np.ndarray) -> list[Ply] | None:
    """The other's, at their heights above the film's surface, if the two are parallel, near, and have one rim."""
    count = len(bounds)
    boxes = np.clip([film.outline.box[:count], other.outline.box[:count]], bounds[:, :1], bounds[:, 1:])
    if (abs(boxes[0] - boxes[1]) > film.widest + np.ptp(film.ends) + np.ptp(other.ends)).any():
        return None
    points = np.zeros((len(_PARTS) ** count, 3))
    points[:, :count] = list(
        product(*(np.interp(_PARTS, [0, 1], [own.min(), own.max()]) for own in boxes.swapaxes(0, 1)))
    )
    one, two = film.locate(points), other.locate(points)
    sense = 1 if dot(one.normal, two.normal).sum() > 0 else -1
    shifts = one.height - sense * two.height
    if max(np.ptp(shifts), abs(one.inset - two.inset).max()) > SNAP * film.cell:
        return None
    shift = float(shifts.mean())
    plies = []
    for ply in other.plies[::sense]:
        lower, upper = sorted([shift + sense * ply.lower, shift + sense * ply.upper])
        plies.append(ply._replace(lower=lower, upper=upper))
    gap = max(plies[0].lower - film.ends[1], film.ends[0] - plies[-1].upper)
    return plies if gap < film.cell / 2 else None


def _overlaid(earlier: Sequence[Ply], later: Sequence[Ply], hair: float) -> tuple[Ply, ...]:
    plies = [*reversed(later), *earlier]
    found = []
    for lower, upper in pairwise(sorted(end for ply in plies for end in ply[:2])):
        topmost = next((ply for ply in plies if ply.lower < (lower + upper) / 2 < ply.upper), None)
        if topmost and upper - lower > min(hair, topmost.thickness / 2):
            found.append(topmost._replace(lower=lower, upper=upper))
    return tuple(found)


def stacked(films: Sequence[Film], bounds: np.ndarray) -> list[Film]:
    """`films` are in the order of their objects, and the first of a stack takes the plies of all."""
    found: list[Film] = []
    for film in films:
        for place, base in enumerate(found):
            is_alike = base.host == film.host and not base.has_substrate and not film.has_substrate
            if is_alike and base.owner != film.owner and (plies := _plies_on(base, film, bounds)):
                boxes = np.array([base.outline.box, film.outline.box])
                box = np.transpose([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)])
                found[place] = replace(
                    base,
                    outline=replace(base.outline, box=box),
                    plies=_overlaid(base.plies, plies, SNAP**2 * base.cell),
                    partners=(*base.partners, film.owner),
                )
                break
        else:
            found.append(film)
    return found
