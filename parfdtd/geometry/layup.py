"""The layers of a sheet or a coating, and its cracks, as boxes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from parfdtd.geometry.cracks import follows_surface
from parfdtd.model.materials import PEC
from parfdtd.model.shapes import Crack, cracks_of
from parfdtd.model.thin import Coating, Sheet


class Slab(NamedTuple):
    """One layer, between two positions along the normal."""

    lower: float
    upper: float
    material: str


@dataclass(frozen=True, eq=False)
class Layup:
    normal: int
    extent: np.ndarray  # (axis, 2); its row for the normal means nothing
    slabs: tuple[Slab, ...]  # from the low side
    cracks: tuple[Crack, ...]

    @classmethod
    def of(cls, shape: Sheet | Coating) -> Self:
        plane = shape.min[shape.normal]
        layers = [(layer.thickness, layer.material) for layer in shape.layers]
        if not isinstance(shape, Coating):
            start = plane - shape.thickness / 2
        elif shape.side[0] == "-":
            start = plane - shape.thickness
            layers = [*reversed(layers), (0.0, PEC)]
        else:
            start = plane
            layers = [(0.0, PEC), *layers]
        faces = start + np.cumsum([0, *(thickness for thickness, _ in layers)])
        slabs = tuple(Slab(faces[n], faces[n + 1], material) for n, (_, material) in enumerate(layers))
        extent = np.transpose([shape.min, shape.max])
        return cls(
            shape.normal, extent, slabs, tuple(crack for crack in cracks_of(shape) if not follows_surface(shape, crack))
        )

    @property
    def conductors(self) -> list[int]:
        """Their places among the slabs."""
        return [number for number, slab in enumerate(self.slabs) if slab.material == PEC]

    def box(self, lower: float, upper: float, extent: np.ndarray | None = None) -> np.ndarray:
        """The (axis, 2) box between two positions along the normal."""
        box = (self.extent if extent is None else extent).copy()
        box[self.normal] = lower, upper
        return box

    @property
    def body(self) -> np.ndarray:
        """The (axis, 2) box around all its layers."""
        return self.box(self.slabs[0].lower, self.slabs[-1].upper)

    def crack_extent(self, crack: Crack) -> np.ndarray:
        sizes = [crack.length or math.inf if axis == crack.axis else crack.width for axis in range(len(self.extent))]
        ends = np.array(crack.middle)[:, None] + np.outer(sizes, [-0.5, 0.5])
        return np.clip(ends, self.extent[:, :1], self.extent[:, 1:])

    def boxes(self) -> Iterator[tuple[np.ndarray, str]]:
        """Each as (axis, 2), with its material, in the order in which they cover one another."""
        yield from ((self.box(low, high), material) for low, high, material in self.slabs if material != PEC)
        low, high = self.slabs[0].lower, self.slabs[-1].upper
        for crack in self.cracks:
            depth = min(crack.depth or math.inf, high - low)
            span = (high - depth, high) if self.conductors == [0] else (low, low + depth)
            yield self.box(*span, self.crack_extent(crack)), crack.material
        yield from ((self.box(low, high), PEC) for low, high, material in self.slabs if material == PEC)
