"""Sheets, coatings and cracks: the cases of Demarest and Tirkas (1990), whose wavelength is 1 m."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import parfdtd
from parfdtd.constants import C0
from parfdtd.reference import ConductingStrip, DielectricStrip, LayerStack, PhysicalOpticsPlate, synthesize
from validation.harness import Check, case, decibels, load, percent, solve
from validation.shorthand import advance, bare_solver, current, grid, wave

PULSE = parfdtd.Ricker(frequency=230e6)
PLAIN, DENSE = parfdtd.Material(permittivity=4.5), parfdtd.Material(permittivity=10)
LOSSY = parfdtd.Material(permittivity=4.5 - 4.5j, frequency=C0)
# |Ex| on the cracked strip, over intervals of 0.01 from two before the crack to the crack itself, by its width.
# These are Tables 6.1 and 6.2 of Demarest and Tirkas.
REPORTED = {0.01: [0.2753, 0.2447, 0.5190], 0.03: [0.2241, 0.4091, 0.3752]}


def lit_from(model: parfdtd.Model, angle: float, mode: str = "TE") -> parfdtd.Model:
    x, y = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return model.replace(sources=[wave([x, y], (0, 0, 1) if mode == "TM" else (-y, x, 0), PULSE)])


def altered(model: parfdtd.Model, spacing: float | None = None, paint: Any = None, **keys: Any) -> parfdtd.Model:
    """With another spacing, another material, or other keys for its one object."""
    return model.replace(
        grid=model.grid.replace(spacing=spacing or model.grid.spacing),
        materials={"paint": paint} if paint else model.materials,
        objects=[model.objects[0].replace(**keys)],
    )


def reflection_error(layers: list[tuple[parfdtd.Material, float]], coated: bool, position: float = 0) -> float:
    """Of the complex coefficient, on cells of a twentieth of a wavelength."""
    listed = [{"material": f"m{n}", "thickness": depth} for n, (_, depth) in enumerate(layers)]
    keys: dict[str, Any] = {"min": [position], "max": [position]}
    result = solve(
        grid=grid(0.05, 0.5),
        time={"stop": 6e-8},
        materials={f"m{n}": material for n, (material, _) in enumerate(layers)},
        objects=[
            parfdtd.Coating(side="-x", layers=listed[::-1], **keys) if coated else parfdtd.Sheet(layers=listed, **keys)
        ],
        sources=[wave([1], waveform=PULSE)],
        monitors=[parfdtd.Phasor(name="p", frequencies=[C0], points=[[-0.2]])],
    )
    media, depths = zip(*layers, strict=True)
    front = position - sum(depths) / (1 if coated else 2)
    exact = LayerStack(depths, [1, *media, "pec" if coated else 1], C0).fields(np.array([-0.2 - front]))[0]
    return abs(result["p"].Ez.item() - exact.item() * np.exp(-2j * np.pi * front))


@case
def infinite_layers() -> Iterator[Check]:
    depths, places = (0.005, 0.0125, 0.025), (0, 0.0125, 0.025)
    for name, materials, limit in ("4.5 and 4.5(1 - j)", (PLAIN, LOSSY), 0.02), ("10", (DENSE,), None):
        worst = max(reflection_error([(m, d)], False, x) for m, d, x in product(materials, depths, places))
        yield Check(f"sheets of {name}, anywhere in a cell", worst, limit, "", "transfer matrix")
    worst = max(reflection_error([layer], True) for layer in product((PLAIN, LOSSY, DENSE), depths))
    yield Check("coatings of 4.5, 4.5(1 - j) and 10", worst, 0.02, "", "transfer matrix")


class StripErrors(NamedTuple):
    pattern: float  # dB RMS, over the top 25 dB
    null: float  # dB, the worst in the depth of a null in the top 50 dB
    any_null: float  # the same of all nulls
    null_field: float  # the worst in the field that is left in a null, as a percentage of the pattern's peak field


def strip_errors(material: Any, length: float, mode: str, angle: float, offset: tuple[float, float]) -> StripErrors:
    (x, y), bare = offset, material == "pec"
    layers = [{"material": "pec"} if bare else {"material": "paint", "thickness": 0.025}]
    model = altered(
        load("thin/dielectric_strip"),
        paint=None if bare else material,
        min=[x - length / 2, y],
        max=[x + length / 2, y],
        layers=layers,
    )
    phi = np.arange(0.025, 360, 0.05)
    model = lit_from(model, angle, mode).replace(monitors=[model.monitors[0].replace(phi=phi)])
    far = solve(model)["rcs"].rcs.values[0]
    exact = (
        ConductingStrip(length, C0, mode, angle) if bare else DielectricStrip(length, 0.025, material, C0, mode, angle)
    ).rcs(phi)
    nulls = np.flatnonzero((exact < np.roll(exact, 1)) & (exact < np.roll(exact, -1)))
    floors = np.array([far.take(range(n - 30, n + 31), mode="wrap").min() for n in nulls])
    misses = abs(10 * np.log10(floors / exact[nulls]))
    return StripErrors(
        pattern=decibels(far, exact, 25),
        null=misses[exact[nulls] > 1e-5 * exact.max()].max(initial=0),
        any_null=misses.max(initial=0),
        null_field=100 * abs(np.sqrt(floors) - np.sqrt(exact[nulls])).max() / np.sqrt(exact.max()),
    )


@case
def strips() -> Iterator[Check]:
    moments = "method of moments"
    for mode in "TM", "TE":
        for where, offset in ("on grid lines", (0, 0)), ("between them", (0.017, 0.025)):
            ways = product((PLAIN, LOSSY), (2, 5), [mode], (270, 315), [offset])
            found = StripErrors(*np.max([strip_errors(*way) for way in ways], axis=0))
            null_limit = None if any(offset) else 3
            yield Check(f"{mode} strips {where}, top 25 dB, worst of 8", found.pattern, 0.5, "dB RMS", moments)
            yield Check("their worst null in the top 50 dB", found.null, null_limit, "dB", moments)
            yield Check("their worst null of all", found.any_null, None, "dB", moments)
            yield Check("the field in any null, over the peak", found.null_field, None, "%", moments)
        ways = product(["pec"], (2, 5), [mode], (270, 315), [(0, 0), (0.017, 0)])
        worst = max(strip_errors(*way).pattern for way in ways)
        yield Check(f"{mode} conducting strips, top 25 dB, worst of 8", worst, 0.5, "dB RMS", moments)


@case
def dielectric_plate() -> Iterator[Check]:
    model = load("thin/dielectric_plate")
    thin = solve(model)["echo"].E_theta[0]
    quarter = model.replace(grid=grid(0.125, (0, 8.5), (0, 8.5), 0.75), boundary={"x_min": "pec", "y_min": "pmc"})
    fine = solve(quarter)["echo"].E_theta[0].interp(time=thin.time).fillna(0)
    yield Check("transient backscatter", percent(thin, fine), 3, "%", "resolved")
    optics = synthesize(
        lambda f: PhysicalOpticsPlate(16, 16, [0.5], [PLAIN], f).far_field(),
        model.sources[0].waveform,
        thin.time.values,
    )
    yield Check("transient backscatter", percent(thin, optics), None, "%", "physical optics")


@case
def coated_strips() -> Iterator[Check]:
    for name, paint, angle in ("10, normal incidence", DENSE, 270), ("4.5, 45 degrees", PLAIN, 315):
        thin, fine = (solve(lit_from(altered(load("thin/coated_strip"), h, paint), angle)) for h in (0.05, 0.005))
        yield Check(
            f"{name}: pattern, top 25 dB", decibels(thin["rcs"].rcs, fine["rcs"].rcs, 25), 0.5, "dB RMS", "resolved"
        )
        yield Check(f"{name}: Ex on the surface", percent(thin["surface"].Ex, fine["surface"].Ex), 5, "%", "resolved")
    model = load("thin/absorbing_coating")
    for depth, cracked, expected in (0, False, 11.95), (0.05, False, 10.05), (0.2, False, 3.27), (0.2, True, 1.06):
        layers, cracks = [{"material": "paint", "thickness": depth}] * bool(depth), model.objects[0].cracks * cracked
        peak = 10 * np.log10(
            solve(altered(model, layers=layers, cracks=cracks))["rcs"].rcs.sel(phi=slice(0, 180)).max().item()
        )
        what = f"echo of {peak:.2f} dB with {depth} of absorber{' and a crack' * cracked}"
        yield Check(what, abs(peak - expected), 0.3, "dB", f"{expected}, in the frequency domain")


def _cracked_model(width: float, spacing: float = 0.05, angle: float = 270, **keys: Any) -> parfdtd.Model:
    cracks = [{"center": [0, 0], "width": width}] * bool(width)
    return lit_from(altered(load("thin/cracked_strip"), spacing, cracks=cracks, **keys), angle)


def cracked(width: float, spacing: float = 0.05, angle: float = 270, **keys: Any) -> dict[str, Any]:
    return solve(_cracked_model(width, spacing, angle, **keys))


def cracked_by_fem(width: float, elements_per_wavelength: int) -> dict[str, Any]:
    """The same strip by finite elements, which resolve its coating and its crack."""
    model, fem = _cracked_model(width), {"elements_per_wavelength": elements_per_wavelength}
    return solve(model.replace(solver="fem", fem=fem, monitors=model.monitors[1:]))


def intervals(result: dict[str, Any]) -> np.ndarray:
    """The mean of |Ex| over each 20 points of the surface."""
    return abs(result["surface"].Ex.values).reshape(-1, 20).mean(axis=1)


@case
def cracked_strip() -> Iterator[Check]:
    for width, limit in (0, 2), (0.01, 2), (0.03, 5):
        coarser, converged = (intervals(cracked_by_fem(width, elements)) for elements in (24, 48))
        found = percent(intervals(cracked(width)) / converged, 1)
        yield Check(f"width {width}, thin model, worst interval", found, limit, "%", "finite elements")
        yield Check("  that reference's change with half the elements", percent(coarser / converged, 1), None, "%", "")
    for width, expected in REPORTED.items():
        found = intervals(cracked(width, 0.01))[:3]
        yield Check(
            f"width {width}, resolved, worst interval", percent(found / expected, 1), 3, "%", "Demarest and Tirkas"
        )
    for paint, angle, limit in (PLAIN, 270, 10), (PLAIN, 315, 10), (LOSSY, 270, 10), (LOSSY, 315, 10):
        plain, *cracks = (
            np.array([cracked(w, h, angle, paint=paint)["rcs"].E_phi for h in (0.05, 0.0025)]) for w in (0, 0.01, 0.03)
        )
        worst = max(np.linalg.norm(thin - fine) / np.linalg.norm(fine) for thin, fine in cracks - plain)
        what = f"the crack's own far field, {'lossy, ' * (paint is LOSSY)}{angle - 270} degrees, worse width"
        yield Check(what, 100 * worst, limit, "% RMS", "resolved")


@case
def cracked_plate() -> Iterator[Check]:
    model = load("thin/cracked_plate")
    quarter = model.replace(grid=grid(0.005, (0, 0.32), (0, 0.32), 0.04), boundary={"x_min": "pec", "y_min": "pmc"})
    runs = solve(model), solve(quarter)
    thin, fine = (np.add.reduceat(abs(run["surface"].Ex.values[0]), [0, 10, 30]) for run in runs)
    yield Check("Ex across the crack, worst interval", percent(thin / fine, 1), 5, "%", "resolved")
    work = [run["attrs"]["cells"] * run["attrs"]["steps"] for run in runs]
    yield Check("cell updates", 100 * work[0] / (4 * work[1]), 1, "%", "resolved, as four quarters")


@case
def cracked_panel() -> Iterator[Check]:
    model = load("thin/cracked_panel")
    result = solve(model)
    optics = PhysicalOpticsPlate(20, 20, [0.02], [LOSSY, "pec"], C0).rcs()
    yield Check("backscatter", decibels(result["rcs"].rcs[0, 0, 0], optics), 0.2, "dB", "physical optics")
    strip = load("thin/cracked_strip")
    section = strip.replace(grid=grid(0.005, 10.2, 0.1), time=model.time, monitors=strip.monitors[1:])
    fine = solve(altered(section, paint=LOSSY, min=[-10.013, 0], max=[9.987, 0]))
    found = percent(intervals(result) / intervals(fine), 1)
    yield Check("Ex across its first crack, worst interval", found, 5, "%", "resolved in 2D")


def growth(seed: int, steps: int) -> float:
    """Of random fields in a closed box with a random coating, cracks and sheet, at the full time step."""
    random, dimensions = np.random.default_rng(seed), 2 + seed % 2

    def material() -> parfdtd.Material:
        extras = [{}, {}, {"conductivity": 10 ** random.uniform(-3, 2)}, {"permeability": random.uniform(1, 5)}]
        extras += [
            {"lorentz": [{"delta": 3, "frequency": 10 ** random.uniform(8, 10)}]},
            {"debye": [{"delta": 9, "tau": 1e-9}]},
        ]
        return parfdtd.Material(permittivity=10 ** random.uniform(0, 1.5), **random.choice(extras))

    def layers() -> list[dict[str, Any]]:
        depths = random.dirichlet([1] * random.integers(1, 3)) * random.uniform(0.001, 0.049)
        return [{"material": random.choice(["a", "b"]), "thickness": depth} for depth in depths]

    def plate(y: float) -> dict[str, Any]:
        ends = random.uniform(0.11, 0.2, (2, 3)) * [[-1], [1]]
        ends[:, 1] = y
        return {"min": ends[0, :dimensions], "max": ends[1, :dimensions], "layers": layers()}

    cracks = [
        {
            "center": [x, 0, 0][:dimensions],
            "width": 10 ** random.uniform(-3.5, -1),
            "material": random.choice(["air", "air", "b"]),
        }
        | ({"along": random.choice(["x", "z"]), "length": random.uniform(0.02, 0.3)} if dimensions == 3 else {})
        for x in random.uniform(-0.1, 0.1, 2)
    ]
    plan, solver = bare_solver(
        grid=grid([0.05, 0.05, 0.04][:dimensions], *[0.25, (-0.1, 0.3), 0.24][:dimensions], precision="double"),
        boundary={"all": "pec"},
        time={"steps": steps, "courant": 1},
        materials={"a": material(), "b": material()},
        objects=[
            parfdtd.Coating(side="+y", cracks=cracks, **plate(0)),
            parfdtd.Sheet(**plate(random.uniform(0.15, 0.18))),
        ],
        sources=[current([0.21, 0.1, 0.07][:dimensions], (1, 1, 1), parfdtd.Gaussian(width=2e-11, frequency=1e10))],
    )
    assert solver.stepper and len(plan.impedances.cracked) == len(plan.thin.sheets) + len(plan.thin.films) == 1
    sizes = []
    for first in range(1, steps, 500):
        advance(solver, first, 500)
        sizes.append(abs(solver.stepper.values).max())
    return np.max(sizes[len(sizes) // 2 :]) / np.max(sizes[: len(sizes) // 2])


@case
def stability() -> Iterator[Check]:
    worst = np.max([growth(seed, 10**6) for seed in range(16)])
    yield Check("largest field, second half million steps over first, of 16", worst, 1.5, "", "no growth")
