"""Gathers the bricks' sites and turned values, for any indices or for a rank's block."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.constants import C0
from parfdtd.discretize.media.anisotropy.brick_media import BrickMedia, find_media
from parfdtd.discretize.media.anisotropy.shares import margin
from parfdtd.discretize.media.anisotropy.sites import Family, Kinds, site_group
from parfdtd.discretize.media.high_order.bricks import Brick, brick_side
from parfdtd.discretize.media.media_plan import Indices, MediaPlan
from parfdtd.engine.distinct import unique_rows
from parfdtd.engine.ports import Anisotropy, TensorCoupling
from parfdtd.engine.tables import ValueNumber
from parfdtd.parallel.partition import Block
from parfdtd.stencils import site_stencil

_Places = tuple[np.ndarray, ...]


class Sites(NamedTuple):
    kinds: np.ndarray  # (x, y, z); they count through the families, and -1 is none
    families: dict[Family, Kinds]


def _picked(kinds: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
    """From a brick's array, in a shape that broadcasts."""
    return kinds[np.ix_(*(own if size > 1 else [0] for own, size in zip(places, kinds.shape, strict=True)))]


def _distinct(parts: list[Kinds]) -> tuple[Kinds, np.ndarray]:
    joined = Kinds(*map(np.concatenate, zip(*parts, strict=True)))
    _, which = unique_rows(np.hstack([table.reshape(len(table), -1) for table in joined]))
    firsts = np.unique(which, return_index=True)[1]
    return Kinds(*(table[firsts] for table in joined)), which


class TurnedMedia:
    """Indices may lie beyond the grid's faces. Only a periodic one has anything there."""

    def __init__(self, media: MediaPlan) -> None:
        self._media = replace(media, axis_order=(0, 1, 2))
        self.fields = media.turned_fields
        self.reach = brick_side(media) + 2 * margin(media.mesh.reach)  # the cells around some that may be looked at
        self._found: dict[tuple[Half, tuple[int, ...]], BrickMedia | None] = {}

    def _bricks(self, half: Half, indices: Indices) -> Iterator[tuple[BrickMedia, _Places, list[np.ndarray]]]:
        """Each with the places of its share among the indices, and among its own."""
        media, side = self._media, brick_side(self._media)
        fields = [field for field in self.fields if field.half is half]
        folded = [
            own % line.cells if line.periodic else own for line, own in zip(media.mesh.lines, indices, strict=False)
        ]
        numbers = [
            np.where((own >= 0) & (own < line.size), own // side, -1)
            for line, own in zip(media.mesh.lines, folded, strict=True)
        ]
        for number in product(*(np.unique(own[own >= 0]).tolist() for own in numbers)) if fields else ():
            if (half, number) not in self._found:
                self._found[half, number] = find_media(Brick(media, number, margin(media.mesh.reach)), fields)
            if found := self._found[half, number]:
                places = [np.flatnonzero(own == n) for own, n in zip(numbers, number, strict=True)]
                within = [own[at] % side for own, at in zip(folded, places, strict=True)]
                lacking = [np.zeros(1, int)] * (3 - len(places))
                yield found, np.ix_(*places, *lacking), within + lacking

    def values(self, field: Component, indices: Indices) -> tuple[np.ndarray, np.ndarray]:
        """Their kinds as (x, y, z), with -1 for those that are not turned, and each kind's `ValueNumber`s."""
        kinds = np.full([*map(len, indices), 1, 1][:3], -1, np.int32)
        tables = [np.zeros((0, len(ValueNumber)))]
        for found, places, within in self._bricks(field.half, indices) if field in self.fields else ():
            own, table = found.values[field]
            own = _picked(own, within)
            kinds[places] = np.where(own < 0, -1, own + sum(map(len, tables)))
            tables.append(table)
        if len(tables) == 1:
            return kinds, tables[0]
        distinct, which = unique_rows(np.vstack(tables))
        return np.append(which, -1).astype(np.int32)[kinds], distinct

    def is_turned(self, field: Component, indices: Indices) -> np.ndarray:
        return self.values(field, indices)[0] >= 0

    def has_no_own_part(self, field: Component, indices: Indices) -> np.ndarray:
        kinds, table = self.values(field, indices)
        return np.asarray(np.append(table[:, ValueNumber.OWN_SHARE] == 0, False)[kinds])

    def sites(self, half: Half, indices: Indices) -> Sites:
        kinds = np.full([*map(len, indices), 1, 1][:3], -1, np.int32)
        parts: dict[Family, list[Kinds]] = {}
        numbers: dict[Family, list[np.ndarray]] = {}
        count = 0
        for found, places, within in self._bricks(half, indices):
            own = _picked(found.sites, within)
            kinds[places] = np.where(own < 0, -1, own + count)
            for family, own_kinds in found.families:
                parts.setdefault(family, []).append(own_kinds)
                numbers.setdefault(family, []).append(count + np.arange(len(own_kinds.fractions)))
                count += len(own_kinds.fractions)
        renumbered = np.full(count + 1, -1, np.int32)
        families: dict[Family, Kinds] = {}
        for family in sorted(parts):
            first = sum(len(own.fractions) for own in families.values())
            families[family], which = _distinct(parts[family])
            renumbered[np.concatenate(numbers[family])] = first + which
        return Sites(renumbered[kinds], families)

    def for_engine(self, block: Block) -> list[Anisotropy]:
        media = self._media
        indices = [block.indices(axis) for axis in range(media.mesh.dimensions)]
        found = []
        for half in sorted({field.half for field in self.fields}):
            kinds, families = self.sites(half, indices)
            groups = [site_group(media, half, *family) for family in families.items()]
            values = {field: self.values(field, indices) for field in self.fields if field.half is half}
            found.append(Anisotropy(half, C0 * media.clock.step, kinds, groups, values))
        return found

    def kept_clear(self, coupling: TensorCoupling, block: Block) -> TensorCoupling:
        """Without the lossless couplings that would touch a turned value."""
        half, sites, matrices = coupling
        mesh = self._media.mesh
        kept = np.ones(len(sites), bool)
        for field in (field for field in self.fields if field.half is half and len(sites)):
            lowest, highest = sites.min(axis=0) - 2, sites.max(axis=0) + 2
            indices = [np.arange(lowest[a], highest[a] + 1) + block.start[a] for a in range(mesh.dimensions)]
            for axis, line in enumerate(mesh.lines):
                indices[axis] = line.fold(indices[axis], field.is_staggered(axis))[0]
            lowest[mesh.dimensions :] = 0
            is_turned = self.is_turned(field, indices)
            for shift, _ in site_stencil(mesh.reach, half) if field.axis < mesh.dimensions else ():
                kept &= ~is_turned[*(sites - lowest + shift * (np.arange(3) == field.axis)).T]
        return TensorCoupling(half, sites[kept], matrices[kept])


_KNOWN: WeakKeyDictionary[MediaPlan, TurnedMedia] = WeakKeyDictionary()


def turned_media(media: MediaPlan) -> TurnedMedia:
    """The set-up and the monitors share one, for as long as the plan lasts."""
    if media not in _KNOWN:
        _KNOWN[media] = TurnedMedia(media)
    return _KNOWN[media]
