"""A run from start to finish. The ranks take the frequencies in turn."""

import time
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from parfdtd.diagnostics import Caveat
from parfdtd.errors import InputError, RunError
from parfdtd.fem.diagnostics import about_solutions, at_frequencies, warnings_before_solving
from parfdtd.fem.domain import Domain
from parfdtd.fem.far_field import Ring, far_group
from parfdtd.fem.metals import MetalEdges
from parfdtd.fem.phasors import Phasors
from parfdtd.fem.plan import make_plan
from parfdtd.fem.sources import Currents
from parfdtd.fem.space import Space
from parfdtd.fem.surveying import checked_domains, idle_note, refuse_if_too_large
from parfdtd.fem.system import solve
from parfdtd.fem.triangulation import triangulate
from parfdtd.model import FarField, Model, Phasor
from parfdtd.parallel.world import World
from parfdtd.run import memory
from parfdtd.run.console import log_notes, log_warnings
from parfdtd.run.identity import Identity
from parfdtd.run.outcome import Outcome, Progress
from parfdtd.storage.caveats import warning_attributes
from parfdtd.storage.writer import ResultFile


class Band:
    """The mesh for some frequencies. `room` is the bytes that this rank may use."""

    def __init__(self, domain: Domain, room: float) -> None:
        self.frequencies = domain.band
        self.space = Space(domain, triangulate(domain, partial(refuse_if_too_large, domain.plan, room=room)))
        self.currents = Currents(self.space)
        self._metals = MetalEdges(self.space)

    @cached_property
    def _ring(self) -> Ring:
        return Ring(self.space)

    def measure(self, frequency: float, phasors: dict[str, Phasors]) -> tuple[dict[str, np.ndarray], list[Caveat]]:
        """The values of each monitor that asks for this frequency, and the warnings about them."""
        plan = self.space.domain.plan
        found = {}
        solutions = [solve(self.space, self.currents, self._metals, frequency, mode) for mode in plan.modes]
        for monitor in plan.model.monitors:
            if isinstance(monitor, FarField) and frequency in monitor.frequencies:
                found[monitor.name] = self._ring.measure(solutions, np.array(monitor.phi))
            elif isinstance(monitor, Phasor) and frequency in monitor.frequencies:
                found[monitor.name] = phasors[monitor.name].measure(self.space, solutions)
        return found, list(about_solutions(self.space, solutions))


def _write_regions(
    file: ResultFile, world: World, phasors: Phasors, frequency: float | None, values: np.ndarray
) -> None:
    """Every rank must call. A monitor may list a frequency more than once."""
    rows = [row for row, own in enumerate(phasors.monitor.frequencies) if own == frequency]
    for turn in range(max(world.allgather(len(rows)))):
        for number, (key, volume) in enumerate(phasors.volumes.items()):
            box = values[number][None] if turn < len(rows) else np.zeros((0, 0, 0))
            file.write(*key, (rows[turn] if turn < len(rows) else 0, 0, 0), box.astype(volume.dtype))


def run(model: Model, output: Path, world: World, progress: Progress, overwrite: bool) -> Outcome:
    """Every rank must call."""
    fingerprint = world.on_root(lambda: Identity(model).digest)
    plan = make_plan(model)
    domains = checked_domains(plan, room := memory.room_for_each(world, len(plan.frequencies)))
    phasors = {monitor.name: Phasors(plan, monitor) for monitor in model.monitors if isinstance(monitor, Phasor)}
    volumes = {name: volume for own in phasors.values() for name, volume in own.volumes.items()}
    file = ResultFile(world, output, overwrite, volumes, _other_bytes(model, phasors))
    try:
        return _run_into(file, domains, world, room, phasors, progress, fingerprint)
    finally:
        file.discard()


def _other_bytes(model: Model, phasors: dict[str, Phasors]) -> int:
    """What the far fields and the phasors at points add to the result."""
    at_points = [own for own in phasors.values() if not own.region]
    far_fields = [monitor for monitor in model.monitors if isinstance(monitor, FarField)]
    values = sum(own.count * len(own.fields) * len(own.monitor.frequencies) for own in at_points)
    return 16 * values + 56 * sum(len(monitor.frequencies) * len(monitor.phi) for monitor in far_fields)


def _run_into(
    file: ResultFile,
    domains: list[Domain],
    world: World,
    room: float,
    phasors: dict[str, Phasors],
    progress: Progress,
    fingerprint: str,
) -> Outcome:
    began = time.perf_counter()
    plan = domains[0].plan
    model, frequencies = plan.model, plan.frequencies
    early = warnings_before_solving(domains)
    log_notes(world, plan.diagnostics.notes + idle_note(plan, world.size))
    log_warnings(world, early)

    kept: dict[tuple[str, float], np.ndarray] = {}
    warned_at: dict[Caveat, list[float]] = {}
    band = None
    cells = 0
    for first in range(0, len(frequencies), world.size):
        progress(first, len(frequencies), 0)
        frequency = next(iter(frequencies[first + world.rank :]), None)
        failure = None
        own_warnings: list[Caveat] = []
        found: dict[str, np.ndarray] = {}
        try:
            if frequency is not None:
                if band is None or frequency not in band.frequencies:
                    band = None  # which frees its memory for the next
                    band = Band(next(domain for domain in domains if frequency in domain.band), room)
                cells = cells or len(band.space.nodes)
                found, own_warnings = band.measure(frequency, phasors)
        except (InputError, RunError) as error:
            failure = error
        # If only some ranks failed, the job would end, and with it the rest of a sweep.
        for rank, (shared, warnings) in enumerate(world.allgather((failure, own_warnings))):
            if shared:
                raise shared
            for warning in warnings:
                warned_at.setdefault(warning, []).append(frequencies[first + rank])
        for name, own in phasors.items():
            if own.region:
                _write_regions(file, world, own, frequency, found.pop(name, np.zeros(0)))
        for share in world.gather({(name, frequency or 0): values for name, values in found.items()}) or ():
            kept |= share
    progress(len(frequencies), len(frequencies), 0)
    late = [Caveat(own.kind, own.place, f"{at_frequencies(at)} {own}") for own, at in warned_at.items()]
    log_warnings(world, late)
    warnings = early + late
    cells, seconds = world.broadcast((cells, time.perf_counter() - began))

    groups = {}
    for monitor in model.monitors if world.rank == 0 else ():
        assert isinstance(monitor, Phasor | FarField)
        rows = np.array([kept.get((monitor.name, frequency), 0) for frequency in monitor.frequencies])
        groups[monitor.name] = (
            far_group(plan, monitor, rows) if isinstance(monitor, FarField) else phasors[monitor.name].group(rows)
        )
    facts: dict[str, object] = {
        "cells": cells,
        "steps": len(frequencies),
        "ranks": world.size,
        "solve_seconds": seconds,
        "fingerprint": fingerprint,
        "model": model.to_toml(),
        "solver": "fem",
        **warning_attributes(warnings),
    }
    path = file.finish(groups, facts, {}, complete=True)
    return Outcome(path, cells, len(frequencies), world.size, seconds, False, tuple(warnings))
