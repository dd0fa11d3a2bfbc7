"""What is doubtful about a model, found without meshing it."""

from collections.abc import Iterator

import numpy as np
import shapely

from parfdtd.constants import AXES, C0
from parfdtd.discretize.remarks import label
from parfdtd.discretize.solids import CONDUCTOR
from parfdtd.fem import layers
from parfdtd.fem.domain import Domain
from parfdtd.fem.plan import Plan, points_across
from parfdtd.model import Current
from parfdtd.model.units import pretty

_MOST_DRIFT = 10  # degrees
_FADED = 0.6  # of the wavenumber in vacuum: a wave that decays faster falls to a seventh across the margin and back


def _slip(plan: Plan) -> float:
    """The relative error of a wavenumber on the mesh."""
    step = 2 * np.pi / plan.model.fem.density
    return step**2 / 32 if plan.model.fem.order == 1 else step**4 / 2500


def drift(domain: Domain) -> float:
    """Roughly the degrees by which a wave's phase is out after it has crossed the grid, at the mean index."""
    index = np.average(domain.size / domain.sizes, weights=shapely.area(domain.regions))
    wavelengths = index * np.linalg.norm(np.ptp(domain.plan.bounds, axis=0)) / domain.wavelength
    return float(360 * wavelengths * _slip(domain.plan))


def _is_shorted(domain: Domain, source: Current) -> bool:
    """In a conductor, or lying along its surface."""
    moment, size = domain.plan.moment(source), domain.usual_size
    conductors = domain.regions[domain.materials == CONDUCTOR]
    step = 1e-2 * size * moment[:2] / (np.linalg.norm(moment[:2]) or 1)
    points = shapely.points(np.clip(source.position + np.outer([-1, 0, 1], step), *domain.outer))
    along = shapely.dwithin(np.append(conductors, domain.foils)[:, None], points, 1e-4 * size).any(axis=0).all()
    return bool(along or not moment.any() or shapely.contains(conductors, points[1]).any())


def _about_sources(domain: Domain) -> Iterator[str]:
    """The field is infinite at a current, and jumps across an aperture. The elements blur both."""
    plan = domain.plan
    size = min(C0 / plan.frequencies[-1], np.ptp(plan.bounds, axis=0).max()) / plan.model.fem.density
    for number, source in enumerate(plan.model.sources):
        name = label("sources", number, source.name)
        if disc := plan.discs.get(number):
            place, reach = shapely.LineString(points_across(disc, [-disc.radius, disc.radius])), size
        elif isinstance(source, Current):
            place, reach = shapely.Point(source.position), size / 4
            if _is_shorted(domain, source):
                yield f"{name} is shorted by a conductor or a wall, and radiates nothing; move it"
        else:
            continue
        for count, monitor in enumerate(plan.model.monitors):
            points = getattr(monitor, "positions", None)
            if points is not None and shapely.dwithin(place, shapely.multipoints(points), reach):
                yield (
                    f"{label('monitors', count, monitor.name)} has a point within {pretty(reach, 'm')} of {name}, where"
                    " the mesh blurs the field; move it, or use more fem.elements_per_wavelength"
                )


def at_frequencies(frequencies: list[float]) -> str:
    return f"at {pretty(frequencies[0], 'Hz')}" + f" and {len(frequencies) - 1} more" * (len(frequencies) > 1)


def _about_cutoffs(plan: Plan) -> Iterator[str]:
    """A mode's wavenumber along a guide has the mesh's error over its own square."""
    if plan.guide is None or not layers.has_orders(plan):
        return
    least = max(layers.SLOWEST, np.sqrt(2 * _slip(plan) / 0.01))
    if near := [f for f in plan.frequencies if abs(layers.wavenumbers(plan, plan.guide, f)[0]).min() < least]:
        yield (
            f"{at_frequencies(near)} a mode or an order of diffraction along {AXES[plan.guide]} is so near its cutoff"
            " that it may be out by over 1%; move the frequency, or use more fem.elements_per_wavelength"
        )


def _about_conditions(domain: Domain) -> Iterator[str]:
    plan, remedy = domain.plan, 'check the result with boundary = "pml"'
    condition = f"the {plan.model.fem.boundary} condition"
    if mixed := [materials for materials in domain.absorbed if len(materials) > 1]:
        name = plan.scene.names[mixed[0][-1]]
        yield f"{name!r} runs into {condition}, which is derived for a uniform medium; {remedy}"
    elif plan.guide is not None and layers.has_orders(plan):
        for frequency in plan.frequencies:
            along, across = layers.wavenumbers(plan, plan.guide, frequency)
            if (abs(along.imag) < _FADED)[across > 0].any():
                yield (
                    f"at {pretty(frequency, 'Hz')} modes or orders of diffraction can meet {condition} at an angle,"
                    f" and it reflects those; {remedy}"
                )
                return


def doubts(domain: Domain) -> Iterator[str]:
    """Given the domain of the highest frequencies."""
    fem = domain.plan.model.fem
    if drift(domain) > _MOST_DRIFT:
        yield (
            f"a wave's phase drifts by about {drift(domain):.0f} degrees across the grid; use more"
            " fem.elements_per_wavelength" + ", or order = 2" * (fem.order == 1)
        )
    yield from _about_cutoffs(domain.plan) if fem.boundary == "pml" else _about_conditions(domain)
    yield from _about_sources(domain)
