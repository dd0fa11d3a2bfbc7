"""Each monitor's errors, from the three results."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from parfdtd.constants import ETA0
from parfdtd.convergence.alignment import Aligned, Alignment
from parfdtd.convergence.richardson import Verdict, extrapolate, trusted_order
from parfdtd.convergence.variants import Variant
from parfdtd.model import Port
from parfdtd.model.monitors import AnyMonitor
from parfdtd.storage.reader import Result

AIM = 0.01  # the error for which a cell size is advised
_TRUNCATION = 3e-7  # waveforms are cut off at 1e-7 of their peak, at a time that differs from grid to grid
_ROUNDINGS = 20  # of the strongest field, that a value picks up where it should be zero
_FIELD_UNITS = {"V/m": 1.0, "A/m": ETA0}


@dataclass(frozen=True)
class Estimate:
    """For one quantity of one monitor.

    `error` is that of the model as given: relative, in L2 norm over all that was compared. `order` is the observed one.
    Either is None where the `verdict` allows none.
    """

    monitor: str
    quantity: str
    verdict: Verdict
    order: float | None
    error: float | None
    scale_needed: float | None = None  # the size of cells, over the model's own, that would bring a larger error to 1%
    errors: tuple[float, ...] = field(default=(), repr=False)  # of each run, from the coarsest
    curves: tuple[xr.DataArray, ...] = field(default=(), repr=False, compare=False)  # where they differ most


def estimate(variants: Sequence[Variant], results: Sequence[Result]) -> tuple[list[Estimate], list[str]]:
    """With notes on what was left out. The first of the `variants`, and of their `results`, is the model as given."""
    found: list[tuple[str, Aligned]] = []
    notes = []
    model = variants[0].model
    ports = [own.replace(name=own.group(n)) for n, own in enumerate(model.sources) if isinstance(own, Port)]
    recording: list[AnyMonitor | Port] = [*model.monitors, *ports]
    for monitor in recording:
        name = str(monitor.name)
        alignment = Alignment(monitor, variants, [result[name] for result in results])
        own = list(alignment.quantities())
        runs = [run for aligned in own for run in aligned.runs]
        if any(run.count() for run in runs) and not any(run.fillna(0).any() for run in runs):
            own = [aligned._replace(runs=[run * np.nan for run in aligned.runs]) for aligned in own]
            alignment.notes.append("records only zeros; check that a wave reaches it before the run stops")
        found += [(name, aligned) for aligned in own]
        notes += [f"{name!r} {note}" for note in alignment.notes]
    strongest = dict.fromkeys((False, True), 0.0)
    for _, aligned in found:
        strongest[_in_time(aligned)] = max(strongest[_in_time(aligned)], _peak_in_volts(aligned))
    return list(_estimates(variants, found, strongest)), notes


def _in_time(aligned: Aligned) -> bool:
    return "time" in aligned.runs[0].dims


def _peak_in_volts(aligned: Aligned) -> float:
    """Zero for anything but a field."""
    factor = _FIELD_UNITS.get(aligned.runs[0].attrs.get("units", ""), 0)
    return factor * float(np.nan_to_num(abs(aligned.runs[0].values)).max(initial=0))


def _estimates(
    variants: Sequence[Variant], found: Sequence[tuple[str, Aligned]], strongest: dict[bool, float]
) -> Iterator[Estimate]:
    """`strongest` is the peak field among the monitors in time, under True, and among those in frequency."""
    model = variants[0].model
    falling = sorted(range(len(variants)), key=lambda n: -variants[n].scale)
    scales = [variants[n].scale for n in falling]
    highest = model.grid.order if model.solver == "fdtd" else 2 * model.fem.order
    plans = [variant.plan for variant in variants if variant.plan]
    rounding = float(np.finfo(plans[0].dtype if plans else float).eps)
    # Roundings add up at random from step to step.
    floor = max([_TRUNCATION, *(rounding * max(_ROUNDINGS, math.sqrt(plan.clock.steps)) for plan in plans)])

    for name, aligned in found:
        runs = [aligned.runs[n] for n in falling]
        values = [run.values[np.isfinite(run.values)] for run in runs]
        if not values[0].size:
            yield Estimate(name, aligned.name, "not compared", None, None)
            continue
        noise = floor * float(np.linalg.norm(values[-1]))
        if factor := _FIELD_UNITS.get(runs[0].attrs.get("units", "")):
            null = _ROUNDINGS * rounding * strongest[_in_time(aligned)] / factor
            if abs(values[-1]).max() <= null:
                yield Estimate(name, aligned.name, "at rounding", None, None)
                continue
        verdict, order, errors = extrapolate(scales, values, highest, noise)
        error = errors[falling.index(0)]
        needed = None
        if verdict == "converging" and order and error > AIM:
            needed = (AIM / error) ** (1 / trusted_order(order, highest))
        yield Estimate(name, aligned.name, verdict, order, error, needed, errors, _curves(runs))


def _curves(runs: Sequence[xr.DataArray]) -> tuple[xr.DataArray, ...]:
    """Along the longest axis, through the place where the coarsest and the finest differ most."""
    difference = np.nan_to_num(abs(runs[0].values - runs[-1].values))
    worst = dict(zip(runs[0].dims, np.unravel_index(difference.argmax(), difference.shape), strict=True))
    axes = [name for name in runs[0].dims if name != "component" and runs[0].sizes[name] > 1]
    if not axes:
        return ()
    del worst[max(axes, key=lambda name: runs[0].sizes[name])]
    return tuple(run.isel(worst, drop=True) for run in runs)
