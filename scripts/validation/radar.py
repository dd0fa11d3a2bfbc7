"""Monostatic cuts and their images."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import parfdtd
from parfdtd import analysis
from parfdtd.constants import C0
from validation.harness import Check, case, percent, solve
from validation.shorthand import grid

ALMOND_LENGTH = 9.936 * 0.0254


def almond(path: Path, along: int = 120, around: int = 64) -> parfdtd.Stl:
    """Woo, Wang, Schuh and Sanders's, with its tip toward +x."""
    import trimesh

    t = np.concatenate(
        [-0.416667 * np.cos(np.linspace(0, np.pi / 2, along // 2)), np.linspace(0, 0.583333, along // 2)[1:]]
    )
    blunt = 0.193333 * np.sqrt(np.maximum(0, 1 - (t / 0.416667) ** 2))
    radii = np.where(t < 0, blunt, 4.83345 * (np.sqrt(1 - (t / 2.08335) ** 2) - 0.96))
    radii[[0, -1]] = 0
    body = trimesh.creation.revolve(np.column_stack([radii, t]), sections=around)
    body.vertices = body.vertices[:, [2, 0, 1]] * [1, 1, 1 / 3]
    body.export(path)
    return parfdtd.Stl(file=path, unit=ALMOND_LENGTH, material="pec")


def _worst(found: xr.DataArray, expected: xr.DataArray, peak: float, top: float = 40) -> float:
    """In dB, where the expected cross section is within `top` dB of a peak."""
    return float(abs(10 * np.log10(found / expected)).where(expected > peak * 10 ** (-top / 10)).max())


@case
def almond_cut() -> Iterator[Check]:
    """At 3.5 GHz. A few angles are each run directly, as a monitor does that asks for one."""
    frequency = 3.5e9
    with tempfile.TemporaryDirectory() as folder:
        target = almond(Path(folder, "almond.stl"))

        def cut(phi: object, shape: parfdtd.Stl = target, **keys: object) -> dict:
            return solve(
                grid=grid(C0 / frequency / 20, (-0.11, 0.152), 0.056, (0, 0.02) if keys else 0.035),
                objects=[shape],
                monitors=[parfdtd.Monostatic(name="cut", frequencies=[frequency], theta=90, phi=phi, **keys)],
            )

        whole = cut({"start": 0, "stop": 180, "count": 361}, symmetry="z_min")
        yield Check("runs for 361 angles in two polarizations", whole["attrs"]["runs"], None, "", "722 if each is run")
        direct = xr.concat([cut(phi, symmetry="z_min")["cut"] for phi in (3.5, 11, 47.5, 101, 166.5)], "phi", "minimal")
        for name in "rcs_vv", "rcs_hh":
            found = whole["cut"][name]
            error = _worst(found.sel(phi=direct.phi), direct[name], float(found.max()))
            yield Check(f"{name}, interpolated, worst of 5 angles", error, 0.05, "dB", "direct runs")
        rolled = cut([20, 70], target.replace(rotate={"about": "x", "angle": 25}))["cut"]
        yield Check("rolled by 25 degrees: S_vh", 100 * float(abs(rolled.S_vh / rolled.S_hv - 1).max()), 1, "%", "S_hv")


@case
def rod_over_a_ground() -> Iterator[Check]:
    """Finite elements run each of their three angles."""
    rod = parfdtd.Cylinder(center=[0.1, 0.45], radius=0.25, material="pec")

    def cut(phi: object, **keys: object) -> xr.Dataset:
        monitor = parfdtd.Monostatic(name="cut", frequencies=[C0], phi=phi)
        return solve(
            grid=grid(0.025, 0.5, (0, 0.8)), boundary={"y_min": "pec"}, objects=[rod], monitors=[monitor], **keys
        )["cut"]

    found, expected = cut(np.arange(10, 171)), cut([23, 57, 131], solver="fem")
    for name in "S_vv", "S_hh":
        yield Check(
            f"complex {name}, on cells of a 40th",
            percent(found[name].sel(phi=expected.phi), expected[name]),
            2,
            "%",
            "FEM",
        )


def _looks(objects: list, middle: float, **keys: object) -> xr.Dataset:
    """Over 50% of bandwidth about a wavelength of 1 m, and 30 degrees, which resolve 1 m each way."""
    frequencies = {"start": 0.75 * C0, "stop": 1.25 * C0, "count": 17}
    phi = {"start": middle - 15, "stop": middle + 15, "count": 31}
    return solve(objects=objects, monitors=[parfdtd.Monostatic(name="cut", frequencies=frequencies, phi=phi)], **keys)[
        "cut"
    ]


def _peak(image: xr.DataArray) -> np.ndarray:
    brightest = image.isel(abs(image).argmax(...))
    return np.array([brightest.x, brightest.y])


@case
def images() -> Iterator[Check]:
    pins = np.array([[-2.1, 1.3], [0.4, -1.7], [2.3, 1.1]])
    cut = _looks(
        [parfdtd.Cylinder(center=pin, radius=0.1, material="pec") for pin in pins], 40, grid=grid(0.05, 2.7, 2.1)
    )
    for name in "S_vv", "S_hh":
        image = analysis.isar(cut[name], *[np.linspace(-4, 4, 161)] * 2)
        misses = []
        for _ in pins:  # each is the brightest that is left
            peak = _peak(image)
            misses.append(np.linalg.norm(pins - peak, axis=1))
            image = image.where(np.hypot(image.x - peak[0], image.y - peak[1]) > 1.5, 0)
        yield Check(f"three pins, {name}: the worst place", np.min(misses, axis=0).max(), 1, "cells", "their centres")

    plate = parfdtd.Coating(min=[-3, 0], max=[3, 0], side="+y", layers=[{"material": "paint", "thickness": 0.03}])
    cracked = plate.replace(cracks=[{"center": [1.3, 0], "width": 0.02}])
    keys = {"grid": grid(0.05, 3.3, 0.3), "materials": {"paint": {"permittivity": 4.5}}}
    change = _looks([cracked], 65, **keys).S_hh - _looks([plate], 65, **keys).S_hh
    peak = _peak(analysis.isar(change, *[np.linspace(-4, 4, 161)] * 2))
    yield Check(
        "a crack in a coated plate, less the sound one", np.linalg.norm(peak - [1.3, 0]), 1, "cells", "its centre"
    )
