"""Scans that solve their head once, against runs of the whole scene. Times are the processor's, in one process."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import parfdtd
from validation.harness import Check, case, load, solve
from validation.shorthand import INF

WHOLE = "the whole scene"


def timed(model: parfdtd.Model) -> tuple[dict[str, Any], float]:
    began = time.process_time()
    return solve(model), time.process_time() - began


def miss(found: xr.DataArray, whole: xr.DataArray, start: float, stop: float) -> float:
    """In percent of the L2 norm between two times."""
    expected = whole.sel(time=slice(start, stop))
    difference = found.interp(time=expected.time, method="cubic", kwargs={"fill_value": "extrapolate"}) - expected
    return float(100 * np.linalg.norm(difference) / np.linalg.norm(expected))


@case
def bscan() -> Iterator[Check]:
    """The whole scene is on its own grid, with the head moved and the plate still. The lens must stay within it."""
    model = load("thz/inspection_bscan")
    found, seconds = timed(model)
    scan = found["ascan"].Ez
    each = []
    for number in 28, 49, 70:
        at = float(scan.scan_y[number])
        whole, cost = timed(model.replace(scan=None, sweep=model.sweep[0].replace(values=[at])).case(0))
        each.append(cost)
        echoes = miss(scan[number], whole["ascan"].Ez, 500e-12, found["attrs"]["second_round_trip"])
        yield Check(f"the plate's echoes at {1e3 * at:.2f} mm", echoes, 2, "%", WHOLE)
    yield Check("warnings", len(found["attrs"]["warnings"]), 0, "", "none")
    yield Check("100 positions", seconds, None, "s", "")
    yield Check("one position of the whole scene", min(each), None, "s", "")
    yield Check("the scan's time", 100 * seconds / (len(scan) * min(each)), 10, "%", WHOLE)


@case
def cscan() -> Iterator[Check]:
    """The head and four positions are solved, and the time for all of them on two ranks is projected from those."""
    model = load("thz/lens_cscan")
    count = int(np.prod([axis.values["count"] for axis in model.sweep]))
    of_the_head = parfdtd.survey(model).cells
    ends: dict[int, float] = {}  # of the positions

    def progress(step: int, steps: int, cells: int) -> None:
        if cells < of_the_head and step:
            ends.setdefault(4 * step // steps - 1, time.process_time())

    few = model.replace(time={"stop": 155e-12}, sweep=[axis.replace(values=[0.3e-3, 0.9e-3]) for axis in model.sweep])
    began = time.process_time()
    with parfdtd.simulate(few, progress=progress).open() as result:
        scan, attributes = result["cscan"].signal.load(), result.attrs
    total = time.process_time() - began
    each = (ends[3] - ends[0]) / 3
    head = total - 4 * each
    yield Check("the head", head, None, "s", "")
    yield Check("a position", each, None, "s", "")
    yield Check("15 x 15 positions on two ranks, projected", (head + -(-count // 2) * each) / 60, 60, "min", "")
    yield Check("the second round trip, from", 1e12 * attributes["second_round_trip"], None, "ps", "")
    whole, cost = timed(few.case(0, 0))
    yield Check("the plate's echoes", miss(scan[0, 0], whole["cscan"].signal, 115e-12, 155e-12), 2, "%", WHOLE)
    yield Check("one position of the whole scene", cost, None, "s", "")


@case
def other_scenes() -> Iterator[Check]:
    """Small scenes with a window before the sample. The errors are of what the sample changes."""
    aimed = {"position": [1e-3, 0], "direction": [1, 0], "polarization": [0, 1, 0], "waist": 2e-3}
    pulse = parfdtd.Ricker(frequency=1e11)
    keys: dict[str, Any] = {
        "grid": {"x": [0, 20e-3], "y": [-14e-3, 14e-3], "spacing": 1.1e-4, "order": 8},
        "time": {"stop": 95e-12},
        "materials": {"plastic": {"permittivity": 2.4}},
        "objects": [
            parfdtd.Box(min=[2.5e-3, -INF], max=[3.1e-3, INF], material="plastic"),
            parfdtd.Box(min=[10.03e-3, -INF], max=[11.5e-3, INF], material="plastic"),
            parfdtd.Cylinder(center=[10.8e-3, 0.37e-3], radius=0.4e-3, material="air"),
        ],
        "sources": [parfdtd.Antenna(**aimed, waveform=pulse)],
        "monitors": [parfdtd.Receiver(name="rx", **aimed)],
        "scan": {"min": [10e-3, -INF], "max": [12e-3, INF]},
    }
    times = np.linspace(-15e-12, 25e-12, 400)
    measured = parfdtd.Samples(time=times, values=pulse(times) + 0.3 * pulse(times - 7e-12))
    graded = {"x": [0, 20e-3], "y": [-14e-3, 14e-3], "cells_per_wavelength": 7, "order": 8}
    scenes = {
        "order 8": {},
        "order 4": {"grid": keys["grid"] | {"order": 4, "spacing": 7e-5}},
        "order 2": {"grid": keys["grid"] | {"order": 2, "spacing": 5e-5}},
        "graded cells": {"grid": graded},
        "finer cells for the sample": {"scan": keys["scan"] | {"spacing": 8e-5}},
        "transmission": {
            "monitors": [parfdtd.Receiver(name="rx", **aimed | {"position": [19e-3, 1e-3], "direction": [-1, 0]})]
        },
        "a beam": {
            "sources": [
                parfdtd.Beam(
                    focus=[10e-3, 0],
                    direction=[1, 0],
                    polarization=[0, 1, 0],
                    waist=3e-3,
                    distance=8.5e-3,
                    waveform=pulse.replace(delay=28e-12),
                )
            ]
        },
        "pitch-catch": {
            "monitors": [
                parfdtd.Receiver(
                    name="rx", **aimed | {"position": [1.2e-3, 3e-3], "direction": [6, -1], "polarization": [1, 6, 0]}
                )
            ]
        },
        "a measured pulse": {"sources": [parfdtd.Antenna(**aimed, waveform=measured)]},
        "a pulse with a mean": {"sources": [parfdtd.Antenna(**aimed, waveform=parfdtd.Gaussian(width=1.8e-12))]},
        "a metal rod": {
            "objects": [keys["objects"][0], parfdtd.Cylinder(center=[11e-3, 0.3e-3], radius=0.8e-3, material="pec")]
        },
        "periodic sides": {"grid": keys["grid"] | {"y": [-2.2e-3, 2.2e-3]}, "boundary": {"y": "periodic"}},
        "a plane of symmetry": {"grid": keys["grid"] | {"y": [0, 14e-3]}, "boundary": {"y_min": "pec"}},
    }
    for name, changes in scenes.items():
        model = parfdtd.Model(**keys | changes)
        found = solve(model)
        scene = model.case()
        whole, empty = (solve(own)["rx"].signal for own in (scene, scene.replace(objects=scene.objects[:1])))
        own = empty.interp(time=whole.time, method="cubic", kwargs={"fill_value": "extrapolate"})
        stop = min(94e-12, found["attrs"]["second_round_trip"])
        size = np.linalg.norm(whole.sel(time=slice(45e-12, stop))) / np.linalg.norm(
            (whole - own).sel(time=slice(45e-12, stop))
        )
        yield Check(name, size * miss(found["rx"].signal, whole, 45e-12, stop), 2, "%", WHOLE)
