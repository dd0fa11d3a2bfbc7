"""Plane waves and far fields."""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import simpson

import parfdtd
from parfdtd.constants import ETA0
from parfdtd.reference import LayeredCylinder, LayeredSphere
from validation.harness import Check, case, decibels, load, percent, solve


def _worst_leak(model: parfdtd.Model, directions: int) -> float:
    leaks = []
    for direction, other in np.random.default_rng(0).normal(size=(directions, 2, 3)):
        wave = model.sources[0].replace(direction=direction, polarization=np.cross(direction, other))
        fields = abs(solve(model.replace(sources=[wave]))["fields"].to_array())
        outside = (abs(fields.x) > 0.0215) | (abs(fields.y) > 0.0215) | (abs(fields.z) > 0.0215)
        leaks.append(20 * np.log10(fields.where(outside).max().item()))
    return max(leaks)


@case
def empty_box() -> Iterator[Check]:
    model = load("scattering/empty_box")
    yield Check("leak, worst of six random directions", _worst_leak(model, 6), -80, "dB", "zero")
    refine = [{"axis": axis, "min": -0.003, "max": 0.002 * n, "spacing": 5e-4} for n, axis in enumerate("xyz")]
    graded = model.replace(grid=model.grid.replace(refine=refine))
    yield Check("the same with every axis graded, worst of two", _worst_leak(graded, 2), -80, "dB", "zero")


@case
def line_current() -> Iterator[Check]:
    model = load("scattering/line_current")
    exact = ETA0 * 2 * np.pi / 4 * np.sqrt(2j / (np.pi * 2 * np.pi))
    for boundary in "pml", "mur", "reynolds":
        field = solve(model.replace(boundary={"all": boundary}))["pattern"].E_theta
        yield Check(
            f"complex far field at a tenth of a wavelength, {boundary}",
            percent(field, exact),
            1,
            "%",
            "Hankel function",
        )


@case
def sphere() -> Iterator[Check]:
    model = load("scattering/sphere")
    result = solve(model)
    far, echo = result["rcs"], result["echo"]
    exact = [LayeredSphere([0.016], [4], f) for f in far.frequency.values]
    backscatter = far.rcs.sel(theta=180, phi=0)
    yield Check("backscatter", decibels(backscatter, [s.backscatter for s in exact]), 0.15, "dB RMS", "Mie series")
    patterns = [s.rcs(far.theta.values[:, None], far.phi.values) for s in exact]
    worst = max(decibels(found, pattern, 25) for found, pattern in zip(far.rcs, patterns, strict=True))
    yield Check("bistatic pattern, top 25 dB, worst frequency", worst, None, "dB RMS", "Mie series")
    ratio = far.extinction_cross_section / [s.extinction for s in exact]
    yield Check("extinction, worst frequency", percent(ratio, 1), 1, "%", "Mie series")
    theta = np.radians(far.theta.values)
    integral = simpson(far.rcs.mean("phi").values * np.sin(theta), x=theta) / 2
    yield Check(
        "pattern's integral over extinction",
        percent(integral / far.extinction_cross_section, 1),
        1,
        "%",
        "optical theorem",
    )
    kernel = np.exp(-2j * np.pi * np.outer(echo.time, far.frequency))
    spectrum = echo.E_theta.values[0] @ kernel / (model.sources[0].waveform(echo.time.values) @ kernel)
    yield Check(
        "far pulse's transform, worst frequency",
        percent(spectrum / far.E_theta.sel(theta=180, phi=0), 1),
        1,
        "%",
        "far field",
    )


@case
def conducting_sphere() -> Iterator[Check]:
    model = load("scattering/sphere")
    far = solve(model.replace(objects=[model.objects[0].replace(material="pec")], monitors=model.monitors[:1]))["rcs"]
    exact = [LayeredSphere([0.016], ["pec"], f).backscatter for f in far.frequency.values]
    yield Check("backscatter", decibels(far.rcs.sel(theta=180, phi=0), exact), 0.15, "dB RMS", "Mie series")


@case
def lossy_cylinders() -> Iterator[Check]:
    for mode in "TM", "TE":
        model, errors, theorem = load(f"scattering/lossy_cylinder_{mode.lower()}"), [], []
        for permittivity, conductivity, radius in (
            (4, 0.1, 0.3),
            (4.5, 0.25, 0.15),
            (2.5, 0.02, 0.2),
            (10, 0.3, 0.12),
            (40, 1, 0.06),
        ):
            material = parfdtd.Material(permittivity=permittivity, conductivity=conductivity)
            grid = model.grid.replace(spacing=0.3 / 30 / material.complex_index(1e9).real)
            objects = [model.objects[0].replace(radius=radius)]
            far = solve(model.replace(grid=grid, materials={"lossy": material}, objects=objects))["rcs"]
            exact = LayeredCylinder([radius], [material], 1e9, mode)
            errors.append(decibels(far.rcs, exact.rcs(far.phi.values), 25))
            theorem.append(percent(far.extinction_cross_section, exact.extinction))
        yield Check(f"{mode} pattern, top 25 dB, worst of five cylinders", max(errors), 0.2, "dB RMS", "Bessel series")
        yield Check(f"{mode} extinction, worst of five", max(theorem), 1, "%", "Bessel series")
