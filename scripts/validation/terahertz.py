"""Beams, delaminations and scans."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

import parfdtd
from parfdtd import analysis
from parfdtd.constants import C0
from parfdtd.reference import LayerStack, synthesize
from validation.core import echo_times
from validation.harness import Check, case, load, percent, solve
from validation.high_order import l2
from validation.shorthand import INF, error, grid, probes, wave

_INSPECTION_ECHOES = slice(50e-12, 870e-12)


def beam_errors(dimensions: int, angle: float, mode: str, cells: int) -> tuple[float, float, float]:
    """Of the waist, of the amplitude at the focus, and of the width a Rayleigh range on. A wavelength is 1 m."""
    waist, along = 1.5, np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle)), 0])
    across, reach = np.cross([0, 0, 1], along), np.pi * waist**2 * (dimensions == 2)
    polarization = across if mode == "TE" else np.array([0, 0, 1])
    pulse = parfdtd.Gaussian(width=1.5 / C0, frequency=C0)
    offsets = np.linspace(0, 2.5, 101)
    lines = [(distance * along + offsets[:, None] * across)[:, :dimensions] for distance in (0, reach)]
    quarter = {"grid": grid(1 / cells, (-3.5, 1), (0, 4.5), (0, 4.5)), "boundary": {"y_min": "pmc", "z_min": "pec"}}
    result = solve(
        **(quarter if dimensions == 3 else {"grid": grid(1 / cells, 9, 9)}),
        time={"stop": (13 + reach) / C0},
        sources=[
            parfdtd.Beam(
                focus=[0] * dimensions,
                direction=along,
                polarization=polarization,
                waist=waist,
                distance=3,
                waveform=pulse,
            )
        ],
        monitors=[parfdtd.Phasor(name=f"p{n}", frequencies=[C0], points=line) for n, line in enumerate(lines)],
    )
    fields = [
        abs(sum(p * result[n][f"E{a}"].values[0] for p, a in zip(polarization, "xyz", strict=True) if p))
        for n in ("p0", "p1")
    ]
    widths = [np.interp(1, np.log(field[0] / field), offsets) for field in fields]
    return error(widths[0], waist), error(fields[0][0], 1), error(widths[1], waist * np.hypot(1, dimensions == 2))


@case
def beams() -> Iterator[Check]:
    for way in (2, 0, "TM"), (2, 30, "TE"), (3, 0, "TM"):
        for what, found in zip(("waist", "amplitude", "width a Rayleigh range on"), beam_errors(*way, 20), strict=True):
            if way[0] == 2 or "range" not in what:
                yield Check(f"{way[0]}D at {way[1]} degrees: {what}", 100 * found, 2, "%", "Gaussian beam")


def delamination_error(position: float, shape: str, spacing: float) -> float:
    """Of the echo of 20 µm of air in PMMA, 1.5 mm deep, as a percentage."""
    pulse, half = parfdtd.Photoconductive(lifetime=1e-12, laser_width=6.5e-12), 1e-5
    gap = parfdtd.Sheet(min=[position], max=[position], layers=[{"material": "air", "thickness": 2 * half}])
    if shape == "box":
        gap = parfdtd.Box(min=[position - half], max=[position + half], material="air")
    plate = parfdtd.Box(min=[0], max=[INF], material="pmma")
    keys = {"grid": grid(spacing, (-1e-3, 4e-3)), "time": {"stop": 5e-11}, "monitors": probes([-5e-4])}
    keys |= {"materials": {"pmma": {"permittivity": 2.56}}, "sources": [wave([1], waveform=pulse)]}
    echo = np.subtract(*(solve(objects=objects, **keys)["p0"].Ez for objects in ([plate, gap], [plate])))

    def exact(frequency: np.ndarray) -> np.ndarray:
        stacks = (LayerStack([position - half, 2 * half], [1, 2.56, middle, 2.56], frequency) for middle in (1, 2.56))
        return np.subtract(*(stack.fields(np.array([-5e-4]))[0][..., 0] for stack in stacks))

    return percent(echo, synthesize(exact, pulse, echo.time.values))


@case
def delamination() -> Iterator[Check]:
    for spacing, limit in (88.2e-6, None), (44.1e-6, 3):
        worst = max(
            delamination_error(1.5e-3 + spacing * part / 6, shape, spacing)
            for part in range(6)
            for shape in ("sheet", "box")
        )
        yield Check(
            f"20 µm of air, anywhere in a cell of {spacing * 1e6:g} µm: echo", worst, limit, "%", "transfer matrix"
        )


@case
def b_scan() -> Iterator[Check]:
    """The inclusion's front face is 3 mm deep, and its middle at y = 2.3 mm. The first trace misses it."""
    scan = solve(load("thz/bscan"))["bscan"].signal.sel(time=slice(1.4e-10, None))
    change = analysis.subtract(scan, scan[0].drop_vars(["scan_y", "position"], errors="ignore"))
    place = analysis.envelope(change.sel(time=slice(None, 2.1e-10))).max("time").idxmax().item()
    yield Check("the inclusion's place", abs(place - 2.3e-3) / 1e-3, 1, "steps", "the model")
    surface, inclusion = (
        analysis.echoes(trace, threshold=0.4).time[0] for trace in (scan[0], change.sel(scan_y=place))
    )
    yield Check("its depth", percent(analysis.depths(float(inclusion - surface), 1.6), 3e-3), 2, "%", "the model")


@case
def c_scan() -> Iterator[Check]:
    scan = solve(load("thz/cscan"))["cscan"].signal
    image = abs(scan - scan[0, 0]).max("time")
    brightest = image.isel(image.argmax(...))
    yield Check(
        "the void's place", np.hypot(brightest.scan_y, brightest.scan_z).item() / 3e-3, 0.5, "steps", "the model"
    )


def refined(model: parfdtd.Model, factor: float, order: int = 8) -> parfdtd.Model:
    """With its A-scan alone, on cells so many times finer, and the upper half of a 2D scene."""
    grid = model.grid.replace(spacing=model.grid.spacing[0] / factor, y=(0, model.grid.y[1]), order=order)
    time = {"stop": _INSPECTION_ECHOES.stop + 1e-12}
    return model.replace(grid=grid, boundary={"y_min": "pmc"}, time=time, monitors=model.monitors[:1])


def a_scan_error(found: xr.DataArray, converged: xr.DataArray) -> float:
    """In the L2 norm and in percent, over all the echoes. The direct pulse of a probe on a line current diverges."""
    echoes = found.sel(time=_INSPECTION_ECHOES)
    return l2(echoes, make_interp_spline(converged.time, converged, k=7)(echoes.time))


@case
def inspection_2d() -> Iterator[Check]:
    model = load("thz/inspection_2d")
    converged = solve(refined(model, 2))["ascan"].Ez
    found = solve(model)["ascan"].Ez
    yield Check("the A-scan's echoes", a_scan_error(found, converged), 2, "%", "cells of half the size")
    for order in 4, 2:
        found = solve(refined(model, 1, order))["ascan"].Ez
        yield Check(f"the same at order {order}", a_scan_error(found, converged), None, "%", "the same")


def coarse_quarter() -> Path:
    """The result of the quarter model on 6 cells a wavelength. It takes some minutes, so THZ_QUARTER may name one."""
    path = Path(os.environ.get("THZ_QUARTER") or Path(tempfile.mkdtemp(), "quarter.h5"))
    model = load("thz/inspection_3d_quarter")
    return parfdtd.simulate(model.replace(grid=model.grid.replace(spacing=147e-6)), path, resume=True).path


@case
def inspection_3d() -> Iterator[Check]:
    with parfdtd.open(coarse_quarter()) as result:
        found, expected = echo_times(result["ascan"].signal.load())
    yield Check("the times of the plate's four echoes", 100 * abs(found / expected - 1).max(), 1, "%", "optical paths")
