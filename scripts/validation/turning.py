"""Objects that are turned off the grid's axes. The wavelength is 1 m."""

import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

import parfdtd
from parfdtd.constants import C0
from validation.harness import Check, case, decibels, percent, solve
from validation.shorthand import INF, current, grid, order, wave

_GLASS = {"glass": {"permittivity": 4}}
_PULSE = parfdtd.Ricker(frequency=C0)
_PHI = np.arange(0.0, 360, 3)


def _rotation(degrees: float) -> np.ndarray:
    return parfdtd.Rotation(angle=degrees).matrix


def _far_field(shape: object, mode: str, spacing: float, turn: float = 0, **keys: object) -> np.ndarray:
    """The wave and the far field are turned by so many degrees."""
    direction, across = _rotation(turn).T[:2]
    return solve(
        grid=grid(spacing, 0.8, 0.8),
        time={"stop": 1.5e-7},
        materials=_GLASS,
        objects=[shape],
        sources=[wave(direction[:2], [0, 0, 1] if mode == "TM" else across, _PULSE)],
        monitors=[parfdtd.FarField(name="far", frequencies=[C0], phi=_PHI + turn)],
        **keys,
    )["far"].rcs.values[0]


@case
def dielectric_bar() -> Iterator[Check]:
    """Against the same bar unturned, in finite elements, with the wave turned back."""
    import trimesh

    corners = np.array([[-0.5, -0.15, -1], [0.45, 0.2, 1]])
    bar = parfdtd.Box(min=corners[0, :2], max=corners[1, :2], material="glass")
    angles = np.random.default_rng(0).uniform(5, 85, 3)
    with tempfile.TemporaryDirectory() as folder:
        trimesh.creation.box(bounds=corners).export(path := Path(folder, "bar.stl"))
        mesh = parfdtd.Stl(file=path, unit="m", material="glass")
        for mode in "TM", "TE":
            errors = np.empty((len(angles), 3))
            for n, angle in enumerate(angles):
                exact = _far_field(bar, mode, 0.05, -angle, solver="fem")
                cases = (bar, 1 / 40), (bar, 1 / 80), (mesh, 1 / 40)
                patterns = [_far_field(shape.replace(rotate={"angle": angle}), mode, cell) for shape, cell in cases]
                errors[n] = [decibels(pattern, exact, 25) for pattern in patterns]
            coarse, fine, meshed = np.sqrt(np.mean(errors**2, axis=0))
            yield Check(f"{mode} pattern, top 25 dB, 20 cells a wavelength within", coarse, None, "dB RMS", "FEM")
            yield Check(f"{mode}: its error less that of an STL", coarse - meshed, 0.01, "dB", "FEM")
            yield Check(f"{mode}: order of convergence, short of 2 by", 2 - order([coarse, fine]), 1, "", "FEM")
            turned = _far_field(bar.replace(rotate={"angle": angle}), mode, 0.05, solver="fem")
            yield Check(f"{mode}: turned in finite elements", decibels(turned, exact, 25), 0.05, "dB RMS", "FEM")


@case
def endless_layers() -> Iterator[Check]:
    """The echo of the CPML where a layer slants into it, from a run on a grid too wide to echo in time."""
    layers = {
        "glass half-space": parfdtd.Box(min=[-INF, -INF], max=[INF, -0.2], material="glass"),
        "glass slab": parfdtd.Box(min=[-INF, -0.4], max=[INF, -0.2], material="glass"),
        "pec half-space": parfdtd.Box(min=[-INF, -INF], max=[INF, -0.2], material="pec"),
    }
    for (name, layer), angle in product(layers.items(), (0, 10, 30)):
        points = np.array([[-0.6, 0], [0.6, 0]]) @ _rotation(angle)[:2, :2].T
        near, far = (
            solve(
                grid=grid(0.025, half, half),
                time={"stop": 6 / C0},
                materials=_GLASS,
                objects=[layer.replace(rotate={"angle": angle})],
                sources=[current([0, 0], (0.6, 0.6, 0.5), _PULSE)],
                monitors=[parfdtd.Probe(name=f"p{n}", position=point) for n, point in enumerate(points)],
            )
            for half in (1, 4)
        )
        echo = max(percent(near[p][field], far[p][field]) for p, field in product(("p0", "p1"), ("Ez", "Hz")))
        yield Check(f"{name} at {angle} degrees", echo, None, "%", "a wider grid")
