"""What a run will take and what is doubtful about it, found without solving anything."""

import math
from collections.abc import Iterator

import numpy as np
import shapely

from parfdtd.constants import C0
from parfdtd.discretize.remarks import label
from parfdtd.discretize.solids import BACKGROUND, CONDUCTOR
from parfdtd.fem.domain import Domain
from parfdtd.fem.phasors import Phasors
from parfdtd.fem.plan import Plan, make_plan
from parfdtd.fem.triangulation import triangulate
from parfdtd.model import Current, FarField, Model, Phasor
from parfdtd.model.units import pretty
from parfdtd.run import memory
from parfdtd.run.surveying import Survey

MOST_UNKNOWNS = 4_000_000  # SuperLU counts in 32 bits
_MESHED_UP_TO = 200_000  # triangles; a survey estimates more from the areas alone
_MOST_DRIFT = 10  # degrees


def _unknowns(plan: Plan, triangles: float) -> float:
    return triangles * plan.model.fem.order**2 / 2


def needed(plan: Plan, triangles: float) -> float:
    """The bytes on one rank, beyond the interpreter's own. The factors of n unknowns grow as n log n."""
    unknowns, results = _unknowns(plan, triangles), 0
    for monitor in plan.model.monitors:
        if isinstance(monitor, Phasor):
            own = Phasors(plan, monitor)
            kept = 2 if own.region else 3 * len(monitor.frequencies)
            results += 16 * own.count * (3 + kept * len(own.fields)) + 1000 * min(own.count, 2**17)
        elif isinstance(monitor, FarField):
            results += 120 * len(monitor.frequencies) * len(monitor.phi)
    return 1000 * triangles + 185 * unknowns * math.log2(unknowns + 2) + results


def refuse_if_too_large(plan: Plan, triangles: float, room: float) -> None:
    unknowns, need = _unknowns(plan, triangles), needed(plan, triangles)
    if unknowns > MOST_UNKNOWNS:
        reason = f"have {unknowns:,.0f} unknowns, and the limit is {MOST_UNKNOWNS:,}"
    elif need > room:
        reason = f"need {memory.in_bytes(need)} of memory on each rank, where {memory.in_bytes(room)} is free"
    else:
        return
    plan.refuse(
        "fem",
        f"{triangles:,.0f} triangles or more {reason}; use fewer elements_per_wavelength, a smaller grid or smaller"
        ' monitors, planes of symmetry, "pec" for a metal, fewer ranks on a node, or solver = "fdtd"',
    )


def drift(domain: Domain) -> float:
    """Roughly the degrees by which a wave's phase is out after it has crossed the grid in vacuum."""
    plan = domain.plan
    step = 2 * np.pi / plan.model.fem.density
    error = step**2 / 32 if plan.model.fem.order == 1 else step**4 / 2500
    return float(360 * np.linalg.norm(np.ptp(plan.bounds, axis=0)) / domain.wavelength * error)


def _beside_sources(domain: Domain) -> Iterator[str]:
    """The field is infinite at a current, and jumps across an aperture. The elements blur both."""
    plan = domain.plan
    size = min(C0 / plan.frequencies[-1], np.ptp(plan.bounds, axis=0).max()) / plan.model.fem.density
    for number, source in enumerate(plan.model.sources):
        if disc := plan.discs.get(number):
            half = disc.radius * disc.normal[::-1] * [-1, 1]
            place, reach = shapely.LineString([disc.center - half, disc.center + half]), size
        elif isinstance(source, Current):
            place, reach = shapely.Point(source.position), size / 4
        else:
            continue
        for count, monitor in enumerate(plan.model.monitors):
            points = getattr(monitor, "positions", None)
            if points is not None and shapely.dwithin(place, shapely.multipoints(points), reach):
                yield (
                    f"{label('monitors', count, monitor.name)} has a point within {pretty(reach, 'm')} of"
                    f" {label('sources', number, source.name)}, where the mesh blurs the field; move it, or use more"
                    " fem.elements_per_wavelength"
                )


def first_domain(plan: Plan) -> Domain:
    """That of the highest frequencies. What is doubtful about it goes into the plan's remarks."""
    domain, warnings = Domain(plan, plan.bands[0]), plan.remarks.warnings
    refuse_if_too_large(plan, domain.triangles, math.inf)
    if drift(domain) > _MOST_DRIFT:
        warnings.append(
            f"a wave's phase drifts by about {drift(domain):.0f} degrees across the grid; use more"
            " fem.elements_per_wavelength" + ", or order = 2" * (plan.model.fem.order == 1)
        )
    absorbing = np.zeros(len(domain.regions), bool)
    for end, axis in np.argwhere(plan.absorbs):
        absorbing |= shapely.bounds(domain.regions)[:, 2 * end + axis] == domain.outer[end, axis]
    reaching, used = np.setdiff1d(domain.materials[absorbing], [BACKGROUND, CONDUCTOR]), np.unique(domain.materials)
    for frequency in plan.frequencies:
        media, at = plan.media(frequency), f"at {pretty(frequency, 'Hz')}"
        for number in used[~(np.isfinite(media) & (media != 0))[:, used].all(axis=0)]:
            plan.refuse(f"materials.{plan.scene.names[number]}", f"{at} it is zero or infinite; give it some loss")
        for number in reaching[(media.real < 0)[:, reaching].all(axis=0)]:
            reason = f"{at} its index is negative, so its waves would not be absorbed; keep it clear of the bounds"
            plan.refuse(f"materials.{plan.scene.names[number]}", reason)
    if len(reaching) and plan.model.fem.boundary != "pml" and plan.guide is None:
        warnings.append(
            f"{plan.scene.names[reaching[0]]!r} runs into the {plan.model.fem.boundary} condition, which is derived for"
            ' a uniform medium; check the result with boundary = "pml"'
        )
    warnings.extend(_beside_sources(domain))
    return domain


def idle_note(plan: Plan, ranks: int) -> list[str]:
    busy = len(plan.frequencies)
    return [f"each frequency is solved on one rank, so there is work for only {busy} of the {ranks}"] * (busy < ranks)


def survey(model: Model, ranks: int = 1) -> Survey:
    plan = make_plan(model)
    domain, fem, frequencies = first_domain(plan), model.fem, plan.frequencies
    triangles, meshed = round(domain.triangles), domain.triangles <= _MESHED_UP_TO
    if meshed:
        triangles = int(triangulate(domain, lambda count: refuse_if_too_large(plan, count, math.inf)).solved.sum())
    need, warnings = memory.INTERPRETER + needed(plan, triangles), list(plan.remarks.warnings)
    if (total := need * min(ranks, len(frequencies))) > memory.available():
        warnings.append(
            f"the run needs {memory.in_bytes(total)} of memory in all, and this machine has"
            f" {memory.in_bytes(memory.available())} free"
        )
    span = " to ".join(dict.fromkeys(pretty(f, "Hz") for f in (frequencies[-1], frequencies[0])))
    lines = [
        *[model.title] * bool(model.title),
        f"triangles    {'about ' * (not meshed)}{triangles:,}, {('linear', 'quadratic')[fem.order - 1]},"
        f" {fem.density:g} to a wavelength; boundary: {fem.boundary}",
        f"fields       {', '.join(model.fields)}",
        f"frequencies  {len(frequencies):,} ({span}), on {len(plan.bands)} mesh{'es' * (len(plan.bands) > 1)}",
        f"phase error  about {drift(domain):.2g} degrees across the grid",
        f"memory       {memory.in_bytes(need)} per rank on {ranks} rank{'s' * (ranks > 1)}",
    ]
    notes = plan.remarks.notes + idle_note(plan, ranks)
    return Survey(triangles, len(frequencies), 0.0, need, tuple(notes), tuple(warnings), "\n".join(lines))
