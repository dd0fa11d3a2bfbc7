"""The steps of placing a scene on a grid that FDTD and the finite-element solver share."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from parfdtd.constants import AXES
from parfdtd.diagnostics import Caveat, Diagnostics, label
from parfdtd.discretize.grid.freeform_placement import NOT_PERIODIC, check_periods, check_resolution, continue_freeforms
from parfdtd.discretize.grid.mesh import Line
from parfdtd.geometry.assembly import assemble
from parfdtd.geometry.layup import Layup
from parfdtd.geometry.solids import BACKGROUND, CENTER, CONDUCTOR, FREEFORM, LOWER, UPPER, Scene, drawn_out, is_flat
from parfdtd.model import Cylinder, Model, Wire
from parfdtd.model.grid import SNAP
from parfdtd.model.shapes import Shape

# Kinds of warning that several steps give.
FILLS_NOTHING = "object fills nothing"
_CROPPED = 2  # times the grid's size, which no small widening would make room for
CURVED_AT_BOUND = "curved into an absorbing layer"


def object_warning(model: Model, kind: str, owner: int, text: str) -> Caveat:
    """The text follows the name of the object."""
    return Caveat(kind, f"objects[{owner}]", f"{label('objects', owner, model.objects[owner].name)} {text}")


class SceneDraft:
    """A model's solids while they are fitted to a grid. `solids`, `owners` and `filling` have a row for each."""

    def __init__(self, model: Model, layups: Mapping[int, Layup]) -> None:
        self._model = model
        self._assembled = scene = assemble(model, layups)
        self._warnings: list[Caveat] = []
        self._notes = {
            f"{model.place(f'objects[{owner}]')} {text}": None
            for owner, number in zip(scene.owners, scene.solids[:, FREEFORM].astype(int), strict=True)
            if number >= 0
            for text in scene.freeforms[number].notes
        }
        self.solids = scene.solids
        self.owners = scene.owners
        self.filling = scene.filling[:-1]
        self.materials = scene.materials

    @property
    def conducts(self) -> np.ndarray:
        return self.filling == CONDUCTOR

    def _slants(self, axis: int) -> np.ndarray:
        """Which solids are turned so that they change along an axis, even beyond the bounds."""
        stays = drawn_out(self.solids, self._assembled.freeforms, axis) | is_flat(self.solids, axis)
        return (self.solids[:, FREEFORM] >= 0) & ~stays

    def keep(self, rows: np.ndarray) -> None:
        self.derive(self.solids[rows], rows)

    def derive(self, solids: np.ndarray, origins: np.ndarray) -> None:
        """Takes new solids, each with the owner and the material of the row that it came from."""
        self.solids = solids
        self.owners = self.owners[origins]
        self.filling = self.filling[origins]

    def warn(self, kind: str, owner: int, text: str) -> None:
        self._warnings.append(object_warning(self._model, kind, owner, text))

    def check_curves(self, rows: np.ndarray, axis: int, line: Line) -> None:
        """Of curved solids that pass a bound. One that is far larger than the grid, like a pipe, is a crop."""
        sizes = self.solids[:, UPPER + axis] - self.solids[:, LOWER + axis]
        is_cropped = sizes > _CROPPED * np.ptp(line.inner)
        for owner in self.owners[rows & ~is_cropped]:
            text = "curves into an absorbing layer, which is exact only for flat sides; widen the grid"
            self.warn(CURVED_AT_BOUND, owner, text)
        for owner in self.owners[rows & is_cropped]:
            name = label("objects", owner, self._model.objects[owner].name)
            self._notes[f"{name} is cropped by the grid, and gives no echo from beyond it"] = None

    def fit_to_bounds(self, axis: int, line: Line, meshed: bool = False) -> None:
        """Drops what lies outside the grid along one axis, and continues what reaches a bound through it.

        If the scene is to be `meshed`, the mesh follows any texture and any conductor, however fine.
        """
        bound = self._model.grid.bounds[axis][1]
        freeforms = self._assembled.freeforms
        if line.periodic:
            self._check_periodic_slants(axis, line)
            _wrap_pieces(self.solids, self.owners, axis, line)
        self.keep(_continue_flat_sides(self.solids, axis, line, bound))
        for n in np.flatnonzero(self.solids[:, FREEFORM] >= 0):
            freeform = freeforms[int(self.solids[n, FREEFORM])]
            ends = self.solids[n, [LOWER + axis, UPPER + axis]]
            found = [("repaired file", text) for text in freeform.warnings]
            if not meshed:
                found += check_resolution(freeform, ends, axis, line, self.filling[n] == CONDUCTOR)
            found += check_periods(freeform, ends, axis, line)
            for kind, text in found:
                self.warn(kind, self.owners[n], text)
        self.keep(continue_freeforms(self.solids, axis, line, bound, freeforms))
        for owner in np.unique(self.owners[self._slants(axis) & self.past_bounds(axis, line).any(axis=1)]):
            text = (
                "slants into an absorbing layer, which then may reflect a few percent; keep it within the bounds, or"
                " leave it along the axes and turn the sources and monitors"
            )
            self.warn(CURVED_AT_BOUND, owner, text)

    def _check_periodic_slants(self, axis: int, line: Line) -> None:
        first, last = line.inner[[0, -1]]
        slants = self._slants(axis)
        far = (self.solids[:, LOWER + axis] < 2 * first - last) | (self.solids[:, UPPER + axis] > 2 * last - first)
        for owner in np.unique(self.owners[slants]):
            shape = self._model.objects[owner]
            if _is_endless(shape, axis):
                text = "is endless, and slants across the periodic faces, so it is cut off at them and jumps there"
            elif far[self.owners == owner].any():
                text = "reaches over a period beyond a periodic face, and only the next periods' images are included"
            else:
                continue
            self.warn(NOT_PERIODIC, owner, f"{text}; give it ends within a period of the faces along {AXES[axis]}")

    def past_bounds(self, axis: int, line: Line) -> np.ndarray:
        """Whether the (solid, 2) ends along an axis lie in an absorbing layer, or beyond it."""
        ends = self.solids[:, [LOWER + axis, UPPER + axis]]
        return ((ends - line.inner[[0, -1]]) * [-1, 1] > 0) & (np.array(line.pads) > 0)

    def lost_objects(self) -> list[int]:
        """Those that have no solid left."""
        drawn = {number for number, shape in enumerate(self._model.objects) if type(shape) is not Wire}
        return sorted(drawn - set(self.owners.tolist()))

    def finish(self, diagnostics: Diagnostics) -> Scene:
        diagnostics.warnings.extend(dict.fromkeys(self._warnings))
        diagnostics.notes.extend(self._notes)
        filling = np.append(self.filling, BACKGROUND)
        return replace(self._assembled, solids=self.solids, owners=self.owners, filling=filling)


def _is_endless(shape: Shape, axis: int) -> bool:
    """Whether a turned object goes on for ever along one of the grid's axes."""
    if isinstance(shape, Cylinder):
        return shape.length == np.inf and bool(shape.pose.matrix[axis, AXES.index(shape.axis)])
    corners = np.transpose([getattr(shape, key, ()) for key in ("min", "max")])
    return bool(len(corners) and np.isinf(shape.pose.around(corners)[axis]).any())


def _wrap_pieces(solids: np.ndarray, owners: np.ndarray, axis: int, line: Line) -> None:
    """Brings in the pieces that lie wholly beyond a periodic face, of objects that cross that face alone."""
    first, last = line.inner[[0, -1]]
    lower, upper = solids[:, LOWER + axis], solids[:, UPPER + axis]
    inside = (upper > first) & (lower < last)
    for owner in np.intersect1d(owners[inside], owners[~inside]):
        own = owners == owner
        if lower[own].min() >= first or upper[own].max() <= last:
            beyond = np.flatnonzero(own & ~inside)
            shifts = np.where(lower[beyond] >= last, first - last, last - first)
            solids[beyond[:, None], [LOWER + axis, UPPER + axis, CENTER + axis]] += shifts[:, None]


def _continue_flat_sides(solids: np.ndarray, axis: int, line: Line, upper_bound: float) -> np.ndarray:
    """Extends what reaches a bound, in place. Returns which solids lie in the grid."""
    lower, upper = solids[:, LOWER + axis], solids[:, UPPER + axis]
    first, last = line.inner[[0, -1]]
    # What only touches a bound from outside lies in the absorbing layer, if there is one.
    kept = (upper > first) | ((upper == first) & ((lower == upper) | (line.pads[0] > 0)))
    kept &= (lower < last) | ((lower == last) & ((lower == upper) | (line.pads[1] > 0)))
    flat = is_flat(solids, axis) & (lower < upper)
    reaches = flat & (upper >= upper_bound - SNAP * line.finest)
    upper[reaches] = np.inf if line.pads[1] else np.maximum(upper[reaches], last)
    if line.pads[0]:
        lower[flat & (lower <= first)] = -np.inf
    return kept
