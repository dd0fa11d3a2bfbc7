"""Warns where a film is beyond its model's range, and of thin or plasmonic objects that are only averaged."""

import math
from collections.abc import Iterator

import numpy as np

from parfdtd.components import Half
from parfdtd.constants import C0
from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.scene_draft import object_warning
from parfdtd.discretize.media.sheets.films import RIM_REACH, Film, Neighbour, Ply, Response
from parfdtd.discretize.media.sheets.impedance import constant, instant_constant, resonates
from parfdtd.discretize.media.sheets.nearby import spread_currents
from parfdtd.discretize.media.sheets.outlines import Outliner
from parfdtd.discretize.media.sheets.rims import Contact
from parfdtd.discretize.media.sheets.selection import boxes_of, cell_sizes
from parfdtd.discretize.sources.tuning import asked_frequencies
from parfdtd.geometry.distance import dot
from parfdtd.geometry.facet_distance import FacetSurface, area_vectors
from parfdtd.geometry.solids import CONDUCTOR, CONSTANT, FREEFORM, SQUARE, Scene
from parfdtd.model import FarField, Flux, Model, PlaneWave, Probe, Stl
from parfdtd.model.grid import ABSORBING, SNAP
from parfdtd.model.materials import VACUUM
from parfdtd.schema.units import pretty

Finding = tuple[str, int, str]  # a warning's kind, its object, and its text after that object's name

_AVERAGED = "no thin model"
_MOST_ERROR = 0.05  # of a film's reflection or transmission
_MOST_LEFT_OUT = 0.04  # of its response across it, relative to that along it
_LEAST_TRANSMISSION = 0.03  # below which the jumps' added mass lets through as much again
_LEAK = 0.11  # of the field before a sheet, over (k h)**2: as `films.inner_fields` finds in TE
_JOINT = 0.5  # the error, over k h and the layers' reflection: as `films.meetings` finds
_JOINT_SAMPLES = 12  # along each axis
_WIDTH_STEP = 0.25  # cells
_GENTLEST_CORNER = math.cos(math.radians(30))
_ROUNDING = 1e-16  # of a constant that is zero
_SAMPLES = 500  # facets at which a mesh's thickness is tried
_MOST_FOLDED = 0.02  # of a mesh's area
_SHARPEST_PLASMON = -30  # ε. Beyond this the field hardly enters
_LEAST_DAMPING = 1.0  # of ε's imaginary part over its real one, which damps the staircase's resonances


def _through(plies: tuple[Ply, ...], film: Film, wavenumber: float) -> tuple[np.ndarray, np.ndarray]:
    """The reflection and the transmission of some plies at normal incidence, and those of a sheet at their middle."""
    host = np.array([constant(film.host, half, wavenumber) for half in Half])

    def transfer(depth: float, constants: np.ndarray) -> np.ndarray:
        permittivity, permeability = constants / host
        phase = wavenumber * depth * np.sqrt(constants.prod())
        phase = phase.real + 1j * np.clip(phase.imag, -20, 20)
        series = 1j * wavenumber * depth * np.sqrt(host.prod()) * np.sinc(phase / np.pi)
        return np.array([[np.cos(phase), series * permeability], [series * permittivity, np.cos(phase)]])

    def scattering(matrix: np.ndarray) -> np.ndarray:
        return np.array([matrix[0].sum() - matrix[1].sum(), 2]) / matrix.sum()

    layers = [(ply.thickness, np.array([constant(ply.material, half, wavenumber) for half in Half])) for ply in plies]
    back = transfer(-sum(depth for depth, _ in layers) / 2, host)
    exact = np.linalg.multi_dot([back, *(transfer(*layer) for layer in layers), back])
    halves = 0.5j * wavenumber * np.sqrt(host.prod()) * sum(depth * (own / host - 1) for depth, own in layers)
    even, odd = (1 - halves) / (1 + halves)
    return scattering(exact), np.array([even - odd, even + odd]) / 2


def _passed_error(film: Film, model: Model, passed: float) -> float:
    """Of the field behind it, if anything may depend on that. A cut face errs by a share of the field before it."""
    sizes = np.diff(film.outline.box[: model.dimensions])
    is_along_grid = sizes.min() < np.ptp(film.ends) + 2 * max(map(abs, film.ends)) + SNAP * film.cell
    is_far = all(isinstance(own, FarField) for own in model.monitors)
    if is_along_grid or (is_far and all(isinstance(own, PlaneWave) for own in model.sources)):
        return 0.0
    return _LEAK * (2 * math.pi * model.top_frequency / C0 * film.widest) ** 2 / passed


def _out_of_range(film: Film, model: Model) -> Iterator[Finding]:
    responses = [Response(film, half, film.cell) for half in Half]
    frequency = model.top_frequency
    pairs = [_through(plies, film, 2 * math.pi * frequency / C0) for own in responses for plies in own.groups()]
    if (
        error := sum(abs(exact - sheet).max() for exact, sheet in pairs) / sum(bool(own.plies) for own in responses)
    ) > _MOST_ERROR:
        yield (
            "too thick for a thin model",
            film.owner,
            f"has layers that are too thick electrically for these cells: at {pretty(frequency, 'Hz')} their reflection"
            f" may be out by {error:.2f}; refine the grid",
        )
    if (
        passed := math.prod(abs(exact[1]) for exact, _ in pairs[: len(list(responses[0].groups()))])
    ) < _LEAST_TRANSMISSION:
        yield (
            "a nearly opaque layer",
            film.owner,
            f"has layers that pass only {passed:.1g} of the field at {pretty(frequency, 'Hz')}. They reflect rightly,"
            ' but what passes may be several times too strong; refine the grid, or use "pec" if nothing need pass',
        )
    elif (error := _passed_error(film, model, passed)) > _MOST_ERROR:
        yield (
            "a nearly opaque layer",
            film.owner,
            f"has curved or tilted layers that pass only {passed:.2g} of the field at {pretty(frequency, 'Hz')}. They"
            f" reflect rightly, but what passes may be {error:.0%} out; use cells under"
            f" {pretty(film.widest * math.sqrt(_MOST_ERROR / error), 'm')}",
        )
    for frequency in asked_frequencies(model) or [model.typical_frequency]:
        wavenumber = 2 * math.pi * frequency / C0
        for half in (half for half in Half if any(resonates(ply.material, half) for ply in film.plies)):
            layers = [(ply.thickness, constant(ply.material, half, wavenumber), ply.material) for ply in film.plies]
            along = sum(depth * (own - constant(film.host, half, wavenumber)) for depth, own, _ in layers)
            across = sum(
                depth * (1 / (own or _ROUNDING) - 1 / instant_constant(material, half))
                for depth, own, material in layers
            )
            if abs(across) > _MOST_LEFT_OUT * abs(along):
                yield (
                    "a resonant thin layer",
                    film.owner,
                    "has layers whose Lorentz or Drude poles act only on the field along them, and at"
                    f" {pretty(frequency, 'Hz')} those matter across them too; use cells of half their thickness",
                )
                return


def _folded(film: Film) -> Iterator[Finding]:
    """A mesh's layers are lost where an edge of the grid crosses them twice."""
    surface = film.outline.surface
    if not isinstance(surface, FacetSurface):
        return
    totals = np.cumsum(surface.areas)
    chosen = np.searchsorted(totals, (np.arange(_SAMPLES) + 0.5) / _SAMPLES * totals[-1])
    normals, middle = surface.normals[chosen], np.mean(film.ends)
    folded = np.zeros(_SAMPLES, bool)
    for side in -1, 1:
        near = surface.locate(surface.facets[chosen].mean(axis=1) + (middle + side * film.widest) * normals)
        folded |= (dot(near.normal, normals) < -0.5) & (side * (near.height - middle) < film.widest / 2)
    if folded.mean() > _MOST_FOLDED:
        yield (
            "layers too close together",
            film.owner,
            f"has layers that come within a cell or so of themselves over {100 * folded.mean():.0f}% of its surface,"
            " and they may be lost there; refine the grid, or draw a thin fin as a surface with no material",
        )


def _joints(film: Film, model: Model) -> Iterator[Finding]:
    """Where charges gather at a joint, or lie beside a surface that the film does not know of, it is of first order."""
    if not (film.plates or film.metals or film.bodies) or not {"Ex", "Ey"} & set(model.fields):
        return
    wavenumber = 2 * math.pi * model.top_frequency / C0
    error = _JOINT * wavenumber * film.widest * abs(_through(film.plies, film, wavenumber)[0][0])
    if error < _MOST_ERROR:
        return
    bounds = np.array(model.grid.bounds)
    points = film.samples(np.clip(film.outline.box[: len(bounds)], bounds[:, :1], bounds[:, 1:]), _JOINT_SAMPLES)
    near = film.locate(points)
    on_film, close = points[near.inset > 0], abs(near.inset) < RIM_REACH * film.widest
    _, beyond = film.astride_rim(points[close])
    hair = film.cell / _JOINT_SAMPLES**2

    def ends_at(other: Neighbour, cosine: float) -> bool:
        _, normal, inset = other.outline.locate(beyond)
        is_turned = abs(dot(normal, near.normal[close])) < cosine
        return bool((film.touches(other, beyond) & (inset < np.ptp(film.ends) + 2 * hair) & is_turned).any())

    def lies_by(other: Neighbour, least: float) -> bool:
        gaps = other.beyond(on_film)[0] - np.ptp(film.ends) / 2
        return bool(((gaps > least) & (gaps < film.cell / 2)).sum() > len(gaps) / 2)

    if any(ends_at(metal, math.inf) for metal in film.metals):
        what = "end at the edge of thin metal; results may be {:.0%} out"
    elif any(ends_at(plate, _GENTLEST_CORNER) for plate in film.plates):
        what = "make a corner with another object's; results may be {:.0%} out. Draw both as one surface with layers"
    elif any(lies_by(plate, -math.inf) for plate in film.plates):
        what = "lie on another object's, which have another outline; results may be {:.0%} out"
    elif any(lies_by(body, hair) for body in film.bodies):
        what = "all but touch a dielectric; results may be {:.0%} out. Let them touch it"
    else:
        return
    cells = f"use cells under {pretty(film.widest * _MOST_ERROR / error, 'm')}"
    text = f"has layers that {what.format(error)}{', or' if '. ' in what else ', so'} {cells}"
    yield "layers at a joint", film.owner, text


def _width(film: Film, model: Model) -> float:
    """The median distance across it between free rims, or infinity if that is too far to matter."""
    bounds = np.array(model.grid.bounds)
    points = film.samples(np.clip(film.outline.box[: len(bounds)], bounds[:, :1], bounds[:, 1:]), _JOINT_SAMPLES)
    near = film.locate(points)
    points = points[(abs(near.inset) < RIM_REACH * film.widest) & (film.contacts(points, near) == Contact.FREE)]
    if not len(points):
        return math.inf
    within, beyond = film.astride_rim(points[:: 1 + len(points) // _JOINT_SAMPLES])
    inward = (within - beyond) / np.maximum(
        np.linalg.norm(within - beyond, axis=1, keepdims=True), np.finfo(float).tiny
    )
    depths = film.widest * np.arange(_WIDTH_STEP, 1 / _MOST_ERROR, _WIDTH_STEP)
    across = within[:, None] + depths[:, None] * inward[:, None]
    is_out = film.locate(across.reshape(-1, 3)).inset.reshape(len(within), -1) < 0
    steps = is_out.argmax(axis=1)
    exits = across[np.arange(len(steps)), steps]
    ends_freely = is_out.any(axis=1) & (film.contacts(exits, film.locate(exits)) == Contact.FREE)
    return float(np.median(np.where(ends_freely, depths[steps], math.inf)))


def _narrow(film: Film, model: Model) -> Iterator[Finding]:
    """The grid places a rim's charges to within a part of a cell, which matters if they rule a strip's response.

    Their share of it is the depolarization's, as in an ellipse. With E along the rim the error is of second order.
    """
    if model.dimensions == 1 or math.isinf(width := _width(film, model)):
        return
    wavenumber = 2 * math.pi * model.top_frequency / C0
    host = constant(film.host, Half.E, wavenumber)
    strength = abs(sum(ply.thickness * (constant(ply.material, Half.E, wavenumber) / host - 1) for ply in film.plies))
    share = strength / (strength + math.pi / 4 * width)
    order = 1 if {"Ex", "Ey"} & set(model.fields) else 2
    if (error := share**2 * (film.widest / width) ** order / order) > _MOST_ERROR:
        cell = pretty(film.widest * (_MOST_ERROR / error) ** (1 / order), "m")
        text = f"has layers only {width / film.widest:.2g} cells wide; what they scatter may be {error:.0%} out"
        yield "narrow layers", film.owner, f"{text}, so use cells under {cell} at their edges"


def _thin_shells(model: Model, mesh: Mesh, scene: Scene) -> Iterator[Finding]:
    """Meshes that are thin on average, and shapes that the next one nearly fills."""
    count = mesh.dimensions
    boxes = boxes_of(scene, len(model.objects))[:, :count]
    is_curved = scene.solids[:, SQUARE:CONSTANT].any(axis=1) | (scene.solids[:, FREEFORM] >= 0)
    outliner = Outliner(model, mesh)
    holds_next = np.append((boxes[:-1] * [-1, 1] >= boxes[1:] * [-1, 1]).all(axis=(1, 2)), False)
    for owner in np.unique(scene.owners[is_curved & (scene.filling[:-1] != CONDUCTOR)]).tolist():
        shape = model.objects[owner]
        if not holds_next[owner] and not isinstance(shape, Stl):
            continue
        material = getattr(shape, "material", None)
        if material is None or getattr(shape, "layers", None) or model.material(material) in (None, VACUUM):
            continue
        cell = cell_sizes(mesh, boxes[owner]).max()
        thickness = math.inf
        if owner + 1 < len(boxes) and np.isfinite(boxes[owner : owner + 2]).all():
            margins = (boxes[owner] - boxes[owner + 1]) * [-1, 1]
            inner = model.objects[owner + 1]
            if (
                margins.min() >= 0 < margins.max()
                and type(inner) is type(shape)
                and getattr(inner, "material", material) != material
            ):
                thickness = margins.max()
        may_be_skin = isinstance(shape, Stl) and not outliner.is_thicker(owner, cell)
        if may_be_skin and len(facets := outliner.facets(owner)):
            vectors = area_vectors(facets)
            volume = abs(dot(vectors, facets[:, 0] - facets[0, 0]).sum()) / count
            area = np.sqrt(dot(vectors, vectors)).sum()
            if area ** (1 / (count - 1)) > 20 * 2 * volume / area:  # so it is no mere speck
                thickness = min(thickness, 2 * volume / area)
        if thickness < cell * 0.999:
            yield (
                _AVERAGED,
                owner,
                f"is a shell or a skin about {pretty(float(f'{thickness:.2g}'), 'm')} thick, which is only averaged"
                " over its cells and may be several dB out; draw one surface and give it layers",
            )


def _plasmons(model: Model, mesh: Mesh, scene: Scene) -> Iterator[Finding]:
    if "Ex" not in model.fields and "Ey" not in model.fields:
        return
    frequencies = np.array(asked_frequencies(model) or [model.typical_frequency])
    is_curved = scene.solids[:, SQUARE:CONSTANT].any(axis=1) | (scene.solids[:, FREEFORM] >= 0)
    ringing = {}  # by material, the first permittivity at which it does
    for number in np.unique(scene.filling[:-1][is_curved]).tolist():
        if material := scene.materials[number]:
            values = material.complex_permittivity(np.geomspace(frequencies[0], frequencies[-1], 33))
            rings = (values.real > _SHARPEST_PLASMON) & (abs(values.imag) < -_LEAST_DAMPING * values.real)
            if rings.any():
                ringing[number] = values[rings][0].real
    is_curved &= np.isin(scene.filling[:-1], list(ringing))
    for owner, number in np.unique([scene.owners[is_curved], scene.filling[:-1][is_curved]], axis=1).T.tolist():
        yield (
            "a curved surface of negative permittivity",
            owner,
            f"is curved or tilted, and {scene.names[number]!r} has ε = {ringing[number]:.2g} in the band."
            " The cells' corners then resonate, so results may be 10 to 30% out and converge slowly;"
            " measure the error with converge" + (", or use the finite-element solver" if mesh.dimensions == 2 else ""),
        )


def _check_spread_currents(model: Model, films: tuple[Film, ...], diagnostics: Diagnostics) -> None:
    for number, corners in spread_currents(model, films).items():
        center, reach = corners.mean(axis=0), np.ptp(corners[:, 0]) / 2
        for place, monitor in enumerate(model.monitors):
            if isinstance(monitor, Flux):
                faces = np.array([monitor.min, monitor.max], float)
                gaps = (faces - center) * [[1], [-1]]
                is_on_wall = ((faces - np.transpose(model.grid.bounds)) * [[1], [-1]] <= 0) & _walls(model)
                is_within = gaps.max() < reach and bool(((gaps > -reach) & ~is_on_wall).any())
            else:
                points = [monitor.position] if isinstance(monitor, Probe) else getattr(monitor, "positions", None)
                gaps = np.linalg.norm(np.reshape([] if points is None else points, (-1, len(center))) - center, axis=1)
                is_within = bool(((gaps > SNAP * reach) & (gaps < reach)).any())
            if is_within:
                text = (
                    f"{label('monitors', place, monitor.name)} comes within {pretty(reach, 'm')} of"
                    f" {label('sources', number, model.sources[number].name)}, which lies at thin layers and so is"
                    " spread that far. What it reads there is rough; move it further off, or refine the grid"
                )
                diagnostics.warn("beside a current at thin layers", f"monitors[{place}]", text)


def _walls(model: Model) -> np.ndarray:
    """Whether each (end, axis) face lets nothing out."""
    return ~np.isin([model.boundary.faces(axis) for axis in range(model.dimensions)], list(ABSORBING)).T


def check_films(model: Model, mesh: Mesh, films: tuple[Film, ...], scene: Scene, diagnostics: Diagnostics) -> None:
    """`scene` is without the films' solids."""
    owners = dict.fromkeys(owner for film in films for owner in (film.owner, *film.partners))
    for owner in owners:
        name = label("objects", owner, model.objects[owner].name)
        diagnostics.notes.append(f"{name} has layers that are too thin to resolve, and they take a thin model")
    # A turned object's thin layers were warned of as it was placed, before it was known that they would be films.
    places = {f"objects[{owner}]" for owner in owners}
    diagnostics.warnings[:] = [own for own in diagnostics.warnings if own.kind != _AVERAGED or own.place not in places]
    findings: list[Finding] = []
    for film in films:
        findings += [*_out_of_range(film, model), *_folded(film), *_joints(film, model), *_narrow(film, model)]
    findings += [*_thin_shells(model, mesh, scene), *_plasmons(model, mesh, scene)]
    diagnostics.warnings.extend(dict.fromkeys(object_warning(model, *finding) for finding in findings))
    _check_spread_currents(model, films, diagnostics)
