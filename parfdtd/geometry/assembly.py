"""A model's objects as solids, with the freeforms and the blended materials that they need."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from parfdtd.constants import AXES
from parfdtd.errors import InputError
from parfdtd.geometry.freeform.base import Freeform, along
from parfdtd.geometry.freeform.mixtures import Mottle, blend, levels
from parfdtd.geometry.freeform.noise import Noise
from parfdtd.geometry.freeform.relief import Relief, ReliefFace
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.freeform.voxels import Labels
from parfdtd.geometry.layup import Layup
from parfdtd.geometry.solids import CENTER, FREEFORM, LEAST, MOST, PART, PITCH, box_solid, pieces_of
from parfdtd.model import Box, Laminate, Material, Mixture, Model, Stl, Voxels
from parfdtd.schema.units import pretty

Piece = tuple[np.ndarray, str]  # a solid, and its material
_TALLEST = 4  # random heights are cut off at this many times their RMS


def has_freeform(shape: Any) -> bool:
    rough = isinstance(shape, Box) and shape.roughness is not None and shape.roughness.rms > 0
    return rough or isinstance(shape, Stl | Voxels | Laminate | Mixture)


def _anchor(shape: Box | Laminate | Mixture) -> np.ndarray:
    """The origin of a texture, which moves with its box."""
    return np.array([next(filter(math.isfinite, (*ends, 0.0))) for ends in zip(shape.min, shape.max, strict=True)])


def _scaled(noise: Noise, scale: float, positions: Sequence[np.ndarray]) -> np.ndarray:
    return scale * noise(positions)


def _sine(amplitude: float, wavelength: float, axis: int, positions: Sequence[np.ndarray]) -> np.ndarray:
    return along(amplitude * np.sin(2 * np.pi / wavelength * positions[axis]), axis)


class Catalogue:
    def __init__(self, model: Model) -> None:
        self._model, self._count = model, model.dimensions
        self.freeforms: list[Freeform] = []
        self.blends: dict[str, tuple[str, str, float]] = {}

    def material(self, name: str) -> Material | None:
        if name not in self.blends:
            return self._model.material(name)
        one, two, share = self.blends[name]
        return blend(self._model.material_fit(one).material, self._model.material_fit(two).material, share)

    def pieces(self, number: int, layup: Layup | None = None) -> Iterator[Piece]:
        """Of one object. A sheet's or a coating's `layup` may be given."""
        shape: Any = self._model.objects[number]
        if not has_freeform(shape):
            return pieces_of(self._model, shape, layup)
        return getattr(self, f"_{shape.shape}")(shape, self._model.place(f"objects[{number}]"))

    def outline(self, number: int) -> list[Piece]:
        """As `pieces`, but with only the model's own materials; where they share a box, the slowest comes last."""
        pieces = list(self.pieces(number))
        if not isinstance(self._model.objects[number], Voxels | Mixture):
            return pieces
        names = dict.fromkeys(str(own) for _, name in pieces for own in self.blends.get(name, [name])[:2])
        sizes = {n: abs(m.complex_index(self._model.top_frequency)) if (m := self.material(n)) else 0 for n in names}
        return [(pieces[0][0], name) for name in sorted(names, key=sizes.__getitem__)]

    def _add(self, freeform: Freeform, lower: Any, upper: Any, origin: Any, names: Sequence[str]) -> Iterator[Piece]:
        self.freeforms.append(freeform)
        for part, name in enumerate(names):
            solid = box_solid(lower[: self._count], upper[: self._count])
            solid[CENTER : CENTER + self._count], solid[[FREEFORM, PART]] = origin, (len(self.freeforms) - 1, part)
            solid[LEAST + self._count : LEAST + 3] = solid[MOST + self._count : MOST + 3] = 0
            solid[PITCH : PITCH + 3] = freeform.size if isinstance(freeform, Labels) else 0
            yield solid, name

    def _noise(self, shape: Any, seed: int, stream: int, length: float, axes: Sequence[int]) -> Noise:
        """It repeats along a periodic axis that the object spans."""
        periods = {}
        for axis in axes:
            period = float(np.ptp(self._model.grid.bounds[axis]))
            spans = shape.max[axis] - shape.min[axis] >= period * (1 - 1e-9)
            periods[axis] = period if spans and self._model.boundary.faces(axis)[0] == "periodic" else 0.0
        return Noise(seed, stream, length, periods)

    def _stl(self, shape: Stl, place: str) -> Iterator[Piece]:
        freeform, offset = TriangleMesh(shape.file, shape.unit, f"{place}.file = {shape.file!r}"), shape.offset or 0.0
        low, high = freeform.corners[:, 2]
        if self._count == 2 and not low <= 0 < high:
            raise InputError(
                f"{freeform.place}: a 2D model takes the section just above z = 0, but the surface runs from z ="
                f" {pretty(low, 'm')} to {pretty(high, 'm')}; move it in the file"
            )
        lower, upper = freeform.corners[:, : self._count] + offset
        return self._add(freeform, lower, upper, offset, [shape.material])

    def _voxels(self, shape: Voxels, place: str) -> Iterator[Piece]:
        freeform = Labels(shape, place)
        upper = shape.min + (freeform.size * freeform.counts)[: self._count]
        return self._add(freeform, shape.min, upper, shape.min, freeform.names)

    def _mixture(self, shape: Mixture, place: str) -> Iterator[Piece]:
        one, two = shape.materials
        shares = [round(share, 8) for share in levels(shape.fraction, shape.spread).tolist()]
        names = [f"{one} with {100 * share:.8g}% {two}" for share in shares]
        self.blends.update((name, (one, two, share)) for name, share in zip(names, shares, strict=True))
        if len(names) == 1:
            return iter([(box_solid(shape.min, shape.max), names[0])])
        freeform = Mottle(self._noise(shape, shape.seed, 6, shape.correlation_length, range(self._count)), len(names))
        freeform.scales = [shape.correlation_length] * 3
        freeform.place = f"{place}.correlation_length = {pretty(shape.correlation_length, 'm')}"
        return self._add(freeform, shape.min, shape.max, _anchor(shape), names)

    def _box(self, shape: Box, place: str) -> Iterator[Piece]:
        rough = shape.roughness
        assert rough
        corners, origin, faces, scales = np.array([shape.min, shape.max]), _anchor(shape), [], [math.inf] * 3
        for name in sorted(set(rough.faces)):
            axis, end, reach = AXES.index(name[0]), int(name.endswith("max")), _TALLEST * rough.rms
            others = [other for other in range(self._count) if other != axis]
            height = partial(
                _scaled, self._noise(shape, rough.seed, 2 * axis + end, rough.correlation_length, others), rough.rms
            )
            faces.append(ReliefFace(axis, 2 * end - 1, corners[end, axis] - origin[axis], reach, height))
            corners[end, axis] += (2 * end - 1) * reach
            scales = [rough.correlation_length if a in others else scale for a, scale in enumerate(scales)]
        freeform = Relief(faces)
        freeform.scales = scales
        freeform.place = f"{place}.roughness.correlation_length = {pretty(rough.correlation_length, 'm')}"
        return self._add(freeform, corners[0], corners[1], origin, [shape.material])

    def _laminate(self, shape: Laminate, place: str) -> Iterator[Piece]:
        """Each ply has a wavy lower face, and reaches on beneath the next."""
        axis, origin, wavy, reach = AXES.index(shape.normal), _anchor(shape), shape.waviness, 0.0
        if wavy:
            axes = [AXES.index(wavy.along)] if wavy.along else [a for a in range(self._count) if a != axis]
            height, reach = partial(_sine, wavy.amplitude, wavy.wavelength, axes[0]), wavy.amplitude
            if wavy.seed is not None:
                noise = self._noise(shape, wavy.seed, 7, wavy.wavelength / (math.sqrt(2) * math.pi), axes)
                rms = wavy.amplitude / math.sqrt(2)
                height, reach = partial(_scaled, noise, rms), _TALLEST * rms
        depth, thickness = 0.0, shape.max[axis] - shape.min[axis]
        for ply in cycle(shape.plies):
            lower, upper = list(shape.min), list(shape.max)
            lower[axis] += max(0, depth - reach)
            if depth + ply.thickness + reach < thickness * (1 - 1e-9):
                upper[axis] = shape.min[axis] + (depth + ply.thickness + reach)
            if wavy and reach and depth:
                freeform = Relief([ReliefFace(axis, -1, depth, reach, height)])
                freeform.scales = [wavy.wavelength / 4 if a in axes else math.inf for a in range(3)]
                freeform.periods = [wavy.wavelength * (a in axes and wavy.seed is None) for a in range(3)]
                freeform.place = f"{place}.waviness.wavelength = {pretty(wavy.wavelength, 'm')}"
                yield from self._add(freeform, lower, upper, origin, [ply.material])
            else:
                yield box_solid(lower, upper), ply.material
            if (depth := depth + ply.thickness) >= thickness * (1 - 1e-9):
                return
