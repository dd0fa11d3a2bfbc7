"""Assembles a model's objects into a scene: their solids, and the freeforms and blended materials that those need."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, cycle

import numpy as np

from parfdtd.constants import AXES
from parfdtd.errors import InputError
from parfdtd.geometry.bends import PlyBend
from parfdtd.geometry.cracks import as_slot, follows_surface
from parfdtd.geometry.freeform.base import Freeform
from parfdtd.geometry.freeform.mixtures import Mottle, blend, levels
from parfdtd.geometry.freeform.noise import Noise
from parfdtd.geometry.freeform.relief import RandomHeight, Relief, ReliefFace, SineHeight
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.freeform.triangles.mending import Reading
from parfdtd.geometry.freeform.voxels import Labels
from parfdtd.geometry.layers import is_surface, mesh_layers, with_layers
from parfdtd.geometry.layup import Layup
from parfdtd.geometry.poses import square_pose
from parfdtd.geometry.slots import Host
from parfdtd.geometry.solids import (
    BACKGROUND,
    CENTER,
    COLUMNS,
    FREEFORM,
    LAYER,
    LEAST,
    MOST,
    PART,
    PITCH,
    SKIN,
    Scene,
    box_solid,
    pieces_of,
)
from parfdtd.geometry.turning import Turner
from parfdtd.geometry.wires import parts_of
from parfdtd.model import Box, Laminate, Material, Mixture, Model, Stl, Voxels, Wire
from parfdtd.model.anisotropy import Anisotropic, turn_of
from parfdtd.model.grid import ABSORBING
from parfdtd.model.materials import PEC
from parfdtd.model.shapes import Shape, SolidWire, cracked_thickness, cracks_of, slots_of
from parfdtd.model.textured import Ply
from parfdtd.schema.units import pretty

Piece = tuple[np.ndarray, str]  # a solid, and its material
_Point = Sequence[float] | np.ndarray
_TALLEST = 4  # random heights are cut off at this many times their RMS
_ROUNDING = 1e-9  # relative
# Each texture takes its own stream of a seed's random numbers. Those below these are for a box's six faces.
_MIXTURE_STREAM, _WAVINESS_STREAM = 6, 7


def assemble(model: Model, layups: Mapping[int, Layup]) -> Scene:
    """The objects as they were given, but for the sheets and coatings whose `layups` are given, by their places."""
    catalogue = Catalogue(model)
    pieces = [(n, *piece) for n in range(len(model.objects)) for piece in catalogue.pieces(n, layups.get(n))]
    plies = [cycle(getattr(shape, "plies", [None])) for shape in model.objects]  # a laminate has a piece for each
    pieces = catalogue.with_slots(catalogue.with_cracks(pieces))
    pieces = [(n, solid, catalogue.oriented(name, n, next(plies[n]))) for n, solid, name in pieces]
    mixed = [name for blend in catalogue.blends.values() for name in blend[:2]]
    names = tuple(dict.fromkeys(["vacuum", PEC, *mixed, *(name for *_, name in pieces)]))
    numbers = {name: n for n, name in enumerate(names)}
    return Scene(
        solids=np.array([solid for _, solid, _ in pieces]).reshape(-1, COLUMNS),
        filling=np.array([*(numbers[name] for *_, name in pieces), BACKGROUND]),
        owners=np.array([owner for owner, *_ in pieces], int),
        names=names,
        materials=tuple(catalogue.material(name) for name in names),
        freeforms=tuple(catalogue.freeforms),
        blends={numbers[name]: (numbers[a], numbers[b], share) for name, (a, b, share) in catalogue.blends.items()},
    )


def has_freeform(shape: Shape) -> bool:
    rough = isinstance(shape, Box) and shape.roughness is not None and shape.roughness.rms > 0
    return rough or isinstance(shape, Stl | Voxels | Laminate | Mixture)


def _anchor(shape: Box | Laminate | Mixture) -> np.ndarray:
    """The origin of a texture, which moves with its box."""
    return np.array([next(filter(math.isfinite, (*ends, 0.0))) for ends in zip(shape.min, shape.max, strict=True)])


class Catalogue:
    """Makes objects into solids, and collects the freeforms and the blends that those refer to."""

    def __init__(self, model: Model, within_bounds: bool = False) -> None:
        """The box around an endless object that slants goes on through absorbing faces, unless `within_bounds`."""
        self._model = model
        self._region = np.tile([-np.inf, np.inf], (3, 1))
        for axis, end in np.ndindex(model.dimensions, 2):
            if within_bounds or model.boundary.faces(axis)[end] not in ABSORBING:
                self._region[axis, end] = model.grid.span(axis)[end]
        self._count = model.dimensions
        self.freeforms: list[Freeform] = []
        self.blends: dict[str, tuple[str, str, float]] = {}
        self._oriented: dict[str, Anisotropic] = {}
        self._bends: dict[int, PlyBend] = {}  # of wavy laminates, by their places among the objects

    def oriented(self, name: str, owner: int, ply: Ply | None) -> str:
        """The name of a material as an object or its ply turns it. Only an anisotropic one gets a new name."""
        material = self._model.material(name) if self._model.is_anisotropic(name) else None
        if not isinstance(material, Anisotropic):
            return name
        turned = material.turned(turn_of(self._model.objects[owner], ply))
        turned = turned.model_copy(update={"bend": self._bends[owner]}) if owner in self._bends else turned
        if turned == material:
            return name
        stem = f"{name} at {ply.angle:g}°" if ply else f"{name}, turned"
        for label in (stem + (f" ({number})" if number > 1 else "") for number in count(1)):
            if label not in self._model.materials and self._oriented.setdefault(label, turned) == turned:
                break
        return label

    def material(self, name: str) -> Material | None:
        if name in self._oriented:
            return self._oriented[name]
        if name not in self.blends:
            return self._model.material(name)
        one, two, share = self.blends[name]
        return blend(self._model.material_fit(one).material, self._model.material_fit(two).material, share)

    def pieces(self, number: int, layup: Layup | None = None) -> Iterator[Piece]:
        """Of one object. A sheet's or a coating's `layup` may be given, which is turned already."""
        shape = self._model.objects[number]
        if isinstance(shape, Wire):  # a thin one has no solids
            parts = parts_of(shape) if isinstance(shape, SolidWire) else ()
            plain = [(part, [solid for solid, _ in pieces_of(self._model, part)]) for part in parts]
            return ((solid, shape.material) for part, solids in plain for solid in self.turned(solids, part))
        if layup or not shape.rotate or isinstance(shape, Stl):
            return self._unturned(number, layup)
        solids, names = zip(*self._unturned(number), strict=True)
        return zip(self.turned(solids, shape), names, strict=True)

    def with_cracks(self, pieces: list[tuple[int, np.ndarray, str]]) -> list[tuple[int, np.ndarray, str]]:
        """As `with_slots`. They come just before what lies beneath the outer layers, which they leave whole."""
        for number, shape in enumerate(self._model.objects):
            cracks = [(n, crack) for n, crack in enumerate(cracks_of(shape)) if follows_surface(shape, crack)]
            if not cracks:
                continue
            if not cracked_thickness(shape):
                raise InputError(
                    f"{self._model.place(f'objects[{number}].cracks')}: the outer layer conducts so well that it is"
                    " taken as metal, which a crack cannot cut; give the gap as one of the object's slots"
                )
            own = [n for n, piece in enumerate(pieces) if piece[0] == number]
            host = Host(self._model, number, [pieces[n] for n in own], self.freeforms)
            cuts = []
            for n, crack in cracks:
                for course in host.courses_of(as_slot(self._model, shape, crack), f"cracks[{n}]"):
                    for box, pose in host.boxes(course):
                        cuts += [
                            (number, row, crack.material)
                            for row in Turner(pose, self.freeforms, self._region).rows([box])
                        ]
            has_core = getattr(shape, "material", None) is not None
            beneath = (n for n in own if pieces[n][2] == PEC or (has_core and pieces[n][1][LAYER] < 0))
            place = next(beneath, own[-1] + 1)
            pieces = [*pieces[:place], *cuts, *pieces[place:]]
        return pieces

    def with_slots(self, pieces: list[tuple[int, np.ndarray, str]]) -> list[tuple[int, np.ndarray, str]]:
        """All the objects' pieces, each after its owner's number, with those that cut their slots."""
        cuts = []
        for number, shape in enumerate(self._model.objects):
            if slots := slots_of(shape):
                host = Host(self._model, number, pieces, self.freeforms)
                for course in (course for index in range(len(slots)) for course in host.courses(index)):
                    for box, pose in host.boxes(course):
                        rows = Turner(pose, self.freeforms, self._region).rows([box])
                        cuts += [(number, row, course.material) for row in rows]
        return sorted(pieces + cuts, key=lambda piece: piece[0])

    def turned(self, solids: Sequence[np.ndarray], shape: Shape) -> list[np.ndarray]:
        """Plain solids or those of textures, turned as an object is."""
        return list(Turner(square_pose(shape) or shape.pose, self.freeforms, self._region).rows(solids))

    def _unturned(self, number: int, layup: Layup | None = None) -> Iterator[Piece]:
        shape = self._model.objects[number]
        if not has_freeform(shape):
            return with_layers(self._model, shape, pieces_of(self._model, shape, layup))
        place = self._model.place(f"objects[{number}]")
        match shape:
            case Stl():
                return self._stl(shape, place)
            case Voxels():
                return self._voxels(shape, place)
            case Mixture():
                return self._mixture(shape, place)
            case Laminate():
                return self._laminate(shape, number, place)
        assert isinstance(shape, Box)
        return self._rough_box(shape, place)

    def outline(self, number: int) -> list[Piece]:
        """As `pieces`, but with only the model's own materials; where they share a box, the slowest comes last."""
        pieces = list(self.pieces(number))
        if not isinstance(self._model.objects[number], Voxels | Mixture):
            return pieces
        names = dict.fromkeys(str(own) for _, name in pieces for own in self.blends.get(name, [name])[:2])
        sizes = {n: abs(m.complex_index(self._model.top_frequency)) if (m := self.material(n)) else 0 for n in names}
        return [(pieces[0][0], name) for name in sorted(names, key=sizes.__getitem__)]

    def _add(
        self, freeform: Freeform, lower: _Point, upper: _Point, origin: _Point, names: Sequence[str]
    ) -> Iterator[Piece]:
        """A solid for each of the freeform's parts, whose materials have these `names`."""
        self.freeforms.append(freeform)
        for part, name in enumerate(names):
            solid = box_solid(lower[: self._count], upper[: self._count])
            solid[CENTER : CENTER + self._count] = origin
            solid[FREEFORM] = len(self.freeforms) - 1
            solid[PART] = part
            solid[LEAST + self._count : LEAST + 3] = solid[MOST + self._count : MOST + 3] = 0
            solid[PITCH : PITCH + 3] = freeform.size if isinstance(freeform, Labels) else 0
            yield solid, name

    def _noise(
        self, shape: Box | Laminate | Mixture, seed: int, stream: int, length: float, axes: Sequence[int]
    ) -> Noise:
        """It repeats along a periodic axis that the object spans."""
        periods = dict.fromkeys(axes, 0.0)
        for axis in axes:
            if (image := shape.pose.image_of(axis)) and self._model.boundary.faces(image[0])[0] == "periodic":
                period = float(np.ptp(self._model.grid.bounds[image[0]]))
                periods[axis] = period if shape.max[axis] - shape.min[axis] >= period * (1 - _ROUNDING) else 0.0
        return Noise(seed, stream, length, periods)

    def _stl(self, shape: Stl, place: str) -> Iterator[Piece]:
        reading: Reading = "surface" if is_surface(shape) else "conductor" if shape.material == PEC else "solid"
        freeform = TriangleMesh(shape.file, shape.unit, f"{place}.file = {shape.file!r}", shape.pose.matrix, reading)
        offset = shape.pose.place(shape.offset or np.zeros(self._count))
        low, high = freeform.corners[:, 2]
        if self._count == 2 and not low <= 0 < high:
            raise InputError(
                f"{freeform.place}: a 2D model takes the section just above z = 0, but the surface runs from z ="
                f" {pretty(low, 'm')} to {pretty(high, 'm')}; move it in the file"
            )
        for mesh, layer, slab in mesh_layers(shape, freeform):
            lower, upper = mesh.corners[:, : self._count] + offset
            for solid, name in self._add(mesh, lower, upper, offset, [slab.material]):
                solid[LAYER] = layer
                solid[SKIN] = layer >= 0 and slab.lower == slab.upper
                yield solid, name

    def _voxels(self, shape: Voxels, place: str) -> Iterator[Piece]:
        freeform = Labels(shape, place)
        upper = shape.min + (freeform.size * freeform.counts)[: self._count]
        return self._add(freeform, shape.min, upper, shape.min, freeform.names)

    def _mixture(self, shape: Mixture, place: str) -> Iterator[Piece]:
        one, two = shape.materials
        shares = [round(share, 8) for share in levels(shape.fraction, shape.spread).tolist()]
        names = [f"{one} with {100 * share:.8g}% {two}" for share in shares]
        self.blends.update((name, (one, two, share)) for name, share in zip(names, shares, strict=True))
        relief, corners = self._relief(shape, place)
        if len(names) == 1 and not relief.faces:
            return iter([(box_solid(shape.min, shape.max), names[0])])
        if len(names) == 1:
            return self._add(relief, corners[0], corners[1], _anchor(shape), names)
        noise = self._noise(shape, shape.seed, _MIXTURE_STREAM, shape.correlation_length, range(self._count))
        freeform = Mottle(noise, len(names), relief.faces)
        freeform.scales = [min(shape.correlation_length, scale) for scale in relief.scales]
        freeform.place = f"{place}.correlation_length = {pretty(shape.correlation_length, 'm')}"
        if min(relief.scales) < shape.correlation_length:
            freeform.place = relief.place
        return self._add(freeform, corners[0], corners[1], _anchor(shape), names)

    def _rough_box(self, shape: Box, place: str) -> Iterator[Piece]:
        relief, corners = self._relief(shape, place)
        return self._add(relief, corners[0], corners[1], _anchor(shape), [shape.material])

    def _relief(self, shape: Box | Mixture, place: str) -> tuple[Relief, np.ndarray]:
        """A box's rough faces, if it has any, and the corners that take in their heights."""
        rough = shape.roughness
        corners = np.array([shape.min, shape.max])
        if not rough or not rough.rms:
            return Relief([]), corners
        origin = _anchor(shape)
        reach = _TALLEST * rough.rms
        faces = []
        scales = [math.inf] * 3
        for name in sorted(set(rough.faces)):
            axis = AXES.index(name[0])
            end = int(name.endswith("max"))
            outward = 1 if end else -1
            others = [other for other in range(self._count) if other != axis]
            height = RandomHeight(
                self._noise(shape, rough.seed, 2 * axis + end, rough.correlation_length, others), rough.rms
            )
            faces.append(ReliefFace(axis, outward, corners[end, axis] - origin[axis], reach, height))
            corners[end, axis] += outward * reach
            scales = [rough.correlation_length if a in others else scale for a, scale in enumerate(scales)]
        freeform = Relief(faces)
        freeform.scales = scales
        freeform.place = f"{place}.roughness.correlation_length = {pretty(rough.correlation_length, 'm')}"
        return freeform, corners

    def _laminate(self, shape: Laminate, number: int, place: str) -> Iterator[Piece]:
        """Each ply has a wavy lower face, and reaches on beneath the next."""
        axis = AXES.index(shape.normal)
        origin = _anchor(shape)
        wavy = shape.waviness
        reach = 0.0  # the greatest height of a wave
        if wavy:
            axes = [AXES.index(wavy.along)] if wavy.along else [a for a in range(self._count) if a != axis]
            height: RandomHeight | SineHeight = SineHeight(wavy.amplitude, wavy.wavelength, axes[0])
            reach = wavy.amplitude
            if wavy.seed is not None:
                noise = self._noise(
                    shape, wavy.seed, _WAVINESS_STREAM, wavy.wavelength / (math.sqrt(2) * math.pi), axes
                )
                rms = wavy.amplitude / math.sqrt(2)
                height = RandomHeight(noise, rms)
                reach = _TALLEST * rms
        thickness = shape.max[axis] - shape.min[axis]
        depth = 0.0
        for ply in cycle(shape.plies):
            lower, upper = list(shape.min), list(shape.max)
            lower[axis] += max(0, depth - reach)
            if depth + ply.thickness + reach < thickness * (1 - _ROUNDING):
                upper[axis] = shape.min[axis] + (depth + ply.thickness + reach)
            if wavy and reach and depth:
                freeform = Relief([ReliefFace(axis, -1, depth, reach, height)])
                freeform.scales = [wavy.wavelength / 4 if a in axes else math.inf for a in range(3)]
                freeform.periods = [wavy.wavelength if a in axes and wavy.seed is None else 0.0 for a in range(3)]
                freeform.place = f"{place}.waviness.wavelength = {pretty(wavy.wavelength, 'm')}"
                yield from self._add(freeform, lower, upper, origin, [ply.material])
            else:
                yield box_solid(lower, upper), ply.material
            if depth + ply.thickness >= thickness * (1 - _ROUNDING):
                break
            depth += ply.thickness
        if reach and depth:
            outermost = shape.plies[0].thickness, thickness - depth
            self._bends[number] = PlyBend(shape, origin, height, tuple(axes), outermost)
