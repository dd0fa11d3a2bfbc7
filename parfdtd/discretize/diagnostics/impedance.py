"""Says which objects take a surface impedance, and warns where that does not serve what the model asks for."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, islice, product

import numpy as np

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.diagnostics.material_bands import needed_frequencies
from parfdtd.discretize.diagnostics.points import points_by_name
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.scene_draft import object_warning
from parfdtd.discretize.media.impedance.coats import medium_at, resolving_cell
from parfdtd.discretize.media.impedance.crack_strip import CrackStrip, changes_of
from parfdtd.discretize.media.impedance.cracks import SurfaceCrack
from parfdtd.discretize.media.impedance.metals import RESOLVED, SKIN_DEPTHS, skin_depth
from parfdtd.discretize.media.impedance.poles import fitted_capacitance, fitted_depth, fitted_strip
from parfdtd.discretize.media.impedance.selection import Impedances
from parfdtd.discretize.media.impedance.surface import SurfaceImpedance, transmission
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.geometry.assembly import assemble
from parfdtd.geometry.solids import CONDUCTOR, Scene
from parfdtd.model import Absorption, Current, Cylinder, FarField, FarPulse, Material, Model, Sphere
from parfdtd.model.materials import VACUUM
from parfdtd.model.shapes import Shape, slots_of
from parfdtd.schema.units import pretty

_MOST_NOTED = 5  # objects
_MOST_ERROR = 0.04  # in a reflection, which is 0.35 dB; and in a loss
_MOST_PASSED = 0.01  # of a field, through a metal
_MOST_CURVED = 0.15  # a coat's thickness over its radius. Its depth is then off by half that
_MOST_TRANSFER = 0.02  # by which H on the metal may differ from that over its coat, beside a slot
# Cells, at the highest frequencies. With more, a crack changes how a tilted wall's edges are slowed, and that echoes.
_MOST_ELASTANCE = 0.05
_DECIBEL = 0.12  # of a field
_SLANT = 0.25  # the squared sine of the angle at which a crack's echo is judged
_RESOLVING = 3  # cells across a crack, and through its layers
_APART = 0, 4, 6  # cells between a current and a point, if neither, one or both are at a coat
_MOST_MARKS = 20  # along a crack, over which the material is looked at
_ABOVE = 0.05  # cells, at which it is
_MOST_POINTS = 200  # of one monitor, that are looked at
_HAIR = 1e-4  # cells


def note_impedances(model: Model, impedances: Impedances, diagnostics: Diagnostics) -> None:
    owners: dict[tuple[str, ...], list[int]] = {}
    for owner, lost in sorted(impedances.names.items()):
        owners.setdefault(tuple(lost), []).append(owner)
    for names, own in owners.items():
        places = ", ".join(label("objects", owner, model.objects[owner].name) for owner in own[:_MOST_NOTED])
        places += f" and {len(own) - _MOST_NOTED:,} more" if len(own) > _MOST_NOTED else ""
        materials = " and ".join(map(repr, names))
        diagnostics.notes.append(
            f"a surface impedance stands for {materials} in {places}, with no field within or through"
        )


def _radius(shape: Shape) -> float:
    return shape.radius if isinstance(shape, Sphere | Cylinder) else np.inf


def _about_reflection(
    surface: SurfaceImpedance, shape: Shape, frequency: np.ndarray, cell: float
) -> Iterator[tuple[str, str]]:
    """The kind and the text of each warning."""
    capacitance = fitted_capacitance(surface)
    elastance = 1 / capacitance.at(frequency) if capacitance else np.zeros(len(frequency))
    errors = surface.error(frequency, fitted_depth(surface, cell).at(frequency), elastance)
    remedy = f"resolve them, with cells under {pretty(resolving_cell(surface), 'm')}"
    what = f"{pretty(surface.thickness, 'm')} of layers on metal" if surface.coat else "a skin depth"
    if errors.max() > _MOST_ERROR:
        text = (
            f"has {what}, for which a surface impedance stands. At {pretty(frequency[errors.argmax()], 'Hz')} that"
            f" leaves its reflection out by up to {errors.max():.2f}; ask for lower frequencies, or {remedy}"
        )
        yield "beyond a surface impedance", text
    if surface.thickness > _MOST_CURVED * _radius(shape):
        text = f"has {what}, whose surface impedance takes no account of so tight a curve; {remedy}"
        yield "beyond a surface impedance", text
    if surface.metal and (passed := transmission(surface.metal, frequency)).max() > _MOST_PASSED:
        text = (
            f"is taken to be opaque, but at {pretty(frequency[passed.argmax()], 'Hz')} it would pass {passed.max():.0%}"
            " of a field; use a pulse that is strong at that frequency"
        )
        yield "metal not opaque", text


def _about_loss(
    surface: SurfaceImpedance, shape: Shape, frequency: np.ndarray, is_slab: bool
) -> Iterator[tuple[str, str]]:
    """Curvature changes the loss by δ / 2r. The fields on a plate's two faces meet within it, as exp(-t / δ)."""
    if not surface.metal or is_slab:
        return
    depth = float(skin_depth(surface.metal.material, frequency).max())
    thickness = min(surface.metal.thickness, 2 * _radius(shape))
    if max(depth / (2 * _radius(shape)), np.exp(-thickness / depth)) > _MOST_ERROR:
        text = (
            f"is {pretty(thickness, 'm')} thick, and its skin depth is {pretty(depth, 'm')}. Its surface impedance"
            " takes each side alone, so the power that it absorbs may be far off; ask for higher frequencies, or use"
            f" cells under {pretty(resolving_cell(surface), 'm')}"
        )
        yield "loss in thin metal", text


def _check_points(model: Model, mesh: Mesh, impedances: Impedances, diagnostics: Diagnostics) -> None:
    """The grid holds no field within a metal's skin."""
    assert impedances.extents
    metals = [(own.metal.material, own.band.typical) for own in impedances.distinct if own.metal]
    skins = {metal: SKIN_DEPTHS * float(skin_depth(metal, frequency)) for metal, frequency in metals}
    hair = _HAIR * mesh.usual_cell
    boxes = impedances.extents.boxes[[*impedances.names, *impedances.absorbed]]
    drawn = None
    for name, points in points_by_name(model).items() if skins else ():
        within = np.all((points[:, None] >= boxes[:, 0]) & (points[:, None] <= boxes[:, 1]), axis=2)
        near = points[np.any(within, axis=1)]
        for point in near[:: 1 + len(near) // _MOST_POINTS]:
            drawn = drawn or assemble(model, {})
            metal, *others = _around(drawn, point, hair)
            if metal in skins and metal and not others and len(_around(drawn, point, skins[metal])) > 1:
                text = (
                    f"{name} has a point at ({', '.join(pretty(x, 'm') for x in point)}), in a metal's skin. A surface"
                    " impedance stands for that, so the field there is taken to be zero; move it out, or use cells"
                    f" under {pretty(skins[metal] / SKIN_DEPTHS / RESOLVED, 'm')}"
                )
                diagnostics.warn("within a surface impedance", name.partition(" ")[0], text)
                break


def _check_currents(model: Model, mesh: Mesh, impedances: Impedances, diagnostics: Diagnostics) -> None:
    """At a coat, a current drives three cells around it, and a point reads as many."""
    currents = [(number, own) for number, own in enumerate(model.sources) if isinstance(own, Current)]
    if not currents or not any(surface.coat for surface in impedances.distinct):
        return
    cell, scene = mesh.usual_cell, cache(lambda: assemble(impedances.model, {}))
    periods = np.array([np.ptp(line.nodes) if line.periodic else 0 for line in mesh.lines])

    def is_at_coat(point: np.ndarray) -> bool:
        box = np.array([point - cell, point + cell])
        return impedances.is_coated(scene())[scene().near(*box)].any() and CONDUCTOR in materials_in(scene(), box.T)

    monitors = {name: points for name, points in points_by_name(model).items() if name.startswith("monitors")}
    for (name, points), (number, source) in product(monitors.items(), currents):
        offsets = points - source.position
        offsets -= np.round(offsets / np.where(periods, periods, np.inf)) * periods
        distances = np.linalg.norm(offsets, axis=1)
        nearest, distance = points[distances.argmin()], distances.min()
        if distance >= _APART[-1] * cell:
            continue
        cells = _APART[int(is_at_coat(nearest)) + int(is_at_coat(np.array(source.position)))]
        if distance < cells * cell:
            finer = f", or use cells under {pretty(distance / _APART[-1], 'm')}" if distance > _HAIR * cell else ""
            text = (
                f"{name} has a point at ({', '.join(pretty(x, 'm') for x in nearest)}), within {cells} cells of"
                f" {label('sources', number, source.name)} beside a thin coat on metal. Its field may be 15% out or"
                f" much more; move them apart{finer}"
            )
            diagnostics.warn("a point near a current in a coat", name.partition(" ")[0], text)


def _around(scene: Scene, point: np.ndarray, reach: float) -> set[Material | None]:
    return {scene.materials[number] for number in materials_in(scene, np.transpose([point - reach, point + reach]))}


def _check_cracks(model: Model, impedances: Impedances, diagnostics: Diagnostics) -> None:
    for owner in impedances.cracked:
        cracks = [crack for crack in impedances.cracks if crack.owner == owner]
        for (one, first), (two, second) in combinations(enumerate(cracks), 2):
            if first.crowds(second):
                text = (
                    f"has cracks {one} and {two}, which cross or are closer than the layers are thick; their effect on"
                    " each other is left out there"
                )
                diagnostics.warnings.append(object_warning(model, "crowded cracks", owner, text))
                break


def _echo_doubt(crack: SurfaceCrack, scene: Scene, frequency: np.ndarray) -> str | None:
    """Why its own far field may be over a decibel out, for H along it."""
    section, surface = crack.section, crack.section.surface
    changes, known = changes_of(section), surface.band.frequencies
    magnetic = np.interp(frequency, known, changes.along)
    electric = abs(np.interp(frequency, known, changes.elastance + changes.gap))
    marks = crack.marks.take(np.arange(0, len(crack.marks.lengths), 1 + len(crack.marks.lengths) // _MOST_MARKS))
    above = (marks.points + marks.normals * (surface.thickness + _ABOVE * section.cell))[:, : 3 - crack.is_endless]
    if any(medium_at(scene, point, _HAIR * section.cell) != VACUUM for point in above):
        return "another material lies over it"
    capacitance = fitted_capacitance(surface)
    is_stiff = capacitance and 1 / capacitance.limit > _MOST_ELASTANCE * section.cell
    if is_stiff and section.is_tilted and (electric > abs(magnetic)).any():
        return "the layers are lossy or dispersive, thick for their permittivity, and not along the grid"
    strip = fitted_strip(CrackStrip(section, True), surface, section.cell, 0.0)
    fitted = strip.at(frequency) - fitted_depth(surface, section.cell).at(frequency)
    if (abs(fitted - magnetic) > _DECIBEL * np.maximum(abs(magnetic), _SLANT * electric)).any():
        return "no passive strip of the surface stands for it"
    return None


def _check_echoes(model: Model, impedances: Impedances, diagnostics: Diagnostics) -> None:
    """A crack's own echo is a small part of the whole, but is what a far field is often wanted for."""
    far = [own for own in model.monitors if isinstance(own, FarField | FarPulse)]
    if not far or "Hz" not in model.fields or not impedances.cracks:
        return
    scene = assemble(impedances.model, {})
    for owner, (surface, _) in impedances.cracked.items():
        frequency = np.concatenate([getattr(own, "frequencies", [surface.band.typical]) for own in far])
        cracks = [crack for crack in impedances.cracks if crack.owner == owner]
        doubts = ((number, _echo_doubt(crack, scene, frequency)) for number, crack in enumerate(cracks))
        for number, doubt in islice(filter(lambda own: own[1], doubts), 1):
            cell = min(cracks[number].section.width, surface.thickness) / _RESOLVING
            text = (
                f"has crack {number}, whose own echo may be several dB out, since {doubt}; resolve it, with cells under"
                f" {pretty(cell, 'm')}{', or use finite elements' * (model.dimensions == 2)}"
            )
            diagnostics.warnings.append(object_warning(model, "a crack's own echo", owner, text))
        if not surface.has_gap:
            text = (
                "has a crack whose filling is denser than the layers, which changes how all of them are held. To find"
                " its own echo, subtract a run in which it is a thousandth as wide, and not one without it"
            )
            diagnostics.warnings.append(object_warning(model, "a crack's own echo", owner, text))


def _about_slots(surface: SurfaceImpedance, shape: Shape) -> Iterator[tuple[str, str]]:
    if slots_of(shape) and abs(surface.transfer(np.array([surface.band.typical])) - 1) > _MOST_TRANSFER:
        text = (
            "has a slot through layers that change H on the metal, so the slot's own echo may be 1 to 2 dB out;"
            f" resolve the layers, with cells under {pretty(resolving_cell(surface), 'm')}"
        )
        yield "beyond a surface impedance", text


def _check_cut_coats(model: Model, impedances: Impedances, diagnostics: Diagnostics) -> None:
    for owner, cutter in sorted(impedances.cut.items()):
        text = (
            f"is a thin coat on metal, or has one, and {label('objects', cutter, model.objects[cutter].name)} may cut"
            " into that. So it is only averaged over its cells, and may be several dB out; give the conductor `layers`,"
            " and `cracks` for any gaps in them"
        )
        diagnostics.warnings.append(object_warning(model, "layers thinner than a cell", owner, text))


def check_impedances(model: Model, mesh: Mesh, impedances: Impedances, diagnostics: Diagnostics) -> None:
    _check_cut_coats(model, impedances, diagnostics)
    if not impedances.surfaces:
        return
    assert impedances.extents
    note_impedances(model, impedances, diagnostics)
    frequency = needed_frequencies(model)
    absorbed_at = np.array([f for own in model.monitors if isinstance(own, Absorption) for f in own.frequencies])
    bounds = np.transpose(model.grid.bounds)
    for (owner, _), surface in impedances.surfaces.items():
        shape = model.objects[owner]
        found = list(_about_reflection(surface, shape, frequency, mesh.usual_cell))
        found += _about_slots(surface, shape)
        if len(absorbed_at):
            is_bounded = ((impedances.extents.boxes[owner] - bounds) * [[1], [-1]] > 0).any(axis=0)
            found += _about_loss(surface, shape, absorbed_at, is_bounded.sum() == 1)
        diagnostics.warnings.extend(object_warning(model, kind, owner, text) for kind, text in found)
    _check_cracks(model, impedances, diagnostics)
    _check_echoes(model, impedances, diagnostics)
    _check_currents(model, mesh, impedances, diagnostics)
    _check_points(model, mesh, impedances, diagnostics)
