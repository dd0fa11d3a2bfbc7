"""The finite-element solver against exact solutions, and against FDTD on the terahertz scene."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import hankel2

import parfdtd
from parfdtd.constants import C0, ETA0, FIELDS
from parfdtd.reference import LayeredCylinder
from validation.harness import Check, case, load, percent, solve
from validation.shorthand import current, order, wave

K = 2 * np.pi  # the wavelength is 1 m
LOSSY = parfdtd.Material(permittivity=4, conductivity=0.02)  # 4 - 1.2j


def square(half: float, **keys: Any) -> dict[str, Any]:
    return {"solver": "fem", "grid": {"x": (-half, half), "y": (-half, half), "spacing": half / 10}} | keys


def phasor(points: Any, name: str = "near", **keys: Any) -> parfdtd.Phasor:
    return parfdtd.Phasor(**{"name": name, "frequencies": [C0], "points": np.asarray(points).tolist()} | keys)


def scatter(half: float, count: int = 400) -> np.ndarray:
    return np.random.default_rng(1).uniform(-half, half, (count, 2))


def vectors(data: Any) -> np.ndarray:
    """E and H at the first frequency, as (2, point, 3)."""
    zero = np.zeros(data.sizes["point"])
    return np.reshape([data[name].values[0] if name in data else zero for name in FIELDS], (2, 3, -1)).swapaxes(1, 2)


def hankel_error(half: float = 2.0, position: Any = (0.3, 0.2), **fem: Any) -> float:
    """Of Ez around a line current, from half a wavelength outward: RMS, in percent."""
    points = scatter(half)
    points = points[np.linalg.norm(points - position, axis=1) > 0.5]
    found = solve(**square(half, fem=fem, sources=[current(position)], monitors=[phasor(points, fields=["Ez"])]))
    exact = -K * ETA0 / 4 * hankel2(0, K * np.linalg.norm(points - position, axis=1))
    return float(100 * np.linalg.norm(found["near"].Ez.values[0] - exact) / np.linalg.norm(exact))


def cylinder_errors(mode: str, material: Any = LOSSY, radius: float = 0.5, **fem: Any) -> dict[str, float]:
    """The largest, in percent of the largest exact value. H and E are those of the points inside, or outside."""
    points, phi = scatter(1.5 * radius), np.arange(0, 360, 10)
    found = solve(
        **square(1.5 * radius, fem=fem),
        materials={} if material == "pec" else {"rod": material},
        objects=[parfdtd.Cylinder(center=(0, 0), radius=radius, material="pec" if material == "pec" else "rod")],
        sources=[wave((1, 0), (0, 0, 1) if mode == "TM" else (0, 1, 0))],
        monitors=[phasor(points), parfdtd.FarField(name="far", frequencies=[C0], phi=phi)],
    )
    exact, far = LayeredCylinder([radius], [material], C0, mode), found["far"]
    inside = np.linalg.norm(points, axis=1) < radius
    places = {"outside": ~inside} | ({} if material == "pec" else {"inside": inside})
    errors = {
        f"{name} {place}": percent(ours[chosen], theirs[chosen])
        for name, ours, theirs in zip("EH", vectors(found["near"]), exact.fields(points), strict=True)
        for place, chosen in places.items()
    }
    errors["far field"] = percent((-far.E_theta if mode == "TM" else far.E_phi).values[0], exact.far_field(phi))
    errors["scattering"] = percent(far.scattering_cross_section, exact.scattering)
    return errors | {"extinction": percent(far.extinction_cross_section, exact.extinction)}


@case
def boundaries() -> Iterator[Check]:
    limit = None
    for boundary in "first-order", "second-order", "pml":
        keys = {} if boundary == "pml" else {"center": (0, 0)}
        error = hankel_error(boundary=boundary, elements_per_wavelength=20, **keys)
        yield Check(f"line current, {boundary}", error, limit, "%", "Hankel function")
        limit = error


@case
def convergence() -> Iterator[Check]:
    for element, densities in (1, (16, 32, 64)), (2, (6, 12, 24)):
        errors = [hankel_error(1.0, order=element, elements_per_wavelength=n) for n in densities]
        yield Check(
            f"order {element}: error at {densities[-1]} per wavelength", errors[-1], None, "%", "Hankel function"
        )
        yield Check(
            f"order {element}: shortfall of the rate from {element + 1}", element + 1 - order(errors), 0.3, "", ""
        )


@case
def lossy_cylinder() -> Iterator[Check]:
    for mode in "TM", "TE":
        for what, error in cylinder_errors(mode).items():
            yield Check(f"{mode}, {what}", error, 1, "%", "Bessel series")


def lens_scene(scale: float, spacing: tuple[float, float]) -> parfdtd.Model:
    """The scene of `fem_lens` at some scale, cut along its plane of symmetry. The waves run mostly along x."""
    model = load("thz/fem_lens")
    lengths = {"center", "diameter", "thickness", "radius", "min", "max"}
    line = {"start": (0.015 * scale, 0), "stop": (0.096 * scale, 0), "count": 325}
    return model.replace(
        fem={"elements_per_wavelength": 14},
        grid={"x": (0.006 * scale, 0.096 * scale), "y": (0, 0.024 * scale), "spacing": spacing},
        boundary={"y_min": "pmc", "pml_cells": 20},
        time={"stop": 1.3e-9 * scale},
        objects=[
            shape.replace(**{key: np.multiply(getattr(shape, key), scale) for key in lengths & shape.model_fields_set})
            for shape in model.objects
        ],
        sources=[model.sources[0].replace(position=(0.01 * scale, 0))],
        monitors=[parfdtd.Phasor(name="axis", frequencies=[1e11], fields=["Ez"], line=line)],
    )


def _lens_axis(scale: float) -> Iterator[Check]:
    """The cells shrink as the scene grows, which keeps FDTD's phase error the same."""
    model = lens_scene(scale, (2e-5 / (2 * scale) ** 0.5, 6e-5 / (2 * scale) ** 0.5))
    ours, theirs = (solve(model.replace(solver=solver))["axis"].Ez for solver in ("fem", "fdtd"))
    yield Check("complex Ez along the axis at 0.1 THz", percent(ours, theirs), 3, "%", "FDTD")
    yield Check("its magnitude", percent(abs(ours), abs(theirs)), 3, "%", "FDTD")


@case
def half_size_lens() -> Iterator[Check]:
    return _lens_axis(0.5)


@case
def full_size_lens() -> Iterator[Check]:
    return _lens_axis(1)
