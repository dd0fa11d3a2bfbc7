"""Warns of objects that fill nothing: those that are empty, outside the grid, hidden, or far from its scale.

One point of an object that no later one covers clears it, and most have one among a few that are tried. The others are
rasterized with the objects over them, as the grid is. Every rank does the same work and gives the same warnings.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from itertools import product

import numpy as np

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.scene_draft import FILLS_NOTHING, object_warning
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.geometry.freeform.base import own_ends
from parfdtd.geometry.freeform.triangle_mesh import TriangleMesh
from parfdtd.geometry.solids import (
    CENTER,
    CONDUCTOR,
    CONSTANT,
    FRAME,
    FREEFORM,
    LINEAR,
    LOWER,
    PITCH,
    SQUARE,
    UPPER,
    Scene,
)
from parfdtd.geometry.turning import Bodies
from parfdtd.model import Model, Stl, Voxels
from parfdtd.schema.units import pretty

_FAINT = 1e-3  # of a cell, times the material's contrast
_SPECK = 0.1  # cells across, for a solver whose mesh follows the objects
_GIANT = 30  # grids across
_MOST_RASTERIZED = 300  # objects, which bounds the time in a scene of many
_MOST_APART = 10  # warnings; the rest share one
_PAIRS_AT_A_TIME = 2**19
_VOXELS_AT_A_TIME = 2**21
_NEARLY_HALF = 0.499  # of a box, from its middle to just within a side
_PLANES_AT_A_TIME = 16
_COARSE = 6  # cells along each axis at a first look
_FINE = {1: 4096, 2: 1024, 3: 96}  # the most at a second, by dimensions
_SLIVER = 1e-9  # of such a cell: what rounding leaves between equal surfaces
_FREEFORM_SLIVER = 1e-4  # their files may hold single precision
_OTHER, _OWN = 0, 2  # stand for materials in those rasters

_HIDDEN = "fills nothing: later objects cover all of it; list it after them, or remove it"
_OUTSIDE = "covers no cell: all of it lies outside the grid; check its position and its unit"
_FLAT = "covers no cell: it has no thickness"
_EMPTY = "fills nothing: its voxels in the grid are all background; check its dataset, its labels and its min"


def _boxes(scene: Scene, mesh: Mesh, imaged: bool) -> np.ndarray:
    """The solids' (solid, end, axis) corners, cut to the bounds, or to the absorbing layers if they lie in those."""
    corners = np.stack([scene.solids[:, column : column + mesh.dimensions] for column in (LOWER, UPPER)], axis=1)
    for axis, line in enumerate(mesh.lines):
        ends = corners[:, :, axis]
        if line.periodic and not imaged:
            ends[:] = np.where(np.isinf(ends), line.nodes[[0, -1]], ends)
        else:
            inner = np.clip(ends, *line.inner[[0, -1]])
            ends[:] = np.where(np.diff(inner) > 0, inner, np.clip(ends, *line.nodes[[0, -1]]))
    return corners


def _holds(solids: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each solid holds its point. A freeform that is not `Turned` counts as all of its box."""
    inside = np.ones(len(points), bool)
    value = solids[:, CONSTANT]
    for axis, at in enumerate(points.T):
        inside &= (solids[:, LOWER + axis] <= at) & (at <= solids[:, UPPER + axis])
        offset = at - solids[:, CENTER + axis]
        value = value + (solids[:, SQUARE + axis] * offset + solids[:, LINEAR + axis]) * offset
    return inside & (value <= 0)


def _covered(scene: Scene, bodies: Bodies, points: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Whether an object later than its owner may hold each point. A solid meets only those level with it."""
    choices = []
    for axis, at in enumerate(points.T):
        order = np.argsort(at)
        first = np.searchsorted(at[order], scene.solids[:, LOWER + axis])
        choices.append((np.searchsorted(at[order], scene.solids[:, UPPER + axis], "right") - first, first, order))
    counts, first, order = min(choices, key=lambda choice: choice[0].sum())
    covered = np.zeros(len(points), bool)
    batches = np.flatnonzero(np.diff(np.cumsum(counts) // _PAIRS_AT_A_TIME)) + 1
    for batch in np.split(np.arange(len(counts)), batches):
        solid = np.repeat(batch, counts[batch])
        skipped = first[batch] + counts[batch] - np.cumsum(counts[batch])
        point = order[np.arange(len(solid)) + np.repeat(skipped, counts[batch])]
        near = scene.owners[solid] > owners[point]
        solid, point = solid[near], point[near]
        for axis, at in enumerate(points.T):
            near = (scene.solids[solid, LOWER + axis] <= at[point]) & (at[point] <= scene.solids[solid, UPPER + axis])
            solid, point = solid[near], point[near]
        covered[point[_holds(bodies.solids[solid], bodies.points(solid, points[point]))]] = True
    return covered


def _trial_points(bodies: Bodies, boxes: np.ndarray, chosen: np.ndarray, step: np.ndarray) -> np.ndarray:
    """In the bodies of the chosen solids: in the part of each one's own box that is level with its box in the grid."""
    count = len(step)
    middles = bodies.points(chosen, boxes[chosen].mean(axis=1))
    reaches = (np.ptp(boxes[chosen], axis=1)[..., None] * abs(bodies.rotations[chosen, :count, :count])).sum(axis=1) / 2
    own = [bodies.solids[chosen, corner : corner + count] for corner in (LOWER, UPPER)]
    lower, upper = np.clip([middles - reaches, middles + reaches], *own)
    return (lower + upper) / 2 + _NEARLY_HALF * step * (upper - lower)


def _plainly_seen(scene: Scene, bodies: Bodies, boxes: np.ndarray, chosen: np.ndarray) -> set[int]:
    """The owners of those chosen solids that show at their box's middle, or just within a side or a corner."""
    seen = np.zeros(0, int)
    for step in np.array(sorted(product((-1, 0, 1), repeat=boxes.shape[2]), key=np.count_nonzero)):
        chosen = chosen[~np.isin(scene.owners[chosen], seen)]
        if len(chosen):
            own = _trial_points(bodies, boxes, chosen, step)
            points = bodies.placed(chosen, own)
            shows = _holds(bodies.solids[chosen], own) & ~_covered(scene, bodies, points, scene.owners[chosen])
            shows &= ((boxes[chosen, 0] <= points) & (points <= boxes[chosen, 1])).all(axis=1)
            seen = np.union1d(seen, scene.owners[chosen[shows]])
    return set(seen.tolist())


class _RasterSearch:
    def __init__(self, model: Model, mesh: Mesh, scene: Scene, boxes: np.ndarray) -> None:
        self._model = model
        self._boxes = boxes
        self._cell = np.array([line.finest for line in mesh.lines])
        # Copies, so that what the search reads is not kept.
        self._scene = replace(scene, freeforms=tuple(copy(freeform) for freeform in scene.freeforms))
        for freeform in self._scene.freeforms:
            freeform.keep_only(0, [])

    def verdict(self, owner: int, own: np.ndarray) -> str | None:
        """Why an object fills nothing, if it does. `own` are its solids in the grid."""
        scene = self._scene
        is_voxels = isinstance(self._model.objects[owner], Voxels)
        box = np.array([self._boxes[own, 0].min(axis=0), self._boxes[own, 1].max(axis=0)])
        near = scene.near(*box)
        over, under = near[scene.owners[near] > owner], near[scene.owners[near] < owner]
        if is_voxels and scene.scatters[own].any() and not scene.scatters[under].any():
            own = own[scene.scatters[own]]  # its air changes nothing
        if self._shows(own, over):
            return None
        if len(over) and self._shows(own, over[:0]):
            return _HIDDEN
        return _EMPTY if is_voxels else _OUTSIDE

    def _shows(self, own: np.ndarray, over: np.ndarray) -> bool:
        rows = np.append(own, over)
        filling = np.repeat([_OWN, _OTHER], [len(own), len(over) + 1])
        scene = replace(self._scene, solids=self._scene.solids[rows], filling=filling, owners=self._scene.owners[rows])
        sliver = _FREEFORM_SLIVER if (scene.solids[:, FREEFORM] >= 0).any() else _SLIVER
        pitches = scene.solids[:, PITCH : PITCH + len(self._cell)]
        pitch = np.where(pitches > 0, pitches, np.inf).min(axis=0)
        for box in np.unique(self._boxes[own], axis=0):
            size = box[1] - box[0]
            fine = np.clip(np.ceil(size / np.minimum(self._cell, pitch)), 4 * _COARSE, _FINE[len(size)]).astype(int)
            voxels = np.prod(np.maximum(1, size / pitch))
            for counts in [fine] if np.isfinite(pitch).any() else [np.full(len(size), _COARSE), fine]:
                may_show = False
                for ends in _slabs(box, counts, int(voxels // _VOXELS_AT_A_TIME) + counts[0] // _PLANES_AT_A_TIME):
                    raster = Raster(scene, ends)
                    whole = np.delete(raster.spans.values, raster.cut_spans)
                    if (raster.filling[whole] == _OWN).any():
                        return True
                    materials, fractions, _ = raster.mixtures()
                    if (fractions[materials == _OWN] > sliver).any():
                        return True
                    may_show |= bool(raster.may_hold(_OWN).any())
                if not may_show:
                    break
        return False


def _slabs(box: np.ndarray, counts: np.ndarray, slabs: int) -> Iterator[list[np.ndarray]]:
    """The ends of equal cells in a box, a slab at a time from the middle outward."""
    edges = [np.linspace(low, high, count + 1) for low, high, count in zip(*box, counts, strict=True)]
    first, *others = (np.array([edge[:-1], edge[1:]]) for edge in edges)
    parts = np.array_split(first, np.clip(slabs, 1, counts[0]), axis=1)
    for part in sorted(parts, key=lambda part: abs(part.mean() - box[:, 0].mean())):
        yield [part, *others]


def _out_of_scale(model: Model, mesh: Mesh, scene: Scene, boxes: np.ndarray, meshed: bool) -> dict[int, str]:
    """The objects that a slip in their unit would explain."""
    count = mesh.dimensions
    found = {}
    cells = np.empty((len(boxes), count))
    for axis, line in enumerate(mesh.lines):
        cells[:, axis] = line.width(line.index_below(boxes[:, :, axis].mean(axis=1)), True)
    sizes = scene.solids[:, UPPER : UPPER + count] - scene.solids[:, LOWER : LOWER + count]
    spans = sizes / cells
    grid = max(np.ptp(line.inner) for line in mesh.lines)
    large = set(scene.owners[(spans >= (_SPECK if meshed else 1)).any(axis=1)].tolist())
    for solid in np.flatnonzero(~np.isin(scene.owners, list(large))):
        owner = int(scene.owners[solid])
        material = scene.materials[scene.filling[solid]]
        across = f"it is {pretty(sizes[solid].max(), 'm')} across, in cells of {pretty(cells[solid].max(), 'm')}"
        if isinstance(model.objects[owner], Stl | Voxels):
            key = "unit" if isinstance(model.objects[owner], Stl) else "size"
            found[owner] = f"fills next to nothing: {across}; check its {key}, or refine the grid"
        elif material and count > 1 and not meshed:
            f = model.top_frequency
            contrast = max(1, abs(material.complex_permittivity(f)), abs(material.complex_permeability(f)))
            if spans[solid].prod() * contrast < _FAINT:
                found[owner] = f"fills next to nothing: {across}; check its size, or refine the grid"
    for solid in np.flatnonzero(scene.solids[:, FREEFORM] >= 0):
        freeform = scene.freeforms[int(scene.solids[solid, FREEFORM])]
        if (
            isinstance(freeform, TriangleMesh)
            and (extent := np.ptp(freeform.corners[:, :count], axis=0).min()) > _GIANT * grid
        ):
            found[int(scene.owners[solid])] = (
                f"is over {pretty(extent, 'm')} across, and the grid of {pretty(grid, 'm')} holds next to none of it;"
                " check its unit"
            )
    return found


def _is_whole_surface(scene: Scene, boxes: np.ndarray, solid: int) -> bool:
    """Whether a solid is a 3D STL that lies in the grid with nothing over it, which needs no reading to be seen."""
    freeform = scene.freeforms[int(scene.solids[solid, FREEFORM])]
    if boxes.shape[2] < 3 or not isinstance(freeform, TriangleMesh):
        return False
    whole = np.allclose(np.ptp(boxes[solid], axis=0), np.ptp(freeform.corners, axis=0), rtol=1e-3, atol=0)
    return whole and scene.owners[scene.near(*boxes[solid])].max() == scene.owners[solid]


def _has_sheet_in_grid(scene: Scene, boxes: np.ndarray, solid: int) -> bool:
    """A mesh's sheets fill no volume, so no raster shows them."""
    freeform = scene.freeforms[int(scene.solids[solid, FREEFORM])]
    if not (isinstance(freeform, TriangleMesh) and freeform.has_sheets):
        return False
    box = np.pad(boxes[solid], ((0, 0), (0, 3 - boxes.shape[2])))
    lower, upper = np.transpose([own_ends(scene.solids[solid, FRAME], axis, box[:, axis]) for axis in range(3)])
    looking = copy(freeform)  # so that what it reads is not kept
    looking.keep_only(0, [])
    return not looking.triangles(lower, upper)[1].all()


def check_empty_objects(
    model: Model, mesh: Mesh, scene: Scene, diagnostics: Diagnostics, meshed: bool = False, exempt: Iterable[int] = ()
) -> None:
    """For the objects that have solids in the scene, unless they are `exempt`.

    A scene that is to be `meshed` has no periodic images, and may have foils of no thickness, which are let be.
    """
    boxes = _boxes(scene, mesh, imaged=not meshed)
    in_grid = (boxes[:, 1] > boxes[:, 0]).all(axis=1)
    bodies = Bodies.of(scene.solids, scene.freeforms)
    plain = bodies.solids[:, FREEFORM] < 0
    has_volume = (bodies.solids[:, LOWER:UPPER] < bodies.solids[:, UPPER:CENTER]).all(axis=1)
    conducts = scene.filling[:-1] == CONDUCTOR
    verdicts = _out_of_scale(model, mesh, scene, boxes, meshed)
    cleared = _plainly_seen(scene, bodies, boxes, np.flatnonzero(in_grid & plain & (has_volume | conducts | meshed)))
    for solid in np.flatnonzero(~plain).tolist():
        if _is_whole_surface(scene, boxes, solid) or _has_sheet_in_grid(scene, boxes, solid):
            cleared.add(int(scene.owners[solid]))
    if meshed:
        cleared |= set(scene.owners[~in_grid].tolist())
    suspects = sorted(set(scene.owners.tolist()) - cleared - set(verdicts) - set(exempt))
    suspects.sort(key=lambda owner: not isinstance(model.objects[owner], Stl | Voxels))
    search = _RasterSearch(model, mesh, scene, boxes)
    for owner in suspects[:_MOST_RASTERIZED]:
        own = np.flatnonzero(in_grid & (scene.owners == owner))
        if not (has_volume | conducts)[scene.owners == owner].any():
            verdicts[owner] = _FLAT
        elif verdict := search.verdict(owner, own) if len(own) else _OUTSIDE:
            verdicts[owner] = verdict
    owners = sorted(verdicts)
    for owner in owners[:_MOST_APART]:
        diagnostics.warnings.append(object_warning(model, FILLS_NOTHING, owner, verdicts[owner]))
    if rest := [label("objects", owner, model.objects[owner].name) for owner in owners[_MOST_APART:]]:
        text = f"{len(rest):,} more objects fill nothing, or next to nothing: {', '.join(rest)}"
        diagnostics.warn(FILLS_NOTHING, "objects", text)
