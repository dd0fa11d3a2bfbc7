"""Checks that records, what plays them back, and scans fit the rest of a model."""

import math

from parfdtd.constants import AXES
from parfdtd.model.base import ModelBase
from parfdtd.model.grid import SNAP
from parfdtd.model.monitors import Probe, Receiver, Reciprocal, Record
from parfdtd.model.records import OfRecord, Scan
from parfdtd.model.sources import Antenna, Beam, Current, PlaneWave, Replay
from parfdtd.schema.base import Misplaced, refuse, within

_OF_THE_HEAD = ("grid", "boundary", "time", "scan", "sources", "monitors")
_BY_HAND = "run the head with a record monitor, and the sample with a replay source"


def check(model: ModelBase) -> None:
    for kind in "sources", "monitors":
        for number, part in enumerate(getattr(model, kind)):
            if isinstance(part, Record | Replay | Reciprocal):
                with within(f"{kind}[{number}]"):
                    _check_part(model, part)
    if model.scan:
        _check_scan(model, model.scan)


def _check_part(model: ModelBase, part: Record | Replay | Reciprocal) -> None:
    if model.solver == "fem":
        refuse("type", part.type, 'a record is in time, so it needs solver = "fdtd"')
    if any(isinstance(source, PlaneWave) for source in model.sources):
        refuse("type", part.type, 'a plane wave exists only within its box; use an "antenna" or a "beam"')
    if isinstance(part, Record):
        if sum(low == high for low, high in zip(part.min, part.max, strict=True)) != 1:
            refuse("max", part.max, "a record is a plane; make min and max equal along one axis")
        _check_pulses(model, "type", part.type)
    else:
        _check_playing(model, part)
    if isinstance(part, Reciprocal) and part.stored.moment is None:
        refuse("file", part.file, "a head can listen only if its one source is an antenna or a current; record another")


def _check_pulses(model: ModelBase, key: str, value: object) -> None:
    first = model.sources[0].waveform
    if any(source.waveform.replace(delay=first.delay) != first for source in model.sources):
        refuse(key, value, "a record has one waveform; give all sources the same (delays may differ)")
    if math.isinf(first.end) or math.isinf(first.band_limit):
        refuse(key, value, "a record needs a smooth pulse that ends; change the sources' waveform")


def _check_playing(model: ModelBase, part: OfRecord) -> None:
    record = part.stored
    if len(record.positions) != model.dimensions:
        refuse("file", part.file, f"its record is in {len(record.positions)}D; give one of a {model.dimensions}D head")
    if not set(record.fields) & set(model.fields) or (model.grid.mode and set(record.fields) - set(model.fields)):
        refuse("file", part.file, f"it holds {', '.join(record.fields)}, which do not suit this model's polarization")
    if isinstance(part, Replay) and model.grid.mode and part.modes != {model.grid.mode}:
        refuse("file", part.file, f"it holds {', '.join(record.fields)}; remove the grid's mode")


def _check_scan(model: ModelBase, scan: Scan) -> None:
    with within("scan"):
        for key in "min", "max":
            if len(getattr(scan, key)) != model.dimensions:
                refuse(key, getattr(scan, key), "give one coordinate for each of the grid's axes")
        if AXES.index(scan.normal) >= model.dimensions:
            refuse("normal", scan.normal, "the grid has no such axis")
        for axis in range(model.dimensions):
            lower, upper = model.grid.span(axis)
            if scan.min[axis] >= upper or scan.max[axis] <= lower:
                refuse("min", scan.min, "the sample's box lies outside the grid; move it")
        if scan.spacing and len(scan.spacing) not in (1, model.dimensions):
            refuse("spacing", scan.spacing, "give one value, or one for each axis")
        for axis in range(model.dimensions if scan.spacing else 0):
            if (scan.spacing or ())[axis % len(scan.spacing or ())] > model.grid.cell(axis) * (1 + SNAP):
                refuse("spacing", scan.spacing, "the sample's cells may not be larger than the grid's; refine them")
        if model.solver == "fem" or model.radar:
            raise Misplaced("min: a scan works on traces in time, by FDTD; remove the table")
        _check_pulses(model, "normal", scan.normal)
    for number, source in enumerate(model.sources):
        if not isinstance(source, Current | Antenna | Beam):
            refuse(f"sources[{number}].type", source.type, 'a scan\'s head has an "antenna", a "beam" or a "current"')
    if not model.monitors:
        raise Misplaced("monitors is missing; a scan needs a receiver or a probe")
    for number, monitor in enumerate(model.monitors):
        if not isinstance(monitor, Probe | Receiver):
            remedy = f"a scan gives only what its receivers and probes hear; remove this monitor, or {_BY_HAND}"
            refuse(f"monitors[{number}].type", monitor.type, remedy)
        if isinstance(monitor, Probe) and any(name[0] == "H" for name in monitor.fields or model.fields):
            remedy = 'in a scan a probe hears E alone, with a run of the head for each component; name it, like ["Ez"]'
            refuse(f"monitors[{number}].fields", monitor.fields or model.fields, remedy)
    _check_sweeps(model)


def _check_sweeps(model: ModelBase) -> None:
    head = [part.name for part in (*model.sources, *model.monitors)]
    for number, sweep in enumerate(model.sweep):
        with within(f"sweep[{number}]"):
            named = sweep.move + sweep.turn
            if any(name in named for name in head) and not all(name in named for name in head):
                remedy = "a scan's head moves as one; name every source and monitor, or none"
                refuse("move" if sweep.move else "turn", named, remedy)
            for key in (*sweep.key, *sweep.also):
                if key.lower().startswith(_OF_THE_HEAD):
                    refuse("key" if key in sweep.key else "also", key, "a scan solves its head once; sweep the sample")
