"""Decides for each thin layer off metal whether it is a film, is shared between cells, or is only averaged."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.snapping import Snap
from parfdtd.discretize.grid.stacks import Stack
from parfdtd.discretize.media.sheets.films import Film
from parfdtd.discretize.media.sheets.selection import is_mild, select_films
from parfdtd.discretize.media.thin.carried_points import carried
from parfdtd.discretize.media.thin.limits import THICKEST_PHASE, obstacle, phase
from parfdtd.discretize.media.thin.sheets import THICKEST, is_too_strong, sheet_terms
from parfdtd.discretize.media.thin.terms import Term
from parfdtd.geometry.layup import Slab
from parfdtd.geometry.poses import aligned, square_pose
from parfdtd.geometry.solids import Scene
from parfdtd.model import Box, Material, Model
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC

_CROWDING = 3  # cells. A sheet is shared out over a cell and a half to each side, and so are its neighbours
_SHARED_REACH = 2 - SNAP  # cells, within which two plates may have shares in one
_MOST_FILMS = 512  # of plates along the grid, whose sheets could all be numbered. More are shared
_MILD_STRENGTH = 2.0  # beyond which the sinc's ripples would not fit under the default time step


class Treatment(Enum):
    RESOLVED = auto()
    OBSTRUCTED = auto()  # thin, but only averaged, since a thin model would be wrong where it lies
    THICK_BOX = auto()  # thinner than a cell, but only averaged, since it is too thick electrically
    SHARED_SHEET = auto()  # between the grid planes beside it

    @property
    def is_thin_model(self) -> bool:
        return self is Treatment.SHARED_SHEET


class Choice(NamedTuple):
    """How one of the model's objects is treated."""

    owner: int
    stack: Stack
    treatment: Treatment
    is_box: bool = False  # it was given as a plain box
    obstacle: str = ""


@dataclass(eq=False)
class Thin:
    scene: Scene  # without the layers of thin models, and with the materials that those add
    choices: list[Choice] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    sheets: list[Stack] = field(default_factory=list)
    resolved: list[Stack] = field(default_factory=list)
    snaps: list[Snap] = field(default_factory=list)
    films: tuple[Film, ...] = ()
    _added: dict[Material, int] = field(default_factory=dict)

    def carried(self, mesh: Mesh, points: np.ndarray) -> np.ndarray:
        """(point, axis) positions, of which those beside a wire that was moved go with it."""
        return carried(self.snaps, self.scene, mesh, points)

    def number_of(self, material: str | Material) -> int:
        """Its place among the scene's materials."""
        if isinstance(material, str):
            return self.scene.names.index(material)
        if material not in self._added:
            self._added[material] = len(self.scene.materials)
            self.scene = replace(self.scene, names=(*self.scene.names, ""), materials=(*self.scene.materials, material))
        return self._added[material]

    @cached_property
    def _term_boxes(self) -> np.ndarray:
        return np.array([term.box for term in self.terms])

    def terms_near(self, reach: np.ndarray, mesh: Mesh) -> list[Term]:
        """Those that may meet a box of (axis, 2) positions."""
        wraps = np.array([line.periodic for line in mesh.lines])
        boxes = self._term_boxes.reshape(-1, *reach.shape)
        meets = wraps | ((boxes[..., 0] < reach[:, 1]) & (boxes[..., 1] > reach[:, 0]))
        return [self.terms[n] for n in np.flatnonzero(meets.all(axis=1))]

    @cached_property
    def _sheet_boxes(self) -> np.ndarray:
        return np.array([stack.body for stack in self.sheets])

    def sheets_over(self, point: np.ndarray) -> list[Stack]:
        """Those that a line through the point, along some axis, meets."""
        boxes = self._sheet_boxes.reshape(-1, len(point), 2)
        outside = (point < boxes[..., 0]) | (point > boxes[..., 1])
        return [self.sheets[n] for n in np.flatnonzero(outside.sum(axis=1) <= 1)]


def _bounded(stack: Stack, model: Model, mesh: Mesh) -> Stack:
    """With the sides that reach a bound made endless."""
    extent = stack.extent.copy()
    for axis, line in enumerate(mesh.lines):
        reaches = (extent[axis] - model.grid.bounds[axis]) * [-1, 1] >= -SNAP * line.finest
        extent[axis] = np.where(reaches & (reaches.all() | (not line.periodic)), [-np.inf, np.inf], extent[axis])
    return replace(stack, extent=extent)


def _is_mild(stack: Stack, model: Model, mesh: Mesh) -> bool:
    """Whether band-limited media can hold it: it has little loss, and adds little to a cell's permittivity."""
    height = stack.cell_height(mesh)
    layers = [((upper - lower) / height, model.material_fit(name).material) for lower, upper, name in stack.slabs]
    return is_mild(layers, model.typical_frequency, _MILD_STRENGTH)


def _is_thin(stack: Stack, model: Model, mesh: Mesh) -> bool:
    if stack.conductors or (mesh.reach > 1 and _is_mild(stack, model, mesh)):
        return False
    thickness = (stack.slabs[-1].upper - stack.slabs[0].lower) / stack.cell_height(mesh)
    follows_layers = mesh.dimensions == 1 and mesh.reach == 1 and model.grid.is_graded(0)
    return thickness < (0.5 if follows_layers else THICKEST * (1 - SNAP))


def _thin_boxes(model: Model, mesh: Mesh) -> dict[int, Stack]:
    """The boxes that are thinner than a cell, as sheets. Plain averaging would move each to the nearest node."""
    films, cell = {}, np.array([line.finest for line in mesh.lines])
    boxes = {n: b for n, b in enumerate(model.objects) if type(b) is Box and b.material != PEC}
    boxes = {n: box for n, box in boxes.items() if not box.roughness and not box.layers}
    boxes = {n: aligned(box) for n, box in boxes.items() if square_pose(box)}
    corners = np.array([(box.min, box.max) for box in boxes.values()]).reshape(-1, 2, len(cell))
    cells = np.sort((corners[:, 1] - corners[:, 0]) / cell, axis=1)
    for owner in compress(boxes, (cells[:, 0] < 1 - SNAP) & (cells[:, 1:] >= THICKEST).all(axis=1)):
        box = boxes[owner]
        normal, extent = int((np.subtract(box.max, box.min) / cell).argmin()), np.transpose([box.min, box.max])
        if ((extent[normal] - model.grid.bounds[normal]) * [1, -1] > SNAP * cell[normal]).all():
            slab = Slab(box.min[normal], box.max[normal], box.material)
            films[owner] = Stack(normal, extent, (slab,), ())
    return films


def _sandwiched(stack: Stack, bodies: np.ndarray, mesh: Mesh) -> bool:
    """Whether it lies between two of the (n, axis, 2) bodies, as in a laminate."""
    low, high = stack.body[stack.normal]
    reach = _CROWDING * stack.cell_height(mesh)
    overlaps = (bodies[..., 0] < stack.body[:, 1]) & (bodies[..., 1] > stack.body[:, 0])
    middles = bodies[np.delete(overlaps, stack.normal, axis=1).all(axis=1), stack.normal].mean(axis=1)
    below, above = (middles < low) & (middles > low - reach), (middles > high) & (middles < high + reach)
    return bool(below.any() and above.any())


def _fills_a_cell(stack: Stack, mesh: Mesh) -> bool:
    """Its shares then go smoothly into those of resolved layers."""
    return stack.slabs[-1].upper - stack.slabs[0].lower >= (1 - SNAP) * stack.cell_height(mesh)


def _with_neighbours(shared: set[int], stacks: dict[int, Stack], mesh: Mesh) -> set[int]:
    """With the other plates that reach the same cells, since a film knows nothing of what is shared there."""
    rest = np.array(sorted(stacks.keys() - shared), int)
    bodies = np.array([stacks[owner].body for owner in rest])
    found = list(shared)
    for owner in found:
        if not len(rest):
            break
        reach = stacks[owner].body + _SHARED_REACH * stacks[owner].cell_height(mesh) * np.array([-1, 1])
        meets = ((bodies[..., 0] < reach[:, 1]) & (bodies[..., 1] > reach[:, 0])).all(axis=1)
        found += rest[meets].tolist()
        rest, bodies = rest[~meets], bodies[~meets]
    return set(found)


def _choice(owner: int, stack: Stack, is_box: bool, model: Model, mesh: Mesh, scene: Scene, others: Scene) -> Choice:
    """For thin layers, should they be no film. `others` holds the objects that are not thin."""
    if is_box and phase(stack, model, model.typical_frequency) > THICKEST_PHASE:
        return Choice(owner, stack, Treatment.THICK_BOX, is_box)
    reason = obstacle(owner, stack, model, mesh, scene, others)
    if not reason and is_too_strong(stack, model, mesh, model.typical_frequency):
        reason = "it reflects too strongly to be shared between grid planes"
    return Choice(owner, stack, Treatment.OBSTRUCTED if reason else Treatment.SHARED_SHEET, is_box, reason or "")


def build_thin(model: Model, mesh: Mesh, scene: Scene, stacks: dict[int, Stack], snaps: list[Snap]) -> Thin:
    """`stacks` are the sheets and coatings, by their places among the objects."""
    present = set(scene.owners.tolist())
    boxes = _thin_boxes(model, mesh)
    along_grid = dict(sorted((stacks | boxes).items()))
    stacks = {
        owner: _bounded(stack, model, mesh)
        for owner, stack in along_grid.items()
        if owner in present and any(slab.material not in (PEC, "vacuum") for slab in stack.slabs)
    }
    bodies = {owner: stack.body for owner, stack in stacks.items() if _is_thin(stack, model, mesh)}
    others = scene.without(list(bodies))
    choices = [
        _choice(owner, stack, owner in boxes, model, mesh, scene, others)
        if owner in bodies
        else Choice(owner, stack, Treatment.RESOLVED, owner in boxes)
        for owner, stack in stacks.items()
    ]
    shareable = {choice.owner for choice in choices if choice.treatment.is_thin_model}
    crowd = np.array([*bodies.values()])
    shared = {
        owner
        for owner in shareable
        if len(bodies) > _MOST_FILMS or _fills_a_cell(stacks[owner], mesh) or _sandwiched(stacks[owner], crowd, mesh)
    }
    while True:
        shared = _with_neighbours(shared, {owner: stacks[owner] for owner in shareable}, mesh)
        settled = (along_grid.keys() - bodies.keys()) | shared
        films, rest = select_films(model, mesh, scene.without(sorted(shared)), settled, shareable)
        in_films = {owner for film in films for owner in (film.owner, *film.partners)}
        if shareable - in_films == shared:
            break
        shared = shareable - in_films

    choices = [choice for choice in choices if choice.owner not in in_films]
    thin = Thin(rest, choices, snaps=list(snaps), films=films)
    for choice in choices:
        if choice.treatment.is_thin_model:
            thin.sheets.append(choice.stack)
            thin.terms += sheet_terms(choice.stack, mesh, thin.number_of)
        else:
            thin.resolved.append(choice.stack)
    return thin
