"""This rank's part of a surface, and the power that crosses it."""

from collections.abc import Sequence

import numpy as np

from parfdtd.constants import FIELDS
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.huygens import Patch, Zone
from parfdtd.engine.ports import box_tap, unpack_box
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World


def patches_of(plan: Plan, zone: Zone) -> list[Patch]:
    return list(zone.patches(plan.mesh, [FIELDS.index(name) for name in plan.model.fields]))


def surface_size(plan: Plan, zone: Zone, block: Block) -> int:
    return sum(patch.within(block).size for patch in patches_of(plan, zone))


def spherical(theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """The radial, theta and phi unit vectors, as (3, ..., 3), for angles in degrees."""
    theta, phi = np.broadcast_arrays(np.radians(theta), np.radians(phi))
    radial = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)
    around = np.stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)], axis=-1)
    return np.round([radial, np.cross(around, radial), around], 15)


class Surface:
    def __init__(self, plan: Plan, world: World, zone: Zone) -> None:
        self._plan, self._world = plan, world
        block, self._whole = plan.partition(world.size).block(world.rank), patches_of(plan, zone)
        self.patches = [patch.within(block) for patch in self._whole]
        self._widths = [np.ix_(*patch.widths(plan.mesh)) for patch in self.patches]
        self.taps = [
            box_tap(
                plan.order,
                patch.field,
                [index - start for index, start in zip(patch.indices, block.start, strict=True)],
            )
            for patch in self.patches
        ]

    def shaped(self, number: int, values: np.ndarray) -> np.ndarray:
        """A patch's (n, tapped values) as (n, x, y, z)."""
        return unpack_box(self._plan.order, values, self.patches[number].indices)

    def areas(self, number: int) -> np.ndarray:
        x, y, z = self._widths[number]
        return x * y * z

    def _beside(self, number: int, magnetic: np.ndarray) -> np.ndarray:
        """The H beside this rank's part of a patch of E. A side on a seam has its E on one rank and H on the next."""
        patch, partition = self._whole[number], self._plan.partition(self._world.size)
        ends = [patch.indices[patch.normal][0], patch.across]
        slab_of_e, slab_of_h = np.searchsorted(partition.cuts[patch.normal], ends, "right")
        if slab_of_e == slab_of_h or not (magnetic.size or self.patches[number].size):
            return magnetic
        below, above = partition.neighbours(self._world.rank, patch.normal)
        holds_the_lower = (slab_of_h < slab_of_e) == bool(magnetic.size)
        other = above if holds_the_lower else below
        assert other is not None
        if magnetic.size:
            self._world.exchange({other: magnetic}, [])
            return magnetic[:0]
        return self._world.exchange({}, [other])[other]

    def outward_power(self, phasors: Sequence[np.ndarray]) -> float:
        """This rank's share, from each patch's phasors in SI. Every rank must call."""
        power = 0.0
        for number in range(0, len(self.patches), 2):
            patch = self._whole[number]
            magnetic = self._beside(number, phasors[number + 1])
            density = self.shaped(number, (phasors[number] * magnetic.conj()).real[None])
            power -= patch.sign * float(np.sum(density * self.areas(number))) / 2
        return power
