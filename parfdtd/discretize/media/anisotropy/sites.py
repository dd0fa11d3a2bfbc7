"""Kinds of site: what each holds, and its coefficients.

Above order 2 a site is band-limited as any value is (see `high_order.band_limited`). In place of a positive factor, its
inverse permittivity is multiplied by a real matrix on one side and by its transpose on the other, so it stays passive.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.media.anisotropy.layered import Layered
from parfdtd.discretize.media.high_order.band_limited import loss_fades, sinc_share
from parfdtd.discretize.media.media_plan import MediaPlan
from parfdtd.discretize.media.subpixel import law_of
from parfdtd.engine.distinct import unique_rows
from parfdtd.engine.ports import SiteGroup
from parfdtd.model.anisotropy import matrices_of


class Family(NamedTuple):
    """What kinds of site have in common."""

    components: tuple[int, ...]  # those of x, y and z that it has a share of
    materials: tuple[int, ...]
    is_oblique: bool  # whether its normal is off the grid's axes
    is_even: bool  # whether its values' cells are equal


class Kinds(NamedTuple):
    """Of one `Family`."""

    fractions: np.ndarray  # (kind, material)
    normals: np.ndarray  # (kind, 3)
    factors: np.ndarray  # (kind, component, component): the matrix on the left of the inverse permittivity
    weights: np.ndarray  # (kind, component, value), to interpolate with
    turns: np.ndarray  # (kind, material, 3): those of each material's bend


def classified(columns: list[np.ndarray], chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kind of each chosen place or else -1, and each kind's row, from arrays that broadcast together."""
    chosen, *columns = np.broadcast_arrays(chosen, *columns)
    rows, which = unique_rows(np.stack([column[chosen] for column in columns], axis=1, dtype=float) + 0.0)
    kinds = np.full(chosen.shape, -1, np.int32)
    kinds[chosen] = which
    return kinds, rows.copy()


def layered(
    media: MediaPlan, materials: tuple[int, ...], fractions: np.ndarray, normals: np.ndarray, turns: np.ndarray
) -> Layered:
    axes = media.principal_axes
    assert axes
    directions = axes.directions[None, list(materials)]
    if not axes.bends.keys().isdisjoint(materials):
        directions = directions @ matrices_of(turns).swapaxes(2, 3)
    return Layered(axes.parts[list(materials)], directions, fractions, normals)


def _reached(media: MediaPlan, family: Family) -> np.ndarray:
    """Whether the flux along its components can excite each principal axis of each of its materials."""
    assert media.principal_axes
    touches = media.principal_axes.touches[list(family.materials)].reshape(-1, 3)
    excited = np.isin(np.arange(3), family.components)
    if len(family.materials) > 1:  # they pass it on to one another
        excited |= family.is_oblique
        for _ in range(2):
            excited |= touches[(touches & excited).any(axis=1)].any(axis=0)
    return np.asarray((touches & excited).any(axis=1))


def among(matrices: np.ndarray, rows: Sequence[int], columns: Sequence[int] = ()) -> np.ndarray:
    """Some rows and columns of each matrix. By default they are the same ones."""
    return matrices.take(rows, axis=1).take(columns or rows, axis=2)


def between(factors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return np.asarray(factors @ matrices @ factors.swapaxes(1, 2))


def inverse_of(media: MediaPlan, family: Family, kinds: Kinds, constants: np.ndarray) -> np.ndarray:
    """What takes the flux at a site to its field, as (kind, component, component)."""
    inverse = layered(media, family.materials, kinds.fractions, kinds.normals, kinds.turns).inverse(constants)
    return between(kinds.factors, among(inverse, family.components))


def _power(matrices: np.ndarray, exponent: float, least: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * np.maximum(values, least)[:, None] ** exponent @ vectors.swapaxes(1, 2))


def band_limiting(media: MediaPlan, half: Half, components: tuple[int, ...], box: Layered, sinc: Layered) -> np.ndarray:
    """The factors that take the real parts at the tuning frequency from the one's averages toward the other's."""
    fades = loss_fades(media.constants[half])
    values = np.where(fades > 0, media.constants[half].real, 1.0)
    cap = media.mesh.headroom
    is_present = (sinc.fractions != 0) | (box.fractions != 0)

    def extreme(by_part: np.ndarray, pick: np.ufunc, initial: float) -> np.ndarray:
        by_material = np.broadcast_to(pick.reduce(by_part[box.parts], axis=1), is_present.shape)
        return np.asarray(pick.reduce(by_material, axis=1, where=is_present, initial=initial))

    highest = extreme(values, np.maximum, 0)
    shares = sinc_share(extreme(values, np.minimum, np.inf), highest, cap) * extreme(fades, np.minimum, 1)
    blended = box._replace(fractions=box.fractions + shares[:, None] * (sinc.fractions - box.fractions))
    least = 1 / (2 * values.max())  # only at corners, where ripples add up
    given, wanted = (among(own.inverse(values), components) for own in (box, blended))
    factors = _power(wanted, 0.5, least) @ _power(given, -0.5, least)
    factors[(blended.fractions == box.fractions).all(axis=1)] = np.eye(len(components))
    fastest = np.linalg.eigvalsh(between(factors, among(box.inverse(media.averagers[half].fast), components)))[:, -1]
    return np.asarray(factors * np.sqrt(np.minimum(1, cap / fastest))[:, None, None])


def site_group(media: MediaPlan, half: Half, family: Family, kinds: Kinds) -> SiteGroup:
    responses = media.averagers[half].responses
    cells = layered(media, family.materials, kinds.fractions, kinds.normals, kinds.turns)
    intake, outflow, mixing = cells.state_space(np.array([own.instant for own in responses]))
    kept = np.flatnonzero(_reached(media, family)).tolist()
    parts = [responses[part] for part in cells.parts.ravel()[kept]]
    intake, outflow = (among(own, kept, family.components) @ kinds.factors.swapaxes(1, 2) for own in (intake, outflow))
    is_mixed = len(family.materials) > 1 and any(part.relaxes for part in parts)
    return SiteGroup(
        family.components,
        [law_of(part) for part in parts],
        intake,
        outflow,
        among(mixing, kept) if is_mixed else None,
        None if family.is_even else kinds.weights,
    )
