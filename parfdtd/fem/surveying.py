"""What a run will take, found without solving anything."""

import math

import numpy as np

from parfdtd.diagnostics import counted
from parfdtd.fem.diagnostics import drift, warnings_before_solving
from parfdtd.fem.domain import Domain
from parfdtd.fem.phasors import Phasors
from parfdtd.fem.plan import FemPlan, make_plan
from parfdtd.fem.triangulation import triangulate
from parfdtd.model import FarField, Model, Phasor
from parfdtd.run import memory
from parfdtd.run.surveying import Survey
from parfdtd.schema.units import pretty

MOST_UNKNOWNS = 4_000_000  # SuperLU counts in 32 bits
_MESHED_UP_TO = 200_000  # triangles; a survey estimates more from the areas alone


def _unknowns(plan: FemPlan, triangles: float) -> float:
    return triangles * plan.model.fem.order**2 / 2


def needed(plan: FemPlan, triangles: float) -> float:
    """The bytes on one rank, beyond the interpreter's own. The factors of n unknowns grow as n log n."""
    unknowns = _unknowns(plan, triangles)
    results = 0
    for monitor in plan.model.monitors:
        if isinstance(monitor, Phasor):
            own = Phasors(plan, monitor)
            kept = 2 if own.region else 3 * len(monitor.frequencies)
            results += 16 * own.count * (3 + kept * len(own.fields)) + 1000 * min(own.count, 2**17)
        elif isinstance(monitor, FarField):
            results += 120 * len(monitor.frequencies) * len(monitor.phi)
    return 1000 * triangles + 185 * unknowns * math.log2(unknowns + 2) + results


def refuse_if_too_large(plan: FemPlan, triangles: float, room: float) -> None:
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
        ' monitors, planes of symmetry, fewer ranks on a node, or solver = "fdtd"',
    )


def checked_domains(plan: FemPlan, room: float) -> list[Domain]:
    """One for each band, so that none is refused in the middle of a run."""
    domains = [Domain(plan, band) for band in plan.bands]
    for domain in domains:
        refuse_if_too_large(plan, domain.triangles, room)
        absorbed = np.array(sorted(set().union(*domain.absorbed)), int)
        for frequency in domain.band:
            for number in absorbed[(plan.media(frequency).real < 0)[:, absorbed].all(axis=0)]:
                plan.refuse(
                    f"materials.{plan.scene.names[number]}",
                    f"at {pretty(frequency, 'Hz')} its index is negative, so its waves would not be absorbed; keep it"
                    " clear of the bounds",
                )
    return domains


def idle_note(plan: FemPlan, ranks: int) -> list[str]:
    busy = len(plan.frequencies)
    note = f"each frequency is solved on one rank, so there is work for only {busy} of the {ranks}"
    return [note] if busy < ranks else []


def survey(model: Model, ranks: int = 1) -> Survey:
    plan = make_plan(model)
    fem, frequencies = model.fem, plan.frequencies
    domains = checked_domains(plan, math.inf)
    domain, *lower = domains
    triangles = round(domain.triangles)
    meshed = domain.triangles <= _MESHED_UP_TO
    if meshed:
        triangles = int(triangulate(domain, lambda count: refuse_if_too_large(plan, count, math.inf)).solved.sum())
    most = max([triangles, *(other.triangles for other in lower)])
    need = memory.INTERPRETER + needed(plan, most)
    warnings = warnings_before_solving(domains) + memory.shortage_warnings(need * min(ranks, len(frequencies)))
    span = " to ".join(dict.fromkeys(pretty(f, "Hz") for f in (frequencies[-1], frequencies[0])))
    lines = [
        *([model.title] if model.title else []),
        f"triangles    {'' if meshed else 'about '}{triangles:,}, {('linear', 'quadratic')[fem.order - 1]},"
        f" {fem.density:g} to a wavelength; boundary: {fem.boundary}",
        f"fields       {', '.join(model.fields)}",
        f"frequencies  {len(frequencies):,} ({span}), on {counted(len(plan.bands), 'mesh', 'meshes')}",
        f"phase error  about {drift(domain):.2g} degrees across the grid",
        f"memory       {memory.in_bytes(need)} per rank on {counted(ranks, 'rank')}",
    ]
    notes = plan.diagnostics.notes + idle_note(plan, ranks)
    return Survey(triangles, len(frequencies), 0.0, need, tuple(notes), tuple(warnings), "\n".join(lines))
