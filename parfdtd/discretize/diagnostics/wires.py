"""Warns where the thin-wire model is not to be trusted."""

from collections.abc import Iterator

import numpy as np

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.scene_draft import FILLS_NOTHING, object_warning
from parfdtd.discretize.media.wires.circuit import Wires
from parfdtd.discretize.media.wires.surroundings import mixtures_around
from parfdtd.geometry.solids import CONDUCTOR
from parfdtd.model import Model, Phasor, Probe, Wire
from parfdtd.schema.units import pretty

# Thinning by this much moves the resonance of a stout dipole by about 1%, and its bandwidth by 15%.
_MOST_THINNING = 0.7
_MOST_SLOWING = 0.02  # of μ₀ a metre, which is about 4% of a wire's inductance
_DIPOLE = 10  # cells: a shorter wire is judged as a part of one so long
_CLOSE = 0.9  # cells. Two wires that are nearer share nodes, and the grid holds too little of the field between them
_LONG = 3.0  # cells, for which a wire must run close to something for that to matter
_MISS = 0.2  # cells
_UNLIKE = 0.2  # of the permittivity

Doubt = tuple[str, np.ndarray, str]  # its kind, how much it holds for each stretch, and the words after the place


def _middles(wires: Wires) -> np.ndarray:
    return wires.stretches.points(wires.stretches.arcs.mean(axis=1))


def _in_cells(wires: Wires, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As a k-d tree takes them: wrapped, and with the size of the box that they repeat in."""
    lattice = wires.stretches.lattice
    sizes = np.array([line.cells * line.periodic for line in lattice.lines], float)
    return lattice.wrapped(lattice.wrapped(lattice.nodes(points))), sizes


def _beside_others(wires: Wires) -> np.ndarray:
    """Whether each stretch runs close beside another that it does not meet nearby."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    own = wires.stretches
    shown = np.flatnonzero([own.strands[chain].is_real for chain in own.chains])
    samples = np.array([own.points(own.arcs @ [1 - part, part])[shown] for part in (0.125, 0.375, 0.625, 0.875)])
    nodes, sizes = _in_cells(wires, samples.reshape(-1, 3))
    one, two = shown[KDTree(nodes, boxsize=sizes).query_pairs(_CLOSE, output_type="ndarray").T % len(shown)]
    ends = csr_array((np.ones(own.knots.size), (np.repeat(np.arange(len(own.knots)), 2), own.knots.ravel())))
    meets = ends @ ends.T
    tangents = np.diff(own.ends, axis=1)[:, 0]
    tangents /= np.maximum(np.linalg.norm(tangents, axis=1, keepdims=True), np.finfo(float).tiny)
    apart = (meets @ meets).tocsr()[one, two] == 0 if len(one) else np.zeros(0, bool)
    apart &= abs((tangents[one] * tangents[two]).sum(axis=1)) > 0.8
    return np.isin(np.arange(len(own.knots)), [one[apart], two[apart]])


def _beside_walls(wires: Wires) -> np.ndarray:
    """Whether each stretch is as close as that to its image in a wall, but not on the wall."""
    nodes = wires.stretches.lattice.nodes(_middles(wires))
    close = np.zeros(len(nodes), bool)
    for along, line in zip(nodes.T, wires.mesh.lines, strict=False):
        for gaps, face in zip((along, line.cells - along), line.faces, strict=True):
            close |= (face in ("pec", "pmc")) & (gaps > 0) & (2 * gaps < _CLOSE)
    return close


def _beside_metal(wires: Wires, points: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Whether a conductor is within half a cell of some of the (stretch, 3) points, along an axis."""
    found = np.zeros(len(points), bool)
    for n in np.flatnonzero(chosen) if CONDUCTOR in wires.scene.filling else ():
        reach = np.diag(_CLOSE / 2 * wires.stretches.spacings[n])
        found[n] = any(map(len, wires.metal.spans(points[n] - reach, points[n] + reach)))
    return found


def _near_misses(wires: Wires) -> Iterator[tuple[int, np.ndarray]]:
    """The stretches whose free ends come close to a conductor or to another wire, and those ends."""
    own = wires.stretches
    is_tip = ((np.bincount(own.knots.ravel()) == 1) & ~own.grounded)[own.knots] & wires.is_real[:, None]
    boxes = np.array([[strand.points.min(axis=0), strand.points.max(axis=0)] for strand in own.strands])
    for end in range(2):
        points = own.points(own.arcs[:, end])
        beside_metal = _beside_metal(wires, points, is_tip[:, end])
        for n in np.flatnonzero(is_tip[:, end]).tolist():
            reach = _MISS * own.spacings[n].min()
            near = ((boxes[:, 0] <= points[n] + reach) & (boxes[:, 1] >= points[n] - reach)).all(axis=1)
            near[own.chains[n]] = False
            if beside_metal[n] or any(
                own.strands[chain].nearest(points[n])[1] < reach for chain in np.flatnonzero(near)
            ):
                yield n, points[n]


def _place(model: Model, point: np.ndarray) -> str:
    return "(" + ", ".join(pretty(along, "m") for along in point[: model.dimensions]) + ")"


def _beside_interfaces(model: Model, wires: Wires) -> np.ndarray:
    """Whether the matter at each stretch's surface is unlike that within half a cell."""
    own, scene = wires.stretches, wires.scene
    values = np.array([m.complex_permittivity(model.typical_frequency) if m else 1 for m in scene.materials])
    reaches = np.repeat(own.radii[:, None], 3, axis=1), own.spacings / 2
    near, far = (mixtures_around(scene, wires.mesh, _middles(wires), reach) @ values for reach in reaches)
    return np.asarray(abs(near - far) > _UNLIKE * abs(far))


def _doubts(model: Model, wires: Wires) -> Iterator[Doubt]:
    own = wires.stretches
    thinning = wires.elements.radii / own.radii
    yield (
        "wire too thick for its cells",
        thinning < _MOST_THINNING,
        "is too thick for the thin-wire model, and is taken as up to"
        f" {1 / thinning[wires.is_real].min(initial=1):.2g} times thinner; use cells of five times its radius or more,"
        " or of under its radius",
    )
    owners = np.array([strand.owner for strand in own.strands])[own.chains] + 1
    added, lengths = (
        np.bincount(owners, wires.is_real * values)[owners] for values in (wires.elements.slowing, own.lengths)
    )
    is_slowed = added > _MOST_SLOWING * np.maximum(lengths, _DIPOLE * own.spacings.max(axis=1))
    text = "bends or branches too tightly for the cells, and is given more inductance to keep it stable; refine them"
    yield "wire too intricate for its cells", is_slowed * (1 + wires.elements.slowing / own.lengths), text
    remedy = "so its impedance is doubtful; use cells no larger than that distance"
    yield "wires too close", _beside_others(wires), f"runs within a cell of another wire or of itself, {remedy}"
    near = _beside_walls(wires) | _beside_metal(wires, _middles(wires), wires.is_real)
    yield "wire beside a conductor", near, f"runs within half a cell of a conductor or a wall, {remedy}"
    if len(own.knots):
        text = f"runs within half a cell of a change of material, {remedy}"
        yield "wire beside an interface", _beside_interfaces(model, wires), text


def _check_points(model: Model, wires: Wires, diagnostics: Diagnostics) -> None:
    from scipy.spatial import KDTree

    own = wires.stretches
    samples = [own.points(own.arcs @ [1 - part, part])[wires.is_real] for part in np.linspace(0, 1, 5)]
    nodes, sizes = _in_cells(wires, np.vstack(samples))
    tree = KDTree(nodes, boxsize=sizes)
    for number, monitor in enumerate(model.monitors):
        points = [monitor.position] if isinstance(monitor, Probe) else isinstance(monitor, Phasor) and monitor.points
        if points:
            padded = np.pad(points, [(0, 0), (0, 3 - model.dimensions)])
            if tree.query(_in_cells(wires, padded)[0])[0].min() < _CLOSE:
                diagnostics.warn(
                    "point beside a wire",
                    f"monitors[{number}]",
                    f"{label('monitors', number, monitor.name)} is within a cell of a thin wire, where the grid holds"
                    ' only a smoothed field; move it further off, or read a wire\'s current and voltage with a "port"',
                )


def check_wires(model: Model, wires: Wires | None, diagnostics: Diagnostics) -> None:
    """`model` has been through `with_wires`."""
    present = {strand.owner for strand in wires.strands} if wires else set()
    for owner, shape in enumerate(model.objects):
        if type(shape) is Wire and owner not in present:
            text = "is a wire that lies outside the grid, in a conductor, or under later objects"
            diagnostics.warnings.append(object_warning(model, FILLS_NOTHING, owner, text))
    if not wires or not wires.is_real.any():
        return
    own = wires.stretches
    owners = np.array([strand.owner for strand in own.strands])[own.chains]
    cells = own.lengths / own.spacings.max(axis=1)
    # A wire that never ends is as long as can be.
    cells[own.is_endless[own.chains]] = np.inf
    for kind, degrees, text in _doubts(model, wires):
        chosen = (degrees > 0) & wires.is_real & (owners >= 0)
        for owner in np.flatnonzero(np.bincount(owners[chosen], cells[chosen]) > _LONG).tolist():
            place = _place(model, _middles(wires)[np.argmax(degrees * (chosen & (owners == owner)))])
            diagnostics.warnings.append(object_warning(model, kind, owner, f"at {place} {text}"))
    for number, point in _near_misses(wires):
        text = (
            f"ends at {_place(model, point)}, close to a conductor or a wire that it is not joined to. If it should be,"
            " take it further, or refine the cells until that conductor holds a grid line"
        )
        diagnostics.warnings.append(object_warning(model, "wire not joined", max(owners[number], 0), text))
    _check_points(model, wires, diagnostics)
