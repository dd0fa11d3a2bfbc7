"""Thicknesses, images and a model's values, from traces."""

import os
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import parfdtd
from parfdtd import analysis
from parfdtd.constants import C0
from parfdtd.reference import LayerStack
from validation.harness import Check, case, load, solve
from validation.shorthand import INF

COATS = {"clear": 40e-6, "base": 20e-6, "primer": 35e-6, "electrocoat": 22e-6}
TRIALS = 100
MODEL = "the model"


def _least_error(traces: xr.DataArray, media: list[parfdtd.Material], truth: np.ndarray, is_placed: bool) -> float:
    """The Cramér-Rao bound of the worst coat. A metal reflects all, so the reference's noise doubles the variance."""
    mirror = traces.sel(panel="air").values
    f = np.fft.rfftfreq(len(mirror), float(np.diff(traces.time).mean()))[1:]

    def spectrum(thicknesses: np.ndarray) -> np.ndarray:
        reflection = LayerStack(thicknesses, [1, *media, "pec"], f).reflection
        return np.fft.rfft(mirror)[1:] * reflection * np.exp(4j * np.pi * f * thicknesses.sum() / C0)

    nudge = 1e-9
    slopes = [(spectrum(truth + own) - spectrum(truth - own)) / (2 * nudge) for own in nudge * np.eye(len(truth))]
    nuisances = [spectrum(truth)] + [1j * f * spectrum(truth) / C0] * (not is_placed)  # the gain, and the delay
    rows = np.array(slopes + nuisances)
    variance = 2 * (float(abs(traces).max()) * 10 ** (-50 / 20)) ** 2
    information = 2 * (rows @ rows.conj().T).real / (len(mirror) * variance)
    return float(np.sqrt(np.diag(np.linalg.inv(information))[: len(truth)].max()))


@case
def paint() -> Iterator[Check]:
    """The solver's traces of the panel and of the bare metal both get noise, 50 dB below their peaks in each sample."""
    model = load("thz/paint")
    traces = solve(model)["echo"].Ez
    media = [model.materials[name] for name in COATS]
    truth = np.array([*COATS.values()])
    traces = traces.sel(time=slice(0, 14e-12))
    for name, step, mirror, limit in (
        ("the solver's 3.3 fs", None, None, 1),
        ("20 fs", 20e-15, None, None),
        ("20 fs, with the mirror's place known", 20e-15, "substrate", None),
    ):
        misses, covered, seconds = [], 0, []
        for seed in range(TRIALS):
            noisy = analysis.add_noise(traces, 50, time_step=step, seed=seed)
            began = time.process_time()
            with warnings.catch_warnings(action="ignore"):
                fit = analysis.fit_layers(
                    noisy.sel(panel="clear"),
                    noisy.sel(panel="air"),
                    media,
                    [(10e-6, 60e-6)] * 4,
                    substrate="pec",
                    mirror=mirror,
                )
            seconds.append(time.process_time() - began)
            misses.append(1e6 * abs(fit.thicknesses - truth))
            covered += bool((abs(fit.thicknesses - truth) <= fit.uncertainties).all())
        worst = np.max(misses, axis=1)
        yield Check(f"steps of {name}: the worst coat in any trial", worst.max(), limit, "µm", MODEL)
        yield Check("  the worst coat's RMS error", np.sqrt(np.mean(np.square(misses), axis=0)).max(), 1, "µm", MODEL)
        bound = _least_error(analysis.add_noise(traces, time_step=step), media, truth, mirror is not None)
        yield Check("  the least that any unbiased fit can have", 1e6 * bound, None, "µm", "Cramér and Rao")
        yield Check("  trials with a coat over 1 µm off", np.count_nonzero(worst > 1), None, "", MODEL)
        yield Check("  trials with a coat outside its uncertainty", TRIALS - covered, 10, "", MODEL)
        yield Check("  the longest fit", max(seconds), 10, "s", "")


@case
def pla() -> Iterator[Check]:
    """The material is fitted to one slab, and each thickness is sought from 0.3 to 3 mm."""
    if "THZ_DATA" not in os.environ:
        print("  skipped: set THZ_DATA to a folder with PLA_DR.thz")
        return
    path = Path(os.environ["THZ_DATA"], "PLA_DR.thz")
    samples, references = (analysis.read_scan(path, dataset=name) for name in ("Sample", "Reference"))
    material = analysis.fit_material(samples[1], references[1], 1.64e-3).material
    for sample, reference in zip(samples.dropna("time"), references.dropna("time"), strict=True):
        stated = float(sample.Sample_Thickness)
        fit = analysis.fit_layers(sample, reference, material, (0.3e-3, 3e-3), mode="transmission")
        yield Check(f"{1e3 * stated:.2f} mm", 100 * abs(fit.total / stated - 1), 2, "%", "the file's thickness")


def spot_near(image: xr.DataArray, place: dict[str, float], within: float) -> tuple[float, float]:
    """How far the brightest pixel near a place is from it, and the spot's width at half its height."""
    near = image.sel({dim: slice(at - within, at + within) for dim, at in place.items()})
    spot = near.isel(near.argmax(...))
    across = near.sel(depth=float(spot.depth))
    width = float((across > float(spot) / 2).sum() * np.diff(across[across.dims[0]]).mean())
    return float(np.linalg.norm([spot[dim] - at for dim, at in place.items()])), width


@case
def focusing() -> Iterator[Check]:
    """A coat of index 2 on a plate of index 1.5, with three voids. No reference is taken away."""
    frequency, standoff, coat = 0.15e12, 2e-3, 1e-3
    voids = [
        {"depth": 2.4e-3, "scan": -3.13e-3},
        {"depth": 4.55e-3, "scan": 0.27e-3},
        {"depth": 6.9e-3, "scan": 3.4e-3},
    ]
    aimed = {"position": [-standoff, 0], "direction": [1, 0], "polarization": [0, 0, 1], "waist": 0.6e-3}
    model = parfdtd.Model(
        grid={"x": [-2.6e-3, 7.8e-3], "y": [-12e-3, 12e-3], "spacing": 70e-6, "order": 8},
        time={"stop": 110e-12},
        materials={"coat": {"permittivity": 4}, "plate": {"permittivity": 2.25}},
        objects=[
            parfdtd.Box(min=[0, -INF], max=[coat, INF], material="coat"),
            parfdtd.Box(min=[coat, -INF], max=[INF, INF], material="plate"),
            *(parfdtd.Cylinder(center=[*own.values()], radius=0.15e-3, material="air") for own in voids),
        ],
        sources=[parfdtd.Antenna(name="tx", **aimed, waveform=parfdtd.Ricker(frequency=frequency))],
        monitors=[parfdtd.Receiver(name="rx", **aimed)],
        sweep={
            "name": "scan",
            "move": ["tx", "rx"],
            "along": "y",
            "values": {"start": -8e-3, "stop": 8e-3, "count": 49},
        },
    )
    scan = solve(model)["rx"].signal
    image = analysis.focus(scan, [2, 1.5], [coat], standoff=standoff)
    wavelength = C0 / frequency / 1.5
    for void in voids:
        distance, width = spot_near(image, void, 0.7 * wavelength)
        yield Check(f"a void {1e3 * void['depth']:.2f} mm deep", distance / wavelength, 0.5, "λ", MODEL)
        yield Check("  its spot's width", width / wavelength, None, "λ", "")


@case
def parameters() -> Iterator[Check]:
    """A void's depth and size in 2D, from one noisy trace in unknown units. That trace is of cells half as large."""
    aimed = {"position": [-1e-3, 0], "direction": [1, 0], "polarization": [0, 0, 1], "waist": 1e-3}
    truth = {"objects.void.center[0]": 2.37e-3, "objects.void.radius": 0.41e-3}
    model = parfdtd.Model(
        grid={"x": [-1.6e-3, 4.6e-3], "y": [0, 4e-3], "spacing": 110e-6, "order": 8},
        boundary={"y_min": "pmc"},
        time={"stop": 60e-12},
        materials={"plate": {"permittivity": 2.34}},
        objects=[
            parfdtd.Box(min=[0, -INF], max=[INF, INF], material="plate"),
            parfdtd.Cylinder(name="void", center=[2.37e-3, 0], radius=0.41e-3, material="air"),
        ],
        sources=[parfdtd.Antenna(**aimed, waveform=parfdtd.Ricker(frequency=1e11))],
        monitors=[parfdtd.Receiver(name="rx", **aimed)],
    )
    fine = solve(model.replace(grid=model.grid.replace(spacing=55e-6)))["rx"].signal.sel(time=slice(14e-12, None))
    ranges = dict(zip(truth, [(1e-3, 3.6e-3), (0.15e-3, 0.7e-3)], strict=True))
    fit = analysis.fit_parameters(model, analysis.add_noise(37 * fine, 50), ranges, scale=True)
    for key, value in truth.items():
        yield Check(key, 1e6 * abs(fit.values[key] - value), 11, "µm", "a tenth of a cell")
        yield Check("  its uncertainty", 1e6 * fit.uncertainties[key], None, "µm", "")
    yield Check("runs", fit.runs, None, "", "")
