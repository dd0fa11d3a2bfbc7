"""Warns of where an anisotropic material is not given its whole tensor, or where a wall may not be what is meant."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from parfdtd.components import Half
from parfdtd.constants import AXES
from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.anisotropic_solids import anisotropic_solids, meets_anisotropic
from parfdtd.discretize.grid.mesh import ONE_WAY, Mesh
from parfdtd.errors import InputError
from parfdtd.geometry.solids import LOWER, UPPER, Scene
from parfdtd.model import Absorption, Coating, Material, Model, PlaneWave, Wire
from parfdtd.model.anisotropy import Anisotropic
from parfdtd.model.shapes import Crack, Slot, SolidWire, cracks_of, slots_of

_LEAST_REFLECTION = 0.005  # that is worth a warning
# Above order 2, the gain at a turned medium's border may be 1.06 times its neighbours', which the step must allow.
_MOST_WIDE_COURANT = 0.95

Finding = tuple[str, str]  # a kind, and the text after an object's name


def _reflection(material: Anisotropic, axes: list[int], frequency: float) -> float:
    """Roughly the most that comes back from where the couplings of some components end."""
    found = 0.0
    for half, own in product(Half, material.extremes):
        tensor = abs(own.tensor(half, frequency))
        diagonal = np.diag(tensor)
        ratios = (tensor - np.diag(diagonal)) / np.sqrt(np.outer(diagonal, diagonal))
        found = max(found, ratios[axes].max() / 2)
    return found


def _may_lose(material: Material) -> bool:
    return bool(material.conductivity or material.poles(False) or material.poles(True))


def _at_faces(model: Model, mesh: Mesh, material: Anisotropic, solid: np.ndarray) -> Iterator[Finding]:
    waves = [source.direction for source in model.sources if isinstance(source, PlaneWave)]
    for (axis, line), end in product(enumerate(mesh.lines), range(2)):
        face, name = line.faces[end], f"{AXES[axis]}_{('min', 'max')[end]}"
        if (solid[(LOWER, UPPER)[end] + axis] - line.inner[-end]) * (2 * end - 1) < 0:
            continue
        barred = [0, 1, 2] if face in ONE_WAY else [axis]
        reflection = _reflection(material, barred, model.typical_frequency)
        if reflection < _LEAST_REFLECTION or (mesh.dimensions == 1 and face not in ONE_WAY):
            continue
        if face in ONE_WAY:
            yield (
                "turned axes at an absorbing face",
                f'reaches the {face} face at {name}, which cannot absorb in a turned anisotropic medium; use "pml"',
            )
        elif face == "pml":
            yield (
                "turned axes at an absorbing face",
                f"runs into the absorbing layer at {name}, which is stable only without the couplings along"
                f" {AXES[axis]}. So up to about {100 * reflection:.1g}% of a wave that arrives there obliquely within"
                f' it may come back; widen the grid, end the object, or set {AXES[axis]} = "periodic"',
            )
        elif face == "pmc" or (face == "pec" and any(not direction[axis] for direction in waves)):
            yield (
                "turned axes at a wall",
                f"reaches the {face} face at {name}, and its axes are turned from that wall. So the wall stands for a"
                f' mirror image whose axes turn the other way; for an endless plate, set {AXES[axis]} = "periodic"',
            )


def _near_thin_metal(model: Model, mesh: Mesh, scene: Scene) -> Iterator[int]:
    """The objects whose wires, slots or cracks lie in or beside an anisotropic one."""
    for number, shape in enumerate(model.objects):
        gaps: list[Slot | Crack] = [*slots_of(shape), *cracks_of(shape)]
        courses = [np.array(gap.path or [gap.center]) for gap in gaps]
        if isinstance(shape, Wire) and not isinstance(shape, SolidWire):
            courses.append(np.array(shape.path))
        for points in (shape.pose.place(course) for course in courses):
            if meets_anisotropic(scene, mesh, np.transpose([points.min(axis=0), points.max(axis=0)])):
                yield number


def check_anisotropy(model: Model, mesh: Mesh, scene: Scene, courant: float, diagnostics: Diagnostics) -> None:
    found: dict[tuple[int, str], str] = {}
    has_absorption = any(isinstance(monitor, Absorption) for monitor in model.monitors)
    averaging = next((n for n, monitor in enumerate(model.monitors) if getattr(monitor, "masses", None)), None)
    solids = anisotropic_solids(scene)
    for solid in solids:
        material, owner = scene.materials[scene.filling[solid]], int(scene.owners[solid])
        assert isinstance(material, Anisotropic)
        is_turned = any(material.couples(half).any() for half in Half)
        if is_turned and mesh.reach > 1 and mesh.dimensions > 1 and courant > _MOST_WIDE_COURANT * (1 + 1e-9):
            raise InputError(
                f"{model.place('time')}: the step is {courant:.3g} of the CFL limit, and above order 2 a turned"
                f" anisotropic material needs some room; use courant = {_MOST_WIDE_COURANT} or less"
            )
        for kind, text in _at_faces(model, mesh, material, scene.solids[solid]):
            found.setdefault((owner, kind), text)
        if averaging is not None and any(part.density or _may_lose(part) for part in material.parts):
            raise InputError(
                f"{model.place(f'monitors[{averaging}].masses')}: {label('objects', owner, model.objects[owner].name)}"
                " is anisotropic, and the averages share out losses as isotropic media do; remove masses"
            )
        if isinstance(shape := model.objects[owner], Coating) and shape.thickness < mesh.usual_cell:
            found[owner, "a thin anisotropic coating"] = (
                "is anisotropic and thinner than a cell, so it is only averaged, with no thin model; refine the grid"
            )
        if has_absorption and any(part.density for part in material.parts):
            found[owner, "no sar in an anisotropic material"] = (
                "is anisotropic, so it is left out of the sar; divide power_density by its density"
            )
    for owner in _near_thin_metal(model, mesh, scene) if len(solids) else ():
        if any(crack.width < mesh.usual_cell for crack in cracks_of(model.objects[owner])):
            raise InputError(
                f"{model.place(f'objects[{owner}].cracks')}: a crack that is narrower than a cell lies at an"
                " anisotropic material, and its model needs isotropic surroundings; refine the grid to resolve it"
            )
        found[owner, "a thin model in an anisotropic material"] = (
            "has a wire, slot or crack at an anisotropic material. If that is thinner than a cell, its model takes the"
            " material's densest axis for all three; resolve it, or measure the error with converge"
        )
    for (owner, kind), text in found.items():
        diagnostics.warn(kind, f"objects[{owner}]", f"{label('objects', owner, model.objects[owner].name)} {text}")
