"""One brick's sites and turned values."""

import math
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.media.anisotropy.bending import site_turns
from parfdtd.discretize.media.anisotropy.fillings import Fillings
from parfdtd.discretize.media.anisotropy.shares import all_indices, along, shifted, site_shares, spread_out
from parfdtd.discretize.media.anisotropy.sites import Family, Kinds, band_limiting, classified, inverse_of, layered
from parfdtd.discretize.media.high_order.bricks import Brick
from parfdtd.engine.distinct import unique_rows
from parfdtd.engine.tables import ValueNumber
from parfdtd.stencils import site_stencil

_DIGITS = 9  # to which the cells' sizes are rounded, in those of the usual one
_NEARLY_ALONG = 0.9  # a normal's squared component


class BrickMedia(NamedTuple):
    """As `engine.ports.Anisotropy`, over the brick's own indices. An axis on which nothing varies has one."""

    sites: np.ndarray  # their kinds, which count through the families
    families: list[tuple[Family, Kinds]]
    values: dict[Component, tuple[np.ndarray, np.ndarray]]


class _Finder:
    def __init__(self, brick: Brick, fields: list[Component], fillings: Fillings) -> None:
        self._brick = brick
        self._media = brick.media
        self._half = fields[0].half
        self._fillings = fillings
        self._stencil = site_stencil(brick.media.mesh.reach, self._half)
        self.shares = {field.axis: site_shares(brick, fillings, field) for field in fields}

    def _cropped(self, values: np.ndarray) -> np.ndarray:
        margin = self._brick.margin
        return values[tuple(slice(margin, -margin) if size > 1 else slice(None) for size in values.shape)]

    def _is_near(self, shape: tuple[int, ...]) -> np.ndarray:
        """The brick's own sites, and those beside them, which its ripples need."""
        margin = self._brick.margin - 1
        is_near = np.zeros(shape, bool)
        is_near[tuple(slice(margin, -margin) if size > 1 else slice(None) for size in shape)] = True
        return is_near

    def _lengths(self, axis: int, of_sites: bool = False) -> np.ndarray:
        """Of the values' cells along their own axis, or of the sites', in that of the usual one."""
        if axis >= self._media.mesh.dimensions:
            return np.ones((1, 1, 1))
        line, staggered = self._media.mesh.lines[axis], (self._half is Half.E) != of_sites
        lengths = line.metric(line.fold(all_indices(self._brick, axis), staggered)[0], staggered)
        return along((lengths / line.usual).round(_DIGITS), axis)

    def _weights(self, axis: int) -> list[np.ndarray]:
        """By the cells' sizes, which makes the spread the transpose of the interpolation.

        Where they do not add up to 1, the site's factors make up for it, half on each side.
        """
        terms = [weight * shifted(self._lengths(axis), axis, shift) for shift, weight in self._stencil]
        return [(term / self._lengths(axis, of_sites=True)).round(_DIGITS) for term in terms]

    def _damping_levels(self) -> np.ndarray:
        levels = np.zeros((1, 1, 1), int)
        for axis, own in enumerate(self._media.damped.levels if self._media.damped else ()):
            levels = np.maximum(levels, along(own[self._half].take(all_indices(self._brick, axis), mode="clip"), axis))
        return levels

    def sites(self) -> tuple[np.ndarray, list[tuple[Family, Kinds]]]:
        """With the whole margin."""
        fillings = self._fillings
        shape = fillings.holds_metal.shape
        bent, turns = site_turns(self._brick, fillings, self._half)
        has_share = sum(self.shares.values(), np.zeros(np.maximum(shape, bent.shape))) > 0
        has_share &= self._is_near(has_share.shape)
        wanted = np.asarray(has_share.any(axis=tuple(axis for axis in range(3) if shape[axis] == 1), keepdims=True))
        contents = np.concatenate([fillings.fractions, fillings.band_limited, fillings.normals(wanted)], axis=-1)
        filled, contents = classified(list(np.moveaxis(contents, -1, 0)), wanted)

        shares = [self.shares.get(axis, np.zeros((1, 1, 1))) for axis in range(3)]
        weighings = [classified(own, np.ones(own[0].shape, bool)) for own in map(self._weights, range(3))]
        numbers = [np.where(share > 0, own, 0) for share, (own, _) in zip(shares, weighings, strict=True)]
        kinds, rows = classified([filled, self._damping_levels(), bent, *shares, *numbers], has_share)
        filling, levels, bending = rows[:, :3].T.astype(int)
        own_shares, weighing = np.split(rows[:, 3:], 2, axis=1)
        weights = np.stack([own[weighing[:, axis].astype(int)] for axis, (_, own) in enumerate(weighings)], axis=1)
        families, order = self._families(contents[filling], levels, turns[bending], own_shares, weights)
        return np.append(np.argsort(order), -1).astype(np.int32)[kinds], families

    def _families(
        self, contents: np.ndarray, levels: np.ndarray, turns: np.ndarray, shares: np.ndarray, weights: np.ndarray
    ) -> tuple[list[tuple[Family, Kinds]], np.ndarray]:
        """From a row of each for every kind. Also returns the rows, in the order in which the families have them."""
        media, count = self._media, len(self._fillings.materials)
        fractions, band_limited, normals = np.split(contents, [count, 2 * count], axis=1)
        # A normal that is nearly along a component which the site lacks would only add axes to it.
        is_along = (normals**2 > _NEARLY_ALONG) & (shares == 0)
        normals = np.where(is_along.any(axis=1, keepdims=True), is_along, normals)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        is_oblique = (np.count_nonzero(normals, axis=1) > 1) & (np.count_nonzero(fractions, axis=1) > 1)
        is_even = ((weights == [weight for _, weight in self._stencil]).all(axis=2) | (shares == 0)).all(axis=1)
        traits, which = unique_rows(np.column_stack([levels, is_oblique, is_even, shares > 0, fractions > 0]))

        families, order = [], [np.zeros(0, int)]
        for number, trait in enumerate(traits):
            rows = np.flatnonzero(which == number)
            components, present = tuple(np.flatnonzero(trait[3:6]).tolist()), np.flatnonzero(trait[6:])
            materials = self._fillings.materials
            materials = media.damped.stand_ins[int(trait[0]), materials] if media.damped else materials
            scales = np.sqrt(shares[rows] / weights[rows].sum(axis=2)).take(components, 1)
            factors = scales[..., None] * np.eye(len(components))
            if media.mesh.reach > 1:
                box = layered(media, tuple(self._fillings.materials), fractions[rows], normals[rows], turns[rows])
                factors = factors @ band_limiting(
                    media, self._half, components, box, box._replace(fractions=band_limited[rows])
                )
            family = Family(components, tuple(materials[present].tolist()), bool(trait[1]), bool(trait[2]))
            own_normals = normals[rows] if len(present) > 1 else np.tile([1.0, 0, 0], (len(rows), 1))
            own = np.ix_(rows, present)
            kinds = Kinds(fractions[own], own_normals, factors, weights[rows].take(components, 1), turns[own])
            families.append((family, kinds))
            order.append(rows)
        return families, np.concatenate(order)

    def _ripple_inverses(self, families: list[tuple[Family, Kinds]], constants: np.ndarray) -> np.ndarray:
        """As (kind, 3), and last for no site: one over the diagonal of a site's permittivity.

        That is less than the diagonal of the inverse, by little unless an axis is far denser than the others. Along a
        carbon fibre the other would outweigh the fibre's own impedance.
        """
        found = []
        for family, kinds in families:
            tensors = np.linalg.inv(inverse_of(self._media, family, kinds, constants))
            found.append(np.zeros((len(tensors), 3), complex))
            found[-1][:, family.components] = kinds.weights.sum(axis=2) / np.diagonal(tensors, axis1=1, axis2=2)
        return np.vstack([*found, np.zeros(3)])

    def _at_ripples(self, at_sites: np.ndarray, axis: int) -> np.ndarray:
        """Times the length that each stands for."""
        lengths = self._lengths(axis)
        if self._media.mesh.reach == 1:
            below, above = (shifted(lengths, axis, shift) for shift, _ in self._stencil)
            return np.asarray(at_sites * (2 * below * above / (below + above)))
        return np.asarray(sum(shifted(at_sites, axis, -shift) for shift, _ in self._stencil[1:3]) / 2 * lengths)

    def values(self, axis: int, tuned: np.ndarray, fast: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the sites' `_ripple_inverses`. A ripple is a lossy capacitor that is right at the tuning frequency."""
        media, shares = self._media, self.shares[axis]
        is_turned = spread_out(shares > 0, axis, [-shift for shift, _ in self._stencil])
        own = 1 - sum(weight * shifted(shares, axis, -shift) for shift, weight in self._stencil)
        columns = [self._at_ripples(part, axis) for part in (tuned.real, tuned.imag, fast.real)]
        columns += [1 / self._lengths(axis), np.maximum(own, 0)]
        kinds, rows = classified(list(map(self._cropped, columns)), self._cropped(is_turned))

        has_ripple = (rows[:, 2] > 0) & (axis < media.mesh.dimensions)
        constant = 1 / np.where(has_ripple, rows[:, 0] + 1j * rows[:, 1], 1)
        capacitance = np.maximum(constant.real, 1 / np.where(has_ripple, rows[:, 2], 1))
        loss = np.maximum(-constant.imag, 0) * 2 * math.pi * media.tuning_frequency * media.clock.step
        table = np.zeros((len(rows), len(ValueNumber)))
        table[:, ValueNumber.GAIN] = has_ripple / (capacitance + loss / 2)
        table[:, ValueNumber.DECAY] = table[:, ValueNumber.GAIN] * (capacitance - loss / 2)
        table[:, [ValueNumber.RIPPLE_SCALE, ValueNumber.OWN_SHARE]] = rows[:, 3:]
        return kinds, table

    def find(self, fields: list[Component]) -> BrickMedia:
        sites, families = self.sites()
        constants = self._media.constants[self._half], self._media.averagers[self._half].fast
        tuned, fast = (self._ripple_inverses(families, own) for own in constants)
        values = {field: self.values(field.axis, tuned[sites, field.axis], fast[sites, field.axis]) for field in fields}
        return BrickMedia(self._cropped(sites), families, values)


def find_media(brick: Brick, fields: list[Component]) -> BrickMedia | None:
    """For the turned fields of one half. None if the brick has no such value."""
    axes, half = brick.media.principal_axes, fields[0].half
    if not axes or not axes.couples[half, brick.media.thin.scene.filling[brick.near]].any():
        return None
    finder = _Finder(brick, fields, Fillings(brick, half))
    return finder.find(fields) if any(shares.any() for shares in finder.shares.values()) else None
