"""The estimate of a model's numerical dispersion, and the cheapest order and spacing that would make it small."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.diagnostics.accumulation import Accumulation, Indices, Scheme
from parfdtd.discretize.diagnostics.arrivals import Listener, Rule
from parfdtd.discretize.diagnostics.paths import PathFinder
from parfdtd.discretize.diagnostics.rays import Tracer
from parfdtd.discretize.diagnostics.resolution import FEWEST_CELLS, Resolution
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.mesh import ONE_WAY, Mesh
from parfdtd.discretize.media.cfl import choose_step, stability_limit
from parfdtd.discretize.sources.drive import Drive
from parfdtd.geometry.solids import BACKGROUND, Scene
from parfdtd.model import Model
from parfdtd.model.grid import ABSORBING, Grid, Time
from parfdtd.schema.units import pretty

WARN_ABOVE = 0.03
_AIM = 0.005  # so that the error is under 1% even if it is twice the estimate
_ADVISED_CELLS = {2: 10, 4: 8, 8: 6}  # per wavelength at the top frequency, below which interfaces spoil the aim
_UPDATE_COST = {2: 1.0, 4: 4.2, 8: 6.7}  # of one cell's update, as docs/performance.md measures it; it ranks the orders
_NEW_CELLS = 1.5  # counts against smaller cells, which take memory and move whatever lies on the grid
_MOST_REFINEMENTS = 12


class Advice(NamedTuple):
    """Settings on which the estimate is under 1%. Their costs are ratios to the model's own."""

    grid: Grid
    time: Time
    error: float
    updates: float
    memory: float


@dataclass(frozen=True)
class DispersionEstimate:
    error: float  # as a fraction: in L2 for a monitor in time, and at its worst frequency for any other
    path: str  # in words; empty if no wave reaches a monitor
    advice: Advice | None = None  # if the model draws a warning

    def __str__(self) -> str:
        return f"{_percent(self.error)} {self.path}".strip()


def _percent(error: float) -> str:
    if error < 1e-4:
        return "under 0.01%"
    return f"about {float(f'{100 * error:.2g}'):g}%"


class _Adviser:
    def __init__(self, model: Model, mesh: Mesh, scene: Scene, clock: Clock, parts: Sequence[Accumulation]) -> None:
        self._model, self._mesh, self._scene, self._clock, self._parts = model, mesh, scene, clock, parts

    def cheapest(self, resolutions: Sequence[Resolution]) -> Advice:
        """The cells never grow, since the model's may have been chosen for its shapes."""
        one_way = any(face in ONE_WAY for line in self._mesh.lines for face in line.faces)
        options = [self._at_order(order, resolutions) for order in ([2] if one_way else _ADVISED_CELLS)]

        def cost(advice: Advice) -> tuple[bool, float]:
            new_cells = _NEW_CELLS if advice.memory > 1 else 1
            return advice.error > _AIM, advice.updates * _UPDATE_COST[advice.grid.order] * new_cells

        return min(options, key=cost)

    def _error(self, order: int, scale: float, step: float) -> float:
        return max((part(Scheme(order, scale, step * scale))[0] for part in self._parts), default=0.0)

    def _at_order(self, order: int, resolutions: Sequence[Resolution]) -> Advice:
        model, clock = self._model, self._clock
        stop = model.time.stop or float(f"{clock.time(clock.steps - clock.overrun):.4g}")
        time = model.time.model_copy(update={"step": None, "steps": None, "stop": stop})
        trial = model.model_copy(update={"grid": model.grid.model_copy(update={"order": order}), "time": time})
        mesh = Mesh(tuple(replace(line, reach=order // 2) for line in self._mesh.lines))
        step = choose_step(trial, mesh, self._scene, stability_limit(trial, mesh, self._scene))

        scale = min(own.cells_per_wavelength / _ADVISED_CELLS[own.order_at_surfaces(order)] for own in resolutions)
        grid, scale = self._scaled(order, 1.0 if scale > 0.995 else scale)
        error = self._error(order, scale, step)
        for _ in range(_MOST_REFINEMENTS):
            if error <= _AIM:
                break
            # No error falls faster than this, so no step goes too far.
            grid, scale = self._scaled(order, 0.98 * scale * (_AIM / error) ** (1 / order))
            error = self._error(order, scale, step)
        memory = math.prod(((len(line.inner) - 1) / scale + sum(line.pads)) / line.cells for line in mesh.lines)
        return Advice(grid, time, error, memory * clock.step / (step * scale), memory)

    def _scaled(self, order: int, scale: float) -> tuple[Grid, float]:
        """A grid with cells about so much smaller, in round numbers or ones that leave its walls in place."""
        grid = self._model.grid
        if scale == 1:
            return grid.replace(order=order), scale
        walled = [
            len(line.inner) - 1
            for axis, line in enumerate(self._mesh.lines)
            if line.faces[1] not in ABSORBING and not grid.is_graded(axis)
        ]
        digits = 2
        if walled:
            common = math.gcd(*walled)
            least = math.ceil(common / scale - 1e-9)
            sizes = {count: grid.cell(0) * common / count for count in range(least, least + min(200, least // 6) + 1)}
            is_round = (count for count, size in sizes.items() if math.isclose(size, float(f"{size:.3g}")))
            scale, digits = common / next(is_round, least), 10

        def smaller(size: float) -> float:
            return float(Context(digits, ROUND_FLOOR).create_decimal(float(size * scale * (1 + 1e-13))))

        spacing = grid.spacing and tuple(map(smaller, grid.spacing))
        refine = tuple(stretch.replace(spacing=smaller(stretch.spacing)) for stretch in grid.refine)
        cells = grid.cells_per_wavelength and float(math.ceil(grid.cells_per_wavelength / scale))
        if grid.spacing and spacing and not cells and not refine:
            scale = max(new / old for new, old in zip(spacing, grid.spacing, strict=True))
        # The copy is not checked, since advice may lie beyond the largest grid allowed.
        changes = {"order": order, "spacing": spacing, "refine": refine, "cells_per_wavelength": cells}
        return grid.model_copy(update={key: value for key, value in changes.items() if value}), scale


def _length(size: float) -> str:
    """As a model file takes it, with all its digits."""
    number, unit = pretty(size, "m").split()
    power = 10.0 ** round(math.log10(size / float(number)))
    return f'"{size / power:.11g} {unit}"'


def _remedy(model: Model, advice: Advice) -> str:
    old, new = model.grid, advice.grid
    keys = [f"order = {new.order}"] if new.order != old.order else []
    if new.spacing and new.spacing != old.spacing:
        sizes = ", ".join(map(_length, new.spacing))
        keys.append(f"spacing = {sizes if len(new.spacing) == 1 else f'[{sizes}]'}")
    if new.cells_per_wavelength != old.cells_per_wavelength:
        keys.append(f"cells_per_wavelength = {new.cells_per_wavelength:g}")
    if new.refine != old.refine:
        keys += [f"refine[{n}].spacing = {_length(stretch.spacing)}" for n, stretch in enumerate(new.refine)]
    changes = [f"set {' and '.join(keys)} in [grid]"] if keys else []
    if model.time.step:
        changes.append("remove time.step")
    if model.time.steps:
        changes.append(f'replace time.steps with stop = "{pretty(advice.time.stop or 0, "s")}"')
    listing = ", ".join([*changes[:-1], "and " + changes[-1]]) if len(changes) > 1 else "".join(changes)
    updates, memory = (f"{float(f'{ratio:.2g}'):,g}" for ratio in (advice.updates, advice.memory))
    text = f"{listing}: that takes {updates} times the cell updates and "
    text += "the same memory" if memory == "1" else f"{memory} times the memory"
    if any(face in ONE_WAY for axis in range(model.dimensions) for face in model.boundary.faces(axis)):
        text += ". With pml faces in place of mur and reynolds, a higher order could do it for less"
    return text


def _path_in_words(model: Model, part: Accumulation, scheme: Scheme) -> str:
    source, monitor, _, rule = part.reception
    error, arrival = part(scheme)
    where = "the grid" if monitor is None else label("monitors", monitor, model.monitors[monitor].name)
    origin = label("sources", source, model.sources[source].name)
    # Between two plane waves the stretches of vacuum may cancel the rest.
    stretches = arrival.stretches
    longest = max(abs(stretches.length.sum()), stretches.length[stretches.material != BACKGROUND].sum())
    length = pretty(float(f"{longest:.2g}"), "m")
    text = f"in what reaches {where} from {origin} {arrival.route}, over {length}"
    if rule is Rule.WORST and error > WARN_ABOVE and (whole := part(scheme, Rule.MEAN)[0]) < error / 2:
        text += f" ({_percent(whole)} of all that reaches it)"
    return text


class Discretized(NamedTuple):
    """What the estimate needs of a plan."""

    mesh: Mesh
    scene: Scene
    media: Scene  # without the layers that thin models stand for
    clock: Clock
    drives: Sequence[Drive]
    center: np.ndarray  # where plane waves and far fields are exact
    resolutions: Sequence[Resolution]


def estimate_dispersion(model: Model, given: Discretized, diagnostics: Diagnostics) -> DispersionEstimate:
    """Warns of a large error and of each material that is poorly resolved, with one remedy for them all."""
    mesh, clock = given.mesh, given.clock
    media = Tracer(given.media, mesh, model.typical_frequency)
    is_same = np.array_equal(given.scene.solids, given.media.solids)
    surfaces = media if is_same else Tracer(given.scene, mesh, model.typical_frequency)
    names = [label("objects", number, shape.name) for number, shape in enumerate(model.objects)]
    finder = PathFinder(media, surfaces, names)
    listener = Listener(model, finder, float(clock.time(clock.steps - clock.overrun)))
    receptions = listener.receptions(given.drives, given.center)
    indices = Indices(given.media, model.typical_frequency)
    parts = [Accumulation(model, indices, reception, clock.steps * clock.step) for reception in receptions]

    scheme = Scheme(model.grid.order, 1.0, clock.step)
    error, path, place = 0.0, "", ""
    if parts:
        worst = max(parts, key=lambda part: part(scheme)[0])
        error, path = worst(scheme)[0], _path_in_words(model, worst, scheme)
        place = "" if worst.reception.monitor is None else f"monitors[{worst.reception.monitor}]"

    fewest = {own: FEWEST_CELLS[own.order_at_surfaces(scheme.order)] for own in given.resolutions}
    coarse = [own for own in given.resolutions if own.cells_per_wavelength < 0.995 * fewest[own]]
    if error <= WARN_ABOVE and not coarse:
        return DispersionEstimate(error, path)
    advice = _Adviser(model, mesh, given.media, clock, parts).cheapest(given.resolutions)
    remedy = _remedy(model, advice)
    for own in coarse:
        needing = "the surface of so lossy a material" if own.is_lossy and scheme.order > 2 else f"order {scheme.order}"
        first = 'for a metal, use "pec"; otherwise use' if own.is_metal else "use"
        text = (
            f"{own.material!r} has {own.cells_per_wavelength:.3g} cells per wavelength at"
            f" {pretty(own.frequency, 'Hz')}, and {needing} needs {fewest[own]}; {first} a longer pulse, or {remedy}"
        )
        diagnostics.warn("few cells per wavelength", "grid", text)
    if error > WARN_ABOVE:
        text = f"numerical dispersion makes an error of {_percent(error)} {path}; to bring that under 1%, {remedy}"
        diagnostics.warn("numerical dispersion", place, text)
    return DispersionEstimate(error, path, advice)
