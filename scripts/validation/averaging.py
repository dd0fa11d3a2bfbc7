"""SAR averaged over cubes: against a plain search voxel by voxel, and against the series for a layered sphere."""

import tempfile
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import h5py
import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import brentq

import parfdtd
from parfdtd.constants import ETA0
from parfdtd.monitors.sar import cubes
from parfdtd.monitors.sar.averages import Averages
from parfdtd.reference import LayeredSphere
from validation.dosimetry import FREQUENCY, HEAD, TISSUES, body
from validation.harness import Check, case, percent, solve
from validation.shorthand import current, grid

_HAIR = 1e-6


class BruteForce:
    """The two steps of IEC/IEEE 62704-1, with every sum taken afresh. The arrays are per volume, in each voxel."""

    def __init__(self, edges: Sequence[np.ndarray], density: np.ndarray, power: np.ndarray, mass: float) -> None:
        self._edges, self._density, self._power, self._mass = edges, density, power, mass

    def _overlaps(self, voxel: Sequence[int], way: tuple[int, int] | None, side: float) -> list[np.ndarray]:
        """Of each voxel with a cube, along each axis. A `way` is the axis and sense in which it leaves its voxel."""
        lengths = []
        for axis, (edges, index) in enumerate(zip(self._edges, voxel, strict=True)):
            low = (edges[index] + edges[index + 1] - side) / 2
            if way and way[0] == axis:
                low = edges[index] if way[1] > 0 else edges[index + 1] - side
            lengths.append(np.diff(np.clip(edges, low, low + side)))
        return lengths

    @staticmethod
    def _sum(values: np.ndarray, lengths: Sequence[np.ndarray]) -> float:
        return float(values @ lengths[2] @ lengths[1] @ lengths[0])

    def _cube(self, voxel: Sequence[int], way: tuple[int, int] | None) -> tuple[float, list[np.ndarray]]:
        def excess(side: float) -> float:
            return self._sum(self._density, self._overlaps(voxel, way, side)) - self._mass

        longest = 2 * max(map(np.ptp, self._edges))
        side = brentq(excess, 0, longest, xtol=1e-14) if excess(longest) > 0 else np.inf
        return side, self._overlaps(voxel, way, min(side, longest))

    def _is_valid(self, side: float, lengths: Sequence[np.ndarray]) -> bool:
        inside = [
            np.flatnonzero(along > _HAIR * np.diff(edges)) for along, edges in zip(lengths, self._edges, strict=True)
        ]
        block = self._density[np.ix_(*inside)] > 0
        meets = all(block.take(end, axis).any() for axis in range(3) for end in (0, -1))
        is_whole = all(along.sum() > side * (1 - _HAIR) for along in lengths)
        return meets and is_whole and self._sum(self._density > 0, lengths) > (0.9 + _HAIR) * side**3

    def averaged(self) -> np.ndarray:
        own, enclosing = np.full((2, *self._density.shape), -np.inf)
        for voxel in np.argwhere(self._density):
            side, lengths = self._cube(voxel, None)
            if self._is_valid(side, lengths):
                own[*voxel] = self._sum(self._power, lengths) / self._mass
                whole = np.ix_(*(a > (1 - _HAIR) * np.diff(e) for a, e in zip(lengths, self._edges, strict=True)))
                enclosing[whole] = np.maximum(enclosing[whole], own[*voxel])
        found = np.where(np.isfinite(own), own, enclosing)
        for voxel in np.argwhere((self._density > 0) & np.isinf(found)):
            cubes = [self._cube(voxel, way) for way in product(range(3), (-1, 1))]
            most = 1.05 * min(side for side, _ in cubes) ** 3
            found[*voxel] = max(self._sum(self._power, own) for side, own in cubes if side**3 <= most) / self._mass
        return np.where(self._density > 0, found, 0)


def at_nodes(values: np.ndarray) -> np.ndarray:
    """The greatest of the voxels around each."""
    padded = np.pad(values, 1)
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, (2, 2, 2)).max(axis=(3, 4, 5)))


CELL, PHANTOM_FREQUENCY, PHANTOM_MASS = (2e-3, 2.5e-3, 1.8e-3), 2e9, 4e-4


def phantom(seed: int, folder: Path, cells: int = 12, **keys: Any) -> tuple[parfdtd.Model, np.ndarray]:
    """A ragged lump of three tissues with holes, and its labels."""
    random = np.random.default_rng(seed)
    shape, kind = (gaussian_filter(random.normal(size=[cells] * 3), 1.2) for _ in range(2))
    radii = np.linalg.norm(np.indices([cells] * 3) - (cells - 1) / 2, axis=0) / (cells / 2)
    labels = (shape / shape.std() + 6 * (1 - radii) > 0) * (1 + np.digitize(kind / kind.std(), [-0.5, 0.5]))
    labels = np.pad(labels[1:-1, 1:-1, 1:-1], 1)
    with h5py.File(folder / f"phantom_{seed}.h5", "w") as file:
        file["labels"] = labels
    size = cells * np.array(CELL)
    model = parfdtd.Model(
        grid=grid(CELL, *((0, length) for length in size), precision="double"),
        boundary={"pml_cells": 6},
        time={"stop": 1.5e-9},
        materials=TISSUES,
        objects=[
            parfdtd.Voxels(
                file=str(folder / f"phantom_{seed}.h5"),
                dataset="labels",
                min=[0, 0, 0],
                size=CELL,
                labels=dict(enumerate(TISSUES, 1)),
            )
        ],
        sources=[current(size * [0.03, 0.4, 0.55], (1, 2, 3), parfdtd.Ricker(frequency=2 * PHANTOM_FREQUENCY))],
        monitors=[parfdtd.Absorption(name="heat", frequencies=[PHANTOM_FREQUENCY], masses=[PHANTOM_MASS])],
    )
    return model.replace(**keys), labels


def against_brute_force(seed: int, cells: int = 12) -> tuple[Any, np.ndarray]:
    """A phantom's result, and what its `averaged_sar` should be for the power that each voxel took."""
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(Averages, "_in_voxels", autospec=True, side_effect=Averages._in_voxels) as spy,
    ):
        model, labels = phantom(seed, Path(folder), cells)
        heat = solve(model)["heat"]
    density = np.array([0, *(tissue.density for tissue in TISSUES.values())])[labels]
    powers = spy.call_args.args[3] / np.prod(CELL)
    return heat, at_nodes(BruteForce([heat[name].values for name in "xyz"], density, powers, PHANTOM_MASS).averaged())


@case
def phantoms() -> Iterator[Check]:
    for seed in range(4):
        heat, expected = against_brute_force(seed, 16)
        yield Check(f"seed {seed}: every node", percent(heat.averaged_sar[0, 0], expected), 1e-5, "%", "brute force")


_FINE = 1e-3  # the voxels in which the series is averaged
_COLUMN = 0.028  # to either side of the axis, on which the peaks lie


def _averaged_series(exact: LayeredSphere, mass: float) -> float:
    """Its peak. The cubes are the solver's, which `phantoms` checks, on whole voxels as the standard has them."""
    edges = [_FINE * np.arange(-count, count + 1) for count in np.rint(np.array([_COLUMN, _COLUMN, 0.092]) / _FINE)]
    x, y, z = ((own[1:] + own[:-1]) / 2 for own in edges)
    points = np.stack(np.meshgrid(x[x > 0], y[y > 0], z, indexing="ij"), axis=-1)
    layers = np.searchsorted([radius for radius, _ in HEAD], np.linalg.norm(points, axis=-1))
    density, conductivity = (
        np.array([*(getattr(TISSUES[name], key) for _, name in HEAD), 0])[layers] for key in ("density", "conductivity")
    )
    power = conductivity * (abs(exact.fields(points.reshape(-1, 3))[0]) ** 2).sum(axis=1).reshape(layers.shape) / 2
    density, power = (np.pad(own, [(len(own), 0), (len(own), 0), (0, 0)], "symmetric") for own in (density, power))

    window = cubes.Window(np.zeros(3, int), edges, 3)
    amounts = density * _FINE**3, (density > 0) * _FINE**3, 1.0 * (density > 0), power * _FINE**3
    *sums, powers = (cubes.Sums(own, own.max()) for own in amounts)
    voxels = np.argwhere(density)
    guesses = cubes.Cubes(voxels, np.full(len(voxels), cubes.CENTRED), np.cbrt(mass / density[density > 0]))
    longest = 1.5 * np.cbrt(mass / 1000)
    valid = cubes.valid_cubes(window, sums, mass, guesses, longest)
    enclosed = cubes.Enclosures(window, valid, window.first, density.shape).greatest(np.zeros(len(valid.sides))) == 0
    is_central = (abs(x[voxels[:, 0]]) < _COLUMN / 2) & (abs(y[voxels[:, 1]]) < _COLUMN / 2)
    at_faces, _ = cubes.face_cubes(window, sums[0], mass, guesses.take(~enclosed[*voxels.T] & is_central), longest)
    return max(float(powers.over(window, own).max()) for own in (valid, at_faces)) / mass


def _tissue_powers(exact: LayeredSphere) -> dict[str, float]:
    """By Gauss's rule in the radius and in cos(theta). Over phi, |E|**2 has its mean at 45 degrees."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    directions = np.column_stack([np.sqrt((1 - nodes**2) / 2)] * 2 + [nodes])
    powers = {}
    for inner, (outer, name) in zip([0, *(radius for radius, _ in HEAD)], HEAD, strict=False):
        radii = inner + (outer - inner) * (nodes + 1) / 2
        squares = (abs(exact.fields((radii[:, None, None] * directions).reshape(-1, 3))[0]) ** 2).sum(axis=1)
        integral = (weights * radii**2) @ squares.reshape(len(radii), -1) @ weights * np.pi * (outer - inner)
        powers[name] = float(integral) * TISSUES[name].conductivity / 2
    return powers


@case
def sphere() -> Iterator[Check]:
    masses = 1e-3, 1e-2
    exact = LayeredSphere([radius for radius, _ in HEAD], [TISSUES[name] for _, name in HEAD], FREQUENCY)
    peaks, powers = [_averaged_series(exact, mass) for mass in masses], _tissue_powers(exact)
    shells = np.diff([0, *(4 / 3 * np.pi * radius**3 for radius, _ in HEAD)])
    whole_mass = sum(volume * (TISSUES[name].density or 0) for volume, (_, name) in zip(shells, HEAD, strict=True))
    for spacing in 3e-3, 2e-3:
        model = body(HEAD, spacing, "3D", np.array([0, 0, 0.27 * spacing]))
        heat = solve(model.replace(monitors=[model.monitors[0].replace(masses=masses)]))["heat"]
        cells = f"{1e3 * spacing:g} mm"
        for mass, found, peak in zip(masses, heat.peak_sar.values[0], peaks, strict=True):
            yield Check(f"{cells}: peak over {1e3 * mass:g} g", 100 * abs(found / peak - 1), 5, "%", "averaged series")
        whole = exact.absorption / (2 * ETA0) / whole_mass
        yield Check(f"{cells}: whole body", percent(heat.whole_body_sar, whole), None, "%", "series")
        for name, power in powers.items():
            yield Check(f"{cells}: {name}", percent(4 * heat.tissue_power.sel(tissue=name), power), None, "%", "series")
