"""Which body fills each cell, and which cutters pass through it.

The cells are all combinations of rising `ends` (axis, 2, index), and arrays over them are indexed (x, y, z).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.raster.metal.bodies import Gathered
from parfdtd.discretize.raster.metal.cutters import (
    CUT,
    INSIDE,
    WHOLE,
    Bodies,
    Loaded,
    Vector,
    along,
    crossing,
    load,
    plus,
)
from parfdtd.engine.jit import Kernel, inline
from parfdtd.engine.packing import packed
from parfdtd.geometry.freeform.base import SIGN, own, own_ends

# Where in a cell a mesh's winding number is found. No mesh has reason to pass there.
REFERENCE = 2**0.5 - 1, 3**-0.5, np.pi / 8
ENTRY = np.dtype([("cell", np.int64), ("body", np.int32), ("triangle", np.int32), ("winding", np.int64)])
_DEEPEST = 128  # boxes that wait to be halved: more than the bits of three indices


class Bins(NamedTuple):
    fills: np.ndarray  # the last body that fills each cell, or -1
    entries: np.ndarray  # of ENTRY, sorted by flat cell and then by body: the later cutters, where there is metal
    cells: np.ndarray  # the flat cells that have entries
    starts: np.ndarray  # of each one's entries, and last their count


class _Cutters(NamedTuple):
    bodies: np.ndarray
    triangles: np.ndarray
    ranges: np.ndarray  # (cutter, axis, 2): the cells that its box may meet


@inline
def corner(ends: np.ndarray, end: int, i: int, j: int, k: int) -> Vector:
    return ends[0, end, i], ends[1, end, j], ends[2, end, k]


def _cover(
    bodies: Bodies,
    cutters: _Cutters,
    ends: np.ndarray,
    loaded: Loaded,
    stack: np.ndarray,
    fills: np.ndarray,
    entries: np.ndarray,
) -> int:
    """Halves each cutter's box of cells until it is settled. Returns the count of entries, even past their room."""
    count = 0
    for number in range(len(cutters.bodies)):
        body, triangle = cutters.bodies[number], cutters.triangles[number]
        for n in range(6):
            stack[0, n // 2, n % 2] = cutters.ranges[number, n // 2, n % 2]
        top = 0
        while top >= 0:
            i, j, k = stack[top, 0, 0], stack[top, 1, 0], stack[top, 2, 0]
            sizes = stack[top, 0, 1] - i, stack[top, 1, 1] - j, stack[top, 2, 1] - k
            top -= 1
            if min(sizes) <= 0:
                continue
            last = corner(ends, 1, i + sizes[0] - 1, j + sizes[1] - 1, k + sizes[2] - 1)
            state = load(bodies, body, triangle, corner(ends, 0, i, j, k), last, loaded, 0)
            if state == INSIDE:
                for x in range(i, i + sizes[0]):
                    for y in range(j, j + sizes[1]):
                        for z in range(k, k + sizes[2]):
                            fills[x, y, z] = max(fills[x, y, z], body)
            elif state == CUT and max(sizes) == 1:
                if count < len(entries):
                    entry = entries[count]
                    entry.cell = (i * fills.shape[1] + j) * fills.shape[2] + k
                    entry.body, entry.triangle, entry.winding = body, triangle, 0
                count += 1
            elif state == CUT:
                axis = 0 if sizes[0] == max(sizes) else 1 if sizes[1] == max(sizes) else 2
                top += 2
                for n in range(6):
                    stack[top, n // 2, n % 2] = stack[top - 1, n // 2, n % 2]
                stack[top, axis, 0] += sizes[axis] // 2
                stack[top - 1, axis, 1] = stack[top, axis, 0]
    return count


def _wind(bodies: Bodies, cutters: _Cutters, ends: np.ndarray, axis: int, windings: np.ndarray) -> None:
    """Marks where one mesh's winding number changes along an axis, which is the last of `windings`."""
    one, two = (axis + 1) % 3, (axis + 2) % 3
    for number in range(len(cutters.bodies)):
        frame = bodies.frames[cutters.bodies[number]]
        triangle = cutters.triangles[number]
        direction = along(axis, frame[SIGN, axis])
        for i in range(cutters.ranges[number, one, 0], cutters.ranges[number, one, 1] * bodies.windings[triangle]):
            for j in range(cutters.ranges[number, two, 0], cutters.ranges[number, two, 1]):
                point = plus(
                    along(one, _reference(frame, ends, one, i)), 1.0, along(two, _reference(frame, ends, two, j))
                )
                change, distance = crossing(bodies.triangles, triangle, point, direction)
                low, high = 0, windings.shape[2] if change else 0
                while low < high:
                    middle = (low + high) // 2
                    if _reference(frame, ends, axis, middle) * frame[SIGN, axis] > distance:
                        high = middle
                    else:
                        low = middle + 1
                if low < windings.shape[2]:
                    windings[i, j, low] += change


@inline
def _reference(frame: np.ndarray, ends: np.ndarray, axis: int, index: int) -> float:
    start = own(frame, axis, ends[axis, 0, index])
    return start + REFERENCE[axis] * (own(frame, axis, ends[axis, 1, index]) - start)


cover = Kernel(_cover)
wind = Kernel(_wind)


def _ranges(ends: Sequence[np.ndarray], lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Of the cells that meet (box, axis) corners, as (box, axis, 2)."""
    found = [
        [np.searchsorted(own[1], lower[:, a]), np.searchsorted(own[0], upper[:, a], "right")]
        for a, own in enumerate(ends)
    ]
    return np.ascontiguousarray(np.transpose(found, (2, 0, 1)))


def _entries(bodies: Bodies, cutters: _Cutters, ends: Sequence[np.ndarray], fills: np.ndarray) -> np.ndarray:
    sides = np.sort(np.maximum(np.diff(cutters.ranges)[..., 0], 0))
    entries = np.empty(int(np.minimum(sides[:, 0], 6) @ (sides[:, 1] * sides[:, 2])), ENTRY)
    stack = np.empty((_DEEPEST, 3, 2), np.int64)
    while (count := cover(bodies, cutters, packed(ends), Loaded.with_room(1), stack, fills, entries)) > len(entries):
        entries = np.empty(count, ENTRY)
    return entries[:count]


def _mesh_entries(
    gathered: Gathered, body: int, ends: Sequence[np.ndarray], column_axis: int, fills: np.ndarray
) -> list[np.ndarray]:
    bodies = gathered.bodies
    first, last = gathered.first_triangles[body : body + 2]
    frame, hair = bodies.frames[body], 2 * bodies.skins[body, 1]
    one, two, three = (bodies.triangles[first:last] * frame[SIGN]).transpose(1, 0, 2)
    lower, upper = np.minimum(np.minimum(one, two), three), np.maximum(np.maximum(one, two), three)
    rising = [np.sort(own_ends(frame, axis, ends[axis]) * frame[SIGN, axis], axis=0) for axis in range(3)]
    cutters = _Cutters(np.full(last - first, body), np.arange(first, last), _ranges(rising, lower - hair, upper + hair))
    prisms = _entries(bodies, cutters, ends, fills)
    if not bodies.windings[first:last].any():
        return [prisms]

    # Within its box, it fills the cells that are wound and that no triangle touches.
    turned = (column_axis + 1) % 3, (column_axis + 2) % 3, column_axis
    windings = np.zeros([fills.shape[axis] for axis in turned], np.int8)
    wind(bodies, cutters, packed(ends), column_axis, windings)
    windings = np.ascontiguousarray(np.cumsum(windings, axis=2, out=windings).transpose(np.argsort(turned)))
    low, high = bodies.boxes[body] + np.array([[-1], [1]]) * bodies.skins[body, 0]
    x, y, z = np.ix_(*((own[0] >= low[a]) & (own[1] <= high[a]) for a, own in enumerate(ends)))
    inside = np.zeros(fills.shape, bool)
    inside[x, y, z] = True
    doubtful = np.zeros(fills.shape, bool)
    doubtful[np.ix_(*((own[1] >= low[a]) & (own[0] <= high[a]) for a, own in enumerate(ends)))] = True
    doubtful &= ~inside & (windings > 0)
    doubtful.flat[prisms["cell"]] = True
    np.maximum(fills, body, out=fills, where=inside & ~doubtful & (windings > 0))
    cells = np.flatnonzero(doubtful)
    whole = np.empty(len(cells), ENTRY)
    whole["cell"], whole["body"], whole["triangle"], whole["winding"] = cells, body, WHOLE, windings.flat[cells]
    return [whole, prisms]


def bin_cutters(gathered: Gathered, ends: Sequence[np.ndarray], column_axis: int) -> Bins:
    """Meshes are wound along `column_axis`. In a cell, a mesh's own entry comes just before its triangles'."""
    bodies = gathered.bodies
    fills = np.full([own.shape[1] for own in ends], -1, np.int32)
    convex = np.flatnonzero(~bodies.is_mesh)
    hairs = abs(bodies.skins[convex, :1])
    ranges = _ranges(ends, bodies.boxes[convex, 0] - hairs, bodies.boxes[convex, 1] + hairs)
    parts = [_entries(bodies, _Cutters(convex, np.full(len(convex), WHOLE), ranges), ends, fills)]
    for body in np.flatnonzero(bodies.is_mesh).tolist():
        parts += _mesh_entries(gathered, body, ends, column_axis, fills)

    entries = np.concatenate([part.view(np.uint8) for part in parts]).view(ENTRY)
    beneath = fills.ravel()[entries["cell"]]
    shown = entries["body"] > beneath
    has_metal = np.zeros(fills.size, bool)
    has_metal[entries["cell"][shown & (bodies.conducts[entries["body"]] | bodies.conducts[beneath])]] = True
    kept = np.flatnonzero(shown & has_metal[entries["cell"]])
    entries = entries.take(
        kept[np.argsort((entries["cell"] * len(bodies.is_mesh) + entries["body"])[kept], kind="stable")]
    )
    starts = np.flatnonzero(np.diff(entries["cell"], prepend=-1))
    return Bins(fills, entries, entries["cell"][starts], np.append(starts, len(entries)))
