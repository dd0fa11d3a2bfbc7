"""Checks that a model's parts fit one another."""

from collections.abc import Sequence

import numpy as np

from parfdtd.constants import AXES, FIELDS
from parfdtd.model import bloch, normalization, radar, record_checks
from parfdtd.model.apertures import Aimed, Aperture
from parfdtd.model.base import AnyShape, ModelBase, named_materials
from parfdtd.model.grid import ABSORBING, SNAP, Grid
from parfdtd.model.imported import Stl, Voxels
from parfdtd.model.incidence import grounds
from parfdtd.model.materials import BUILT_IN, PEC
from parfdtd.model.monitors import (
    AnyMonitor,
    Extent,
    FarField,
    FarPulse,
    FieldMonitor,
    Flux,
    Monostatic,
    Phasor,
    Receiver,
)
from parfdtd.model.shapes import Crack, Cylinder, Lens, Slot, Sphere, Wire, cracks_of, slots_of
from parfdtd.model.sources import MODES, AnySource, Beam, PlaneWave, Port, Replay
from parfdtd.model.textured import Mixture
from parfdtd.model.thin import Plate
from parfdtd.model.waveforms.formulas import Sine
from parfdtd.schema.base import Misplaced, refuse, suggest, within
from parfdtd.schema.units import pretty


def check(model: ModelBase) -> None:
    with within("boundary"):
        _check_boundary(model)
    for name in PEC, "vacuum":
        if name in model.materials:
            refuse("materials", name, "that name is built in; choose another")
    for name, material in model.materials.items():
        with within(f"materials.{name}"):
            _check_principal(model, material.principal or ())
    if not model.sources and not model.radar:
        if "sources" not in model.model_fields_set:
            raise Misplaced("sources is missing; add it")
        refuse("sources", [], "nothing would happen; add a source")
    for number, shape in enumerate(model.objects):
        with within(f"objects[{number}]"):
            _check_placing(model, shape)
            _check_object(model, shape)
            _check_turns(model, shape)
            _check_slots(model, shape)
    if model.grid.mode and model.couples_polarizations:
        refuse("grid.mode", model.grid.mode, "a turned anisotropic material couples TM and TE; remove the key")
    for number, source in enumerate(model.sources):
        with within(f"sources[{number}]"):
            _check_placing(model, source)
            _check_source(model, source)
    bloch.check(model)
    names: set[str] = set()
    for number, monitor in enumerate(model.monitors):
        with within(f"monitors[{number}]"):
            if monitor.name in names:
                refuse("name", monitor.name, "an earlier monitor has that name; choose another")
            names.add(monitor.name)
            _check_placing(model, monitor)
            _check_monitor(model, monitor)
    for number, source in enumerate(model.sources):
        if isinstance(source, Port):
            with within(f"sources[{number}]"):
                _check_port(model, source, number, names)
    normalization.check(model)
    record_checks.check(model)


def _check_principal(model: ModelBase, names: Sequence[str]) -> None:
    known = [*model.materials, *BUILT_IN]
    for axis, name in enumerate(names):
        if name == PEC:
            refuse(f"principal[{axis}]", name, "an axis cannot be a perfect conductor; give it a high conductivity")
        if name not in known:
            refuse(f"principal[{axis}]", name, f"it is not defined under [materials]; {suggest(name, known)}")
        if name in model.materials and model.materials[name].principal:
            refuse(f"principal[{axis}]", name, "it is anisotropic itself; name an isotropic material")


def _check_anisotropic(model: ModelBase, shape: AnyShape, key: str, name: str) -> None:
    """Where an object uses such a material."""
    if model.solver == "fem":
        refuse(key, name, 'it is anisotropic, and the finite elements are isotropic; use solver = "fdtd"')
    is_curved_layer = key.startswith("layers") and not isinstance(shape, Plate)
    if is_curved_layer or key.startswith(("cracks", "slots")) or isinstance(shape, Mixture | Wire):
        remedy = "give it to a solid object, to a laminate's ply, or to a layer of a sheet or a coating"
        refuse(key, name, f"it is anisotropic, and its axes would not follow this part; {remedy}")


def _check_boundary(model: ModelBase) -> None:
    for axis, name in enumerate(AXES):
        keys = [key for key in (f"{name}_min", f"{name}_max", name) if getattr(model.boundary, key)]
        if keys and axis >= model.dimensions:
            refuse(keys[0], getattr(model.boundary, keys[0]), f"the grid has no {name} axis; remove it")
        if axis < model.dimensions and model.boundary.faces(axis).count("periodic") == 1:
            remedy = f'both {name} faces must be periodic or neither; write {name} = "periodic"'
            refuse(keys[0], getattr(model.boundary, keys[0]), remedy)


def _check_placing(model: ModelBase, part: AnyShape | AnySource | AnyMonitor) -> None:
    for key in "center", "min", "max", "position", "origin", "focus", "offset":
        point = getattr(part, key, None)
        if point is not None:
            _check_point(model.grid, key, point, inside=key == "position")
    if isinstance(part, Aimed):
        _check_aim(model, part)


def _axes(grid: Grid) -> str:
    return ", ".join(AXES[: grid.dimensions])


def _check_point(grid: Grid, key: str, point: Sequence[float], inside: bool) -> None:
    if len(point) != grid.dimensions:
        refuse(key, point, f"give one coordinate for each of the grid's axes ({_axes(grid)})")
    for axis, value in enumerate(point if inside else ()):
        _check_overlap(grid, key, point, axis, value, value)


def _check_overlap(grid: Grid, key: str, value: Sequence[float], axis: int, low: float, high: float) -> None:
    lower, upper = grid.span(axis)
    slack = SNAP * grid.cell(axis)
    if high < lower - slack or low > upper + slack:
        span = f"{pretty(lower, 'm')} to {pretty(upper, 'm')}"
        refuse(key, value, f"it is outside the grid, where {AXES[axis]} runs from {span}; move it or widen the grid")


def _check_object(model: ModelBase, shape: AnyShape) -> None:
    known = [*model.materials, *BUILT_IN, PEC]
    for key, name in named_materials(shape).items():
        if name not in known:
            refuse(key, name, f"it is not defined under [materials]; {suggest(name, known)}")
        if model.is_anisotropic(name):
            _check_anisotropic(model, shape, key, name)
    if isinstance(shape, Voxels) and len(shape.size) not in (1, model.dimensions):
        refuse("size", shape.size, "give one value, or one for each axis")
    if model.dimensions == 1 and isinstance(shape, Sphere | Cylinder | Lens | Wire | Stl):
        refuse("shape", shape.shape, 'a 1D model has only layers; use "box"')
    if model.dimensions == 2 and isinstance(shape, Sphere):
        refuse("shape", shape.shape, 'a 2D model is endless along z, so it holds no sphere; use "cylinder"')
    if isinstance(shape, Cylinder):
        if model.dimensions == 3 and shape.length is None:
            raise Misplaced("length is missing; add it (inf is allowed)")
        if model.dimensions == 2 and shape.axis != "z":
            refuse("axis", shape.axis, "in 2D a cylinder lies along z; remove the key")
        if model.dimensions == 2 and shape.length not in (None, float("inf")):
            refuse("length", shape.length, "in 2D a cylinder is endless; remove the key")
    if isinstance(shape, Wire):
        _check_path(model, shape)
    if isinstance(shape, Lens):
        if shape.axis[-1] not in AXES[: model.dimensions]:
            refuse("axis", shape.axis, "the grid has no such axis; use x or y")
        material = model.material(shape.material)
        shape.figure(material.design_index if material else 1.0)


def _check_path(model: ModelBase, wire: Wire) -> None:
    for number, point in enumerate(wire.path):
        _check_point(model.grid, f"path[{number}]", point, inside=False)
    if model.dimensions == 2 and len(wire.path) > 1:
        remedy = 'give the one point that it passes through, or use a "box" for a strip'
        refuse("path", wire.path, f"a 2D model is endless along z, and so is a wire in it; {remedy}")
    if model.dimensions == 3 and len(set(wire.path)) < 2:
        refuse("path", wire.path, "give at least two points that differ")


def _check_port(model: ModelBase, port: Port, number: int, names: set[str]) -> None:
    if model.dimensions < 3:
        refuse("type", port.type, 'a port needs a 3D model; use a "current"')
    if port.group(number) in names:
        refuse("name", port.group(number), "a monitor or an earlier port has that name; choose another")
    names.add(port.group(number))
    _check_frequencies(model, port.frequencies)


def _check_slots(model: ModelBase, shape: AnyShape) -> None:
    """And the cracks, but for a coating's that have a centre, which it checks itself."""
    gaps: list[tuple[str, int, Slot | Crack]] = [("slot", *own) for own in enumerate(slots_of(shape))]
    gaps += [("crack", n, own) for n, own in enumerate(cracks_of(shape)) if own.path or shape.shape != "coating"]
    for kind, number, gap in gaps:
        with within(f"{kind}s[{number}]"):
            if model.dimensions == 1:
                refuse("width", gap.width, f"a 1D model has only layers across x; remove the {kind}")
            if model.dimensions == 2 and gap.path:
                refuse("path", gap.path, f"in 2D a {kind} runs along z; give its center")
            if model.dimensions == 3 and gap.center:
                refuse("center", gap.center, f"in 3D a {kind} follows a line of points; give its path")
            for key in ("along", "length") if isinstance(gap, Crack) else ():
                if getattr(gap, key):
                    refuse(key, getattr(gap, key), "in 2D a crack runs along z without end; remove the key")
            for point in gap.path or [gap.center or ()]:
                _check_point(model.grid, "path" if gap.path else "center", point, inside=False)


def _check_turns(model: ModelBase, shape: AnyShape) -> None:
    for number, turn in enumerate(shape.rotate):
        with within(f"rotate[{number}]"):
            if model.dimensions == 1:
                refuse("angle", turn.angle, "a 1D model has only layers across x; remove rotate")
            if model.dimensions == 2 and turn.axis[:2].any():
                refuse(
                    "about", turn.about, 'a 2D model is endless along z, so its objects turn only about that; use "z"'
                )
            if turn.pivot is not None:
                _check_point(model.grid, "pivot", turn.pivot, inside=False)


def _check_aim(model: ModelBase, part: Aimed) -> None:
    if len(part.direction) not in (model.dimensions, 3) or any(part.direction[model.dimensions :]):
        refuse("direction", part.direction, f"a wave in this model travels along {_axes(model.grid)} only")
    if model.dimensions == 1 and isinstance(part, Beam):
        refuse("type", part.type, 'a 1D model has no width to focus in; use "plane_wave" or "antenna"')
    if model.dimensions > 1 and isinstance(part, Aperture) and not (part.waist or part.diameter):
        raise Misplaced("waist is missing; give a waist, a diameter, or both")
    if isinstance(part, Receiver) and not {FIELDS[n] for n in np.flatnonzero(part.polarization)} <= set(_stored(model)):
        refuse(
            "polarization", part.polarization, f"this model's sources excite only {', '.join(model.fields)}; turn it"
        )


def _stored(model: ModelBase) -> list[str]:
    return [name for names in MODES.values() if set(names) & set(model.fields) for name in names]


def _check_source(model: ModelBase, source: AnySource) -> None:
    if isinstance(source, Replay):
        return
    try:
        source.strength(model.dimensions)
    except ValueError as error:
        refuse("amplitude", source.amplitude, str(error))
    if isinstance(source, PlaneWave):
        grounds(source, model.boundary, model.dimensions)
        if not source.strength(model.dimensions):
            refuse("amplitude", source.amplitude, "a plane wave needs one that is not zero")
    if model.dimensions == 1 and source.polarization[0]:
        refuse("polarization", source.polarization, "in 1D waves travel along x, so its x component must be zero")
    if model.grid.mode and source.modes != {model.grid.mode}:
        along = "along z" if model.grid.mode == "TM" else "in the xy plane"
        refuse("polarization", source.polarization, f"a {model.grid.mode} grid has E {along}; turn it, or remove mode")


def _check_monitor(model: ModelBase, monitor: AnyMonitor) -> None:
    if isinstance(monitor, FieldMonitor) and not set(monitor.fields or ()) <= set(model.fields):
        refuse(
            "fields", monitor.fields, f"this model's sources excite only {', '.join(model.fields)}; choose from them"
        )
    if isinstance(monitor, Extent) and len(monitor.stride) not in (1, model.dimensions):
        refuse("stride", monitor.stride, "give one value, or one for each axis")
    if isinstance(monitor, Extent | Flux):
        for axis in range(model.dimensions):
            if monitor.min:
                _check_overlap(model.grid, "min", monitor.min, axis, monitor.min[axis], float("inf"))
            if monitor.max:
                _check_overlap(model.grid, "max", monitor.max, axis, float("-inf"), monitor.max[axis])
    if isinstance(monitor, Phasor):
        for number, point in enumerate(monitor.points or ()):
            _check_point(model.grid, f"points[{number}]", point, inside=True)
        for end in ("start", "stop") if monitor.line else ():
            _check_point(model.grid, f"line.{end}", getattr(monitor.line, end), inside=True)
    if isinstance(monitor, FarField | FarPulse | Monostatic):
        _check_far(model, monitor)
    if isinstance(monitor, Monostatic):
        radar.check(model, monitor)
    elif hasattr(monitor, "frequencies") and model.sources:
        _check_frequencies(model, monitor.frequencies)


def _check_far(model: ModelBase, monitor: FarField | FarPulse | Monostatic) -> None:
    if isinstance(monitor, FarPulse) and model.dimensions < 3:
        refuse("type", monitor.type, 'a far pulse needs a 3D model; in 2D use "far_field"')
    if model.dimensions == 1:
        refuse("type", monitor.type, 'a 1D model has no far field; use a "phasor"')
    if not isinstance(monitor, FarPulse) and model.dimensions == 3 and monitor.theta is None:
        raise Misplaced("theta is missing; add it")
    if not isinstance(monitor, FarPulse) and model.dimensions == 2 and monitor.theta not in (None, (90,)):
        refuse("theta", monitor.theta, "in 2D the far field lies in the plane, at theta = 90; remove the key")
    for axis in range(model.dimensions):
        if not set(model.boundary.faces(axis)) & set(ABSORBING):
            remedy = f"neither {AXES[axis]} face absorbs, so the scene repeats without end and has no far field"
            refuse("type", monitor.type, f"{remedy}; open one of them")


def _check_frequencies(model: ModelBase, frequencies: tuple[float, ...]) -> None:
    first = model.sources[0].waveform
    if any(source.waveform.replace(delay=first.delay) != first for source in model.sources):
        remedy = "results are divided by the sources' waveform, so give all sources the same one (delays may differ)"
        refuse("frequencies", frequencies, remedy)
    if isinstance(first, Sine) and not first.richness(np.array(frequencies)).all():
        remedy = f"a sine has only its own frequency, {first.frequency!r}; ask for that, or drive the run with a pulse"
        refuse("frequencies", frequencies, remedy)
