"""Says which slots are narrower than a cell, and warns where a slot or a gap makes a result doubtful."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.diagnostics.points import points_by_name
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.singular.creases import find_creases
from parfdtd.discretize.media.slots.circuit import cell_sizes
from parfdtd.discretize.media.slots.selection import NarrowSlot
from parfdtd.discretize.media.slots.stations import End, Run, indices_of
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.solids import FREEFORM, Scene
from parfdtd.model import Absorption, Model, PlaneWave
from parfdtd.model.incidence import polarizations
from parfdtd.schema.units import pretty

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# In cells.
_SHORTEST = 1.9  # slot that has a resonance of its own to show
_NEAR = 0.75  # within which another slot, or a point, is in the field that the grid does not hold
_NARROWEST_GAP = 0.6  # that cut cells hold
# In thinner metal than this, the widths between the next two are held well neither by a line nor by cut cells.
_THIN_METAL, _WIDEST_LINE, _NARROWEST_THIN_GAP = 0.47, 0.71, 1.13
_ACROSS = 0.1  # the least share of a wave's E across a slot, for what E along it passes to be negligible
_SPACING = 0.25  # of the points that stand for a slot


def _name(model: Model, slot: NarrowSlot) -> str:
    owner = label("objects", slot.owner, model.objects[slot.owner].name)
    return owner + slot.place if slot.place else f"the gap at {owner}"


def _where(point: np.ndarray, mesh: Mesh) -> str:
    return "(" + ", ".join(pretty(float(along), "m") for along in point[: mesh.dimensions]) + ")"


def _length(run: Run, mesh: Mesh) -> float:
    return float(np.linalg.norm(np.diff(indices_of(run.samples.points, mesh), axis=0), axis=1).sum())


def _filled(run: Run, mesh: Mesh) -> np.ndarray:
    """Points all over its middle surface."""
    count = len(run.samples.points)
    samples = run.samples.at(np.linspace(0, count - 1, max(count, int(_length(run, mesh) / _SPACING) + 2)))
    levels = int(samples.thicknesses.max() / min(line.finest for line in mesh.lines) / _SPACING) + 2
    depths = np.linspace(0, samples.thicknesses, levels)[..., None]
    return (samples.points - depths * samples.normals).reshape(-1, 3)


def _tree(points: np.ndarray, mesh: Mesh) -> "KDTree":
    """In cells, and around periodic axes."""
    from scipy.spatial import KDTree

    indices = indices_of(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), mesh)[:, : mesh.dimensions]
    sizes = np.array([line.cells * (1 if line.periodic else 4) for line in mesh.lines], float)
    return KDTree(indices % sizes % sizes, boxsize=sizes)


def _is_lossy(model: Model, slot: NarrowSlot) -> bool:
    filling, frequency = model.material(slot.course.material), model.typical_frequency
    return bool(filling and (filling.complex_permittivity(frequency) * filling.complex_permeability(frequency)).imag)


def _is_between(slot: NarrowSlot, mesh: Mesh) -> bool:
    """Whether it is too wide for its line."""
    for run in slot.runs:
        cells = cell_sizes(run.samples.points, mesh)[: mesh.dimensions].max()
        if ((run.samples.thicknesses < _THIN_METAL * cells) & (slot.course.width > _WIDEST_LINE * cells)).any():
            return True
    return False


def _is_lit_along(model: Model, slot: NarrowSlot) -> bool:
    """Whether E may lie along it, and in 3D nowhere across it."""
    if model.dimensions == 2:
        return "Ez" in model.fields
    waves = [source for source in model.sources if isinstance(source, PlaneWave)]
    if len(waves) < len(model.sources):
        return False
    tangents = np.diff(slot.course.points, axis=0)
    sines = np.linalg.norm(np.cross(np.vstack([*map(polarizations, waves)])[:, None], tangents), axis=-1)
    return bool((sines <= _ACROSS * np.linalg.norm(tangents, axis=1)).all())


def check_slots(model: Model, mesh: Mesh, slots: list[NarrowSlot], diagnostics: Diagnostics) -> None:
    points = [np.vstack([_filled(run, mesh) for run in slot.runs]) for slot in slots]
    trees = [_tree(own, mesh) for own in points]
    others = {name: _tree(own, mesh) for name, own in points_by_name(model).items()} if slots else {}
    for number, slot in enumerate(slots):
        name, place = _name(model, slot), f"objects[{slot.owner}]"
        width = pretty(slot.course.width, "m")
        resolve = f"use cells of {pretty(slot.course.width / 2, 'm')} across it"
        resolve += ', or solver = "fem"' * (mesh.dimensions == 2)
        diagnostics.notes.append(f"{name} is {width} wide, and is taken as a slot narrower than a cell")
        if _is_lit_along(model, slot):
            text = f"{name} lets no E along it through, though a little would pass; if that matters, {resolve}"
            diagnostics.warn("E along a slot", place, text)
        if "Hz" in model.fields and _is_between(slot, mesh):
            text = f"{name} is nearly a cell wide, in thin metal, so its own echo may be 2 dB out; {resolve}"
            diagnostics.warn("a narrow gap", place, text)
        if _is_lossy(model, slot) and any(isinstance(monitor, Absorption) for monitor in model.monitors):
            text = f"absorption monitors leave out what the filling of {name} absorbs; use a flux box, or {resolve}"
            diagnostics.warn("loss in a slot", place, text)
        closed = (run for run in slot.runs if run.ends == (End.CLOSED, End.CLOSED))
        if mesh.dimensions == 3 and any(_length(run, mesh) < _SHORTEST for run in closed):
            diagnostics.warn(
                "a short slot", place, f"{name} is under two cells long, so it is only rough; refine the grid"
            )
        for earlier in range(number):
            if near := [n for n, own in enumerate(trees[number].query_ball_tree(trees[earlier], _NEAR)) if own]:
                where = _where(points[number][near[0]], mesh)
                text = (
                    f"{name} comes within a cell of {_name(model, slots[earlier])} at {where},"
                    f" and is not joined to it; make them one path, or {resolve}"
                )
                diagnostics.warn("slots that meet", place, text)
        for who in (who for who, tree in others.items() if tree.count_neighbors(trees[number], _NEAR)):
            text = f"{who} is within a cell of {name}, where the grid holds only the mean field; move it, or {resolve}"
            diagnostics.warn("a point at a slot", who.partition(" ")[0], text)


def check_gaps(scene: Scene, mesh: Mesh, diagnostics: Diagnostics) -> None:
    """Of the narrow ones between sharp edges that are still drawn. In 3D it does not read meshes."""
    is_mesh = [isinstance(freeform, TriangleMesh) and mesh.dimensions == 3 for freeform in scene.freeforms]
    kept = ~np.array([*is_mesh, False])[scene.solids[:, FREEFORM].astype(int)]
    scene = replace(scene, solids=scene.solids[kept], filling=scene.filling[np.append(kept, True)])
    creases = find_creases(scene, mesh, np.transpose([line.inner[[0, -1]] for line in mesh.lines]))
    if creases is None:
        return
    sections = creases.sections
    is_thin = (sections.thicknesses < _THIN_METAL).all(axis=1)
    shortfalls = sections.gaps - np.where(is_thin, _NARROWEST_THIN_GAP, _NARROWEST_GAP)
    narrowest = int(shortfalls[creases.section].argmin())
    if shortfalls[section := creases.section[narrowest]] < 0:
        width, half = (pretty(sections.gaps[section] * sections.sizes[section] / n, "m") for n in (1, 2))
        text = (
            f"the gap of {width} between conductors at {_where(creases.ends[narrowest].mean(axis=0), mesh)} is narrower"
            " than the cells can hold, and what passes it may be several dB out; "
            + "draw the metal whole and give it slots, or " * bool(sections.gaps[section] < _WIDEST_LINE)
            + f"use cells of {half} there"
        )
        diagnostics.warn("a narrow gap", "", text)
