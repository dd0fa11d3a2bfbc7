"""Warnings about a model, found without meshing it, and then about its solutions."""

from collections.abc import Iterator

import numpy as np
import shapely

from parfdtd.constants import AXES, C0
from parfdtd.diagnostics import Caveat, label
from parfdtd.fem import plasmons, pml_strength
from parfdtd.fem.absorbing import gets_through, reflection
from parfdtd.fem.domain import Domain
from parfdtd.fem.plan import FemPlan, points_across
from parfdtd.fem.sensitivity import slip
from parfdtd.fem.space import Space
from parfdtd.fem.system import Solution
from parfdtd.geometry.solids import CONDUCTOR
from parfdtd.model import Current
from parfdtd.schema.units import pretty

_MOST_DRIFT = 10  # degrees
_MOST_REFLECTED = 0.05
_MOST_SENSITIVE = 0.02  # at a resonance, the true error is about four times the estimate
_CRITICAL, _DAMPED = 3.5, 0.2  # contrasts up to this or its inverse are critical, with less loss than this in radians
_FADED = 0.6  # of the wavenumber in vacuum: a wave that decays faster falls to a seventh across the margin and back


def _slip(plan: FemPlan) -> float:
    """The relative error of a wavenumber on the mesh."""
    return slip(plan.model.fem.order, 2 * np.pi / plan.model.fem.density)


def drift(domain: Domain) -> float:
    """Roughly the degrees by which a wave's phase is out after it has crossed the grid, at the mean index."""
    index = np.average(domain.size / domain.sizes, weights=shapely.area(domain.regions))
    wavelengths = index * np.linalg.norm(np.ptp(domain.plan.bounds, axis=0)) / domain.wavelength
    return float(360 * wavelengths * _slip(domain.plan))


def _is_shorted(domain: Domain, source: Current) -> bool:
    """In a conductor, or lying along its surface."""
    moment = domain.plan.moment(source)
    size = domain.usual_size
    conductors = domain.regions[domain.materials == CONDUCTOR]
    step = 1e-2 * size * moment[:2] / (np.linalg.norm(moment[:2]) or 1)
    points = shapely.points(np.clip(source.position + np.outer([-1, 0, 1], step), *domain.outer))
    along = shapely.dwithin(np.append(conductors, domain.foils)[:, None], points, 1e-4 * size).any(axis=0).all()
    return bool(along or not moment.any() or shapely.contains(conductors, points[1]).any())


def _about_sources(domain: Domain) -> Iterator[Caveat]:
    """The field is infinite at a current, and jumps across an aperture. The elements blur both."""
    plan = domain.plan
    size = min(C0 / plan.frequencies[-1], np.ptp(plan.bounds, axis=0).max()) / plan.model.fem.density
    for number, source in enumerate(plan.model.sources):
        name = label("sources", number, source.name)
        if disc := plan.discs.get(number):
            place = shapely.LineString(points_across(disc, [-disc.radius, disc.radius]))
            reach = size
        elif isinstance(source, Current):
            place = shapely.Point(source.position)
            reach = size / 4
            if _is_shorted(domain, source):
                yield Caveat(
                    "shorted source",
                    f"sources[{number}]",
                    f"{name} is shorted by a conductor or a wall, and radiates nothing; move it",
                )
        else:
            continue
        for count, monitor in enumerate(plan.model.monitors):
            points = getattr(monitor, "positions", None)
            if points is not None and shapely.dwithin(place, shapely.multipoints(points), reach):
                yield Caveat(
                    "monitor near a source",
                    f"monitors[{count}]",
                    f"{label('monitors', count, monitor.name)} has a point within {pretty(reach, 'm')} of {name}, where"
                    " the mesh blurs the field; move it, or use more fem.elements_per_wavelength",
                )


def at_frequencies(frequencies: list[float]) -> str:
    first, *others = frequencies
    return f"at {pretty(first, 'Hz')}" + (f" and {len(others)} more" if others else "")


def _about_cutoffs(plan: FemPlan) -> Iterator[Caveat]:
    """A mode's wavenumber along a guide has the mesh's error over its own square."""
    if plan.guide is None or not pml_strength.has_orders(plan):
        return
    least = max(pml_strength.SLOWEST, np.sqrt(2 * _slip(plan) / 0.01))
    if near := [f for f in plan.frequencies if abs(pml_strength.wavenumbers(plan, plan.guide, f)[0]).min() < least]:
        yield Caveat(
            "near a cutoff",
            "fem.elements_per_wavelength",
            f"{at_frequencies(near)} a mode or an order of diffraction along {AXES[plan.guide]} is so near its cutoff"
            " that it may be out by over 1%; move the frequency, or use more fem.elements_per_wavelength",
        )


def _about_conditions(domain: Domain) -> Iterator[Caveat]:
    plan = domain.plan
    remedy = 'check the result with boundary = "pml"'
    condition = f"the {plan.model.fem.boundary} condition"
    if mixed := [materials for materials in domain.absorbed if len(materials) > 1]:
        name = plan.scene.names[mixed[0][-1]]
        yield Caveat(
            "mixed media at the boundary",
            "fem.boundary",
            f"{name!r} runs into {condition}, which is derived for a uniform medium; {remedy}",
        )
    elif plan.guide is not None and pml_strength.has_orders(plan):
        for frequency in plan.frequencies:
            along, across = pml_strength.wavenumbers(plan, plan.guide, frequency)
            if (abs(along.imag) < _FADED)[across > 0].any():
                yield Caveat(
                    "reflecting boundary",
                    "fem.boundary",
                    f"at {pretty(frequency, 'Hz')} modes or orders of diffraction can meet {condition} at an angle,"
                    f" and it reflects those; {remedy}",
                )
                return
    elif plan.absorbs.any(axis=0).all() and (share := reflection(domain)) > _MOST_REFLECTED:
        yield Caveat(
            "reflecting boundary",
            "fem.boundary",
            f"{condition} may reflect {share:.0%} of a wave, since sources or objects lie far from the centre that it"
            f" assumes; widen the grid, or {remedy}",
        )


def _about_plasmons(domains: list[Domain]) -> Iterator[Caveat]:
    """A right-angled corner has a resonance at every contrast from 1/3 to 3, and a mesh has corners of its own."""
    found: dict[tuple[int, ...], dict[float, None]] = {}
    for domain in domains:
        for frequency, pairs, contrasts in plasmons.contacts(
            domain.plan, domain.band, domain.regions, domain.materials
        ):
            critical = (abs(np.log(abs(contrasts))) < np.log(_CRITICAL)) & (abs(np.angle(contrasts)) < _DAMPED)
            for materials in domain.materials[pairs.T[critical]]:
                found.setdefault(tuple(materials), {})[frequency] = None
    for materials, frequencies in found.items():
        one, other = (domains[0].plan.scene.names[number] for number in materials)
        yield Caveat(
            "unresolved plasmons",
            f"materials.{one}",
            f"{at_frequencies(list(frequencies))} the surface between {one!r} and {other!r} may have plasmons too"
            " short for the mesh; give the material more loss, or compare with a run that has more"
            " fem.elements_per_wavelength",
        )


def warnings_before_solving(domains: list[Domain]) -> list[Caveat]:
    """Given each band's domain, from the highest frequencies down. The plan's own come first."""
    return [*domains[0].plan.diagnostics.warnings, *_about_domains(domains)]


def _about_domains(domains: list[Domain]) -> Iterator[Caveat]:
    domain = domains[0]
    fem = domains[0].plan.model.fem
    if drift(domain) > _MOST_DRIFT:
        yield Caveat(
            "phase error",
            "fem.elements_per_wavelength",
            f"a wave's phase drifts by about {drift(domain):.0f} degrees across the grid; use more"
            " fem.elements_per_wavelength" + (", or order = 2" if fem.order == 1 else ""),
        )
    yield from _about_cutoffs(domain.plan) if fem.boundary == "pml" else _about_conditions(domain)
    yield from _about_plasmons(domains)
    yield from _about_sources(domain)


def about_solutions(space: Space, solutions: list[Solution]) -> Iterator[Caveat]:
    """Those of one frequency. Each text is to follow the frequencies at which it holds."""
    if space.domain.plan.model.fem.boundary == "pml" and any(gets_through(space, s.values) for s in solutions):
        yield Caveat(
            "reflecting boundary",
            "fem.boundary",
            "a wave crosses the PML and comes back, as a guided one does near its cutoff; move the frequency, make the"
            ' guide\'s walls "pec" faces, or use more fem.elements_per_wavelength',
        )
    if any(solution.sensitivity > _MOST_SENSITIVE for solution in solutions):
        yield Caveat(
            "sensitive to the mesh",
            "fem.elements_per_wavelength",
            f"the mesh's error in the wavelength changes the field by {_MOST_SENSITIVE:.0%} or more, as at a sharp"
            " resonance or over a long path; use more fem.elements_per_wavelength",
        )
