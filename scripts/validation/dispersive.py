"""Pulses in dispersive media: chapter 3 of Bui, "Propagation of Transients in Dispersive Dielectric Media"."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import parfdtd
from parfdtd import Material, Model
from parfdtd.constants import C0
from parfdtd.reference import LayeredCylinder, LayerStack, synthesize
from validation.harness import Check, case, load, percent, solve
from validation.shorthand import INF, current, grid, order, probes, wave

STACK, SERIES = "transfer matrix", "Bessel series"
DEBYE = Material(permittivity=2, debye=[{"delta": 11, "tau": 1e-9}])
DRUDE = Material(drude=[{"plasma_frequency": 3e9, "damping": 3e8}])


def stack(model: Model, frequency: np.ndarray) -> LayerStack:
    """The model's boxes, which must follow one another and end in a half-space."""
    media = [1, *(model.material(box.material) for box in model.objects)]
    return LayerStack(np.diff([box.min[0] for box in model.objects]), media, frequency)


def in_layers(model: Model, depths: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    return lambda f: stack(model, f).fields(depths)[0]


def at_times(response: Callable, model: Model, times: np.ndarray, top_frequency: float | None = None) -> np.ndarray:
    """The exact field at times that are whole tenths of a nanosecond."""
    tenths = np.round(times / 1e-10).astype(int)
    even = 1e-10 * np.arange(tenths[0], tenths[-1] + 1)
    return synthesize(response, model.sources[0].waveform, even, top_frequency)[tenths - tenths[0]]


def worst_probe(model: Model, result: dict[str, Any]) -> float:
    """The largest error of any probe, as a percentage of that probe's own exact peak."""
    listed = [monitor for monitor in model.monitors if monitor.type == "probe"]
    depths = np.array([probe.position[0] for probe in listed]) - model.objects[0].min[0]
    exact = synthesize(in_layers(model, depths), model.sources[0].waveform, result[listed[0].name].time.values)
    return max(percent(result[probe.name].Ez, column) for probe, column in zip(listed, exact.T, strict=True))


def reflected_ramp(rise: float, rises: float) -> tuple[np.ndarray, np.ndarray]:
    """The reflected field at the surface over so many rise times, as found and exact."""
    model, ramp = load("dispersive/ramp"), parfdtd.Ramp(rise=rise)
    bounds = np.array(model.grid.x) * rise / model.sources[0].waveform.rise
    model = model.replace(
        grid=model.grid.replace(x=bounds),
        time={"stop": rises * rise},
        sources=[model.sources[0].replace(waveform=ramp)],
    )
    total = solve(model)["surface"].Ez
    times = total.time.values
    return total.values - ramp(times), synthesize(lambda f: stack(model, f).reflection, ramp, times)


@case
def ramps() -> Iterator[Check]:
    for rise in 1.5e-9, 1e-10, 2e-11, 8e-12, 2e-12, 1e-15:
        yield Check(f"reflected field, rise of {rise * 1e12:g} ps", percent(*reflected_ramp(rise, 4)), 0.5, "%", STACK)
    for name, rise, rises, limit in ("early", 1e-15, 4, 0.1716), ("late", 1.5e-9, 12, 0.5657):
        last = -reflected_ramp(rise, rises)[0][-1]
        yield Check(f"{name} limit of the reflection, {last:.5f}", percent(last, limit), 0.5, "%", str(limit))


@case
def muscle() -> Iterator[Check]:
    for name, what in ("emp", "EMP"), ("gaussian_1us", "Gaussian of 1 µs"), ("gaussian_50us", "Gaussian of 50 µs"):
        model = load(f"dispersive/muscle_{name}")
        result = solve(model)
        yield Check(f"{what}, worst of four depths", worst_probe(model, result), 0.5, "%", STACK)
        if name == "emp":
            peak = result["surface"].Ez.max().item()
            yield Check(f"transmitted peak, {peak:.4g}", percent(peak, 4.46e-3), 0.5, "%", "4.46e-3")


@case
def fat() -> Iterator[Check]:
    model = load("dispersive/fat_emp")
    yield Check("EMP at the surface", worst_probe(model, solve(model)), 0.5, "%", STACK)
    for permittivity in 5.51, 46.9:
        constant = model.replace(materials={"fat": Material(permittivity=permittivity)})
        error = worst_probe(constant, solve(constant))
        yield Check(f"the same with a constant permittivity of {permittivity}", error, 0.5, "%", STACK)


@case
def layers() -> Iterator[Check]:
    model = load("dispersive/layers_emp")
    result = solve(model)
    yield Check("EMP, worst of five depths", worst_probe(model, result), 0.5, "%", STACK)
    profile = result["profile"].Ez.isel(x=slice(None, None, 4))
    exact = at_times(in_layers(model, profile.x.values), model, profile.time.values)
    yield Check("EMP, profiles at five times", percent(profile, exact), 0.5, "%", STACK)


def on_bui_mesh(model: Model, spacing: float, step: float, boundary: str = "pml") -> Model:
    """Fifty nodes each way, with the axis midway between four. No wall can lie there, so both halves are run."""
    half = 24.5 * spacing
    return model.replace(grid=grid(spacing, half, half), boundary={"all": boundary}, time=model.time.replace(step=step))


def along_diameter(model: Model, x: np.ndarray, frequency: complex) -> np.ndarray:
    """The exact Ez, with the wave's phase counted from its source's origin."""
    shells = model.objects[::-1]
    cylinder = LayeredCylinder(
        [s.radius for s in shells], [model.material(s.material) for s in shells], frequency, "TM"
    )
    origin = (model.sources[0].origin or [0])[0]
    return cylinder.fields(np.column_stack([x, 0 * x]))[0][:, 2] * np.exp(2j * np.pi * frequency * origin / C0)


@case
def steady_cylinder() -> Iterator[Check]:
    def error(model: Model) -> float:
        data = solve(model)["diameter"]
        return percent(data.Ez[0], along_diameter(model, data.position.values[:, 0], data.frequency.item()))

    model = load("dispersive/cylinder_sine")
    yield Check(f"complex field at 2.5 GHz, {model.grid.cell(0) * 1e3:g} mm cells", error(model), 2, "%", SERIES)
    for boundary in "pml", "reynolds":
        coarse = on_bui_mesh(model, 3e-3, 5e-12, boundary)
        yield Check(f"  on Bui's 3 mm cells, {boundary}", error(coarse), None, "%", SERIES)


def pulsed_cylinder_error(model: Model, top_frequency: float = 6e10) -> float:
    """At every listed time and at most 2 mm apart, as a percentage of the largest exact value."""
    found = (
        solve(model)["diameter"].Ez.isel(x=slice(None, None, max(1, int(2.001e-3 / model.grid.cell(0))))).squeeze("y")
    )

    def response(frequencies: np.ndarray) -> np.ndarray:
        return np.array([along_diameter(model, found.x.values, f) for f in frequencies])

    return percent(found, at_times(response, model, found.time.values, top_frequency))


@case
def pulsed_cylinders() -> Iterator[Check]:
    for name in "muscle_gaussian", "fat_gaussian", "fat_emp", "layers_gaussian", "layers_emp":
        model = load(f"dispersive/cylinder_{name}")
        yield Check(f"{name}, {model.grid.cell(0) * 1e3:g} mm cells", pulsed_cylinder_error(model), 2, "%", SERIES)
        for boundary in ("pml", "reynolds") if name == "fat_gaussian" else ("pml",):
            error = pulsed_cylinder_error(on_bui_mesh(model, 6e-3, 1e-11, boundary))
            yield Check(f"  on Bui's 6 mm cells, {boundary}", error, None, "%", SERIES)


@case
def convergence() -> Iterator[Check]:
    def error(material: Material, spacing: float, front: float) -> float:
        model = Model(
            grid=grid(spacing, 0.12),
            time={"stop": 3e-9},
            materials={"m": material},
            objects=[parfdtd.Box(min=[front], max=[INF], material="m")],
            sources=[wave([1], waveform=parfdtd.Gaussian(width=1e-10), origin=[front])],
            monitors=probes([front - 0.02], [front], [front + 0.013]),
        )
        return worst_probe(model, solve(model))

    for name, material in ("Debye", DEBYE), ("Drude", DRUDE):
        errors = [max(error(material, h, part * h) for part in (0.2, 0.5, 0.7)) for h in (2e-3, 1e-3, 5e-4)]
        yield Check(f"{name} surface off the grid, 0.5 mm cells", errors[-1], 0.5, "%", STACK)
        yield Check(f"  its order, {order(errors):.2f}, falls short by", 2 - order(errors), 0.2, "", "2")


@case
def power_balance() -> Iterator[Check]:
    model, frequencies = load("dispersive/layers_emp"), np.linspace(2e8, 2e9, 10)
    before, after = {"min": [-0.01], "max": [-0.01]}, {"min": [0.01], "max": [0.01]}
    result = solve(
        model.replace(
            grid=model.grid.replace(cells_per_wavelength=80),
            sources=[model.sources[0].replace(waveform=parfdtd.Ricker(frequency=1e9))],
            monitors=[
                parfdtd.Flux(name="before", frequencies=frequencies, **before),
                parfdtd.Flux(name="after", frequencies=frequencies, **after),
                parfdtd.Absorption(name="between", frequencies=frequencies, min=before["min"], max=after["max"]),
            ],
        )
    )
    parts = np.array([result["before"].reflectance, result["after"].transmittance, result["between"].absorptance])
    yield Check("reflected + transmitted + absorbed, 0.2 to 2 GHz", percent(parts.sum(axis=0), 1), 0.5, "%", "1")
    skin, fat, muscle = (model.material(box.material) for box in model.objects)
    exact = LayerStack([1e-3, 5e-3, 4e-3], [1, skin, fat, muscle, muscle], frequencies)
    error = 100 * abs(parts - [exact.reflectance, exact.transmittance, exact.absorptance]).max()
    yield Check("worst of the three, over the incident power", error, 0.5, "%", STACK)


def remains(material: Material, mode: str, precision: str) -> tuple[float, float]:
    """The largest field in the last tenth of a million steps: in dB of the peak, and over that in the fifth tenth."""
    dimensions, polarization = 1 if mode == "1D" else 2, (1, 1, 0) if mode == "TE" else (0, 0, 1)
    points = np.array([[0.009, 0.009], [-0.009, 0.003], [0.001, -0.009]])[:, :dimensions]
    result = solve(
        grid=grid(2e-3, *[0.01] * dimensions, precision=precision),
        time={"steps": 10**6},
        materials={"m": material},
        objects=[parfdtd.Box(min=[3e-4, -INF][:dimensions], max=[INF] * dimensions, material="m")],
        sources=[current([-0.004, 0.001][:dimensions], polarization, parfdtd.Ricker(frequency=3e9))],
        monitors=probes(*points, fields=["Ey" if mode == "TE" else "Ez"]),
    )
    field = np.max([abs(result[f"p{n}"].to_array()[0]) for n in range(len(points))], axis=0)
    late = field[-100_000:].max()
    return 20 * np.log10(late / field.max()), late / field[400_000:500_000].max()


@case
def million_steps() -> Iterator[Check]:
    """Growth is judged in double precision. In single only rounding is left, which creeps with or without poles."""
    for name, material in ("Debye", DEBYE), ("Drude", DRUDE):
        for mode in "1D", "TM", "TE":
            level, growth = remains(material, mode, "single")
            yield Check(f"{name}, {mode}: what remains in single precision", level, -100, "dB", "zero")
            yield Check("  its change over the second half", 100 * (growth - 1), None, "%", "no growth")
            growth = remains(material, mode, "double")[1]
            yield Check("  that change in double precision", 100 * (growth - 1), 1, "%", "no growth")
