"""A crack in a coat, as a strip of the surface that has another depth and elastance.

They come from the crack's cross-section, which is solved at each frequency on a small graded grid, as one period of a
row of cracks under a uniform field. The grid's u runs across half of that period, and z outward from the metal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.media.impedance.crack_field import CrackField, Section, crack_field
from parfdtd.discretize.media.impedance.surface import Band, SurfaceImpedance, below_vacuum, wavenumber
from parfdtd.model import Material
from parfdtd.model.materials import VACUUM

_CELLS = 14  # between two faces. They crowd toward the corners, where the field is singular
_FREQUENCIES = 14  # at which it is solved
_STATIC = 1e-3  # of the highest frequency. Lower ones are taken to be the same
_MOST_OWN_FIELD = 0.3  # of the normal D at a crack
# Cells to each side, over which a crack is shared among the edges. Their spread would echo the gradient of D.
NARROWER = 1.0
_FELT = 9  # cells from a crack, as far as a point that it changes reads the grid
_APART = 4  # coats' thicknesses between the cracks of the row, besides the strip's own width


def _crowded(faces: np.ndarray) -> np.ndarray:
    shares = (1 - np.cos(np.pi * np.arange(_CELLS) / _CELLS)) / 2
    return np.append([low + (high - low) * shares for low, high in pairwise(faces)], faces[-1])


def _to_nodes(cells: np.ndarray, axis: int) -> np.ndarray:
    """Half of each cell's value goes to the node on either side."""
    before, after = ([(0, 0), (0, 0)] for _ in range(2))
    before[axis], after[axis] = (1, 0), (0, 1)
    return np.asarray(np.pad(cells, before) + np.pad(cells, after)) / 2


def _response(u: np.ndarray, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, floor: complex | None) -> complex:
    """The mean of f on top, where div(α grad f) + β f = 0 and a unit flux comes in there. Arrays are (z, u).

    At the bottom α df/dz is `floor` times f, or with None, f is zero.
    """
    from scipy.linalg import solve_banded

    du, dz = np.diff(u), np.diff(z)[:, None]
    across = np.pad(_to_nodes(alpha * dz, 0) / du, [(0, 0), (0, 1)])
    upward = np.pad(_to_nodes(alpha * du, 1) / dz, [(0, 1), (0, 0)])
    widths = _to_nodes(du[None], 1)[0]
    diagonal = (
        across + np.roll(across, 1, 1) + upward + np.roll(upward, 1, 0) - _to_nodes(_to_nodes(beta * du * dz, 0), 1)
    )
    diagonal[0] += (floor or 0) * widths
    across, upward, diagonal = (own[floor is None :].ravel() for own in (across, upward, diagonal))
    row = len(u)
    bands = np.zeros((2 * row + 1, len(diagonal)), complex)
    bands[row] = diagonal
    for shift, couplings in (1, across), (row, upward):
        bands[row - shift, shift:] = bands[row + shift, :-shift] = -couplings[:-shift]
    load = np.pad(widths, (len(diagonal) - row, 0))
    return complex(load @ solve_banded((row, row), bands, load) / u[-1])


@dataclass(frozen=True)
class CrackSection:
    """Of a crack in a surface's coat. It is spread over a `breadth`, which is at least its `width`."""

    surface: SurfaceImpedance
    width: float
    depth: float  # from the outer face
    filling: Material
    breadth: float
    cell: float

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        top = self.surface.thickness
        period = self.breadth + _APART * top
        faces = np.cumsum([0, *(ply.thickness for ply in self.surface.coat)])
        levels = np.unique(np.round(np.array([*faces, top - self.depth, top + period / 2]) / top, 9)) * top
        return _crowded(np.array([0, self.width / 2, period / 2])), _crowded(levels)

    def _constants(self, frequency: float, is_cracked: bool) -> np.ndarray:
        """The permittivity and the permeability of each cell, as (2, z, u)."""
        u, z = ((nodes[1:] + nodes[:-1]) / 2 for nodes in self._nodes)
        top = self.surface.thickness
        materials = [*(ply.material for ply in self.surface.coat), VACUUM, self.filling]
        values = np.array(
            [(own.complex_permittivity(frequency), own.complex_permeability(frequency)) for own in materials]
        )
        plies = np.searchsorted(np.cumsum([ply.thickness for ply in self.surface.coat]), z)
        inside = is_cracked & (u < self.width / 2) & ((z > top - self.depth) & (z < top))[:, None]
        return np.asarray(values.T[:, np.where(inside, -1, plies[:, None])])

    def _change(self, frequency: np.ndarray, solve: Callable[[float, np.ndarray, np.ndarray], complex]) -> np.ndarray:
        """Over the strip. The grid's own error is the same with the crack and without, and drops out."""
        from scipy.interpolate import CubicSpline

        band = self.surface.band
        lowest = max(band.lowest, _STATIC * band.highest)
        knots = np.linspace(lowest**0.5, band.highest**0.5, _FREQUENCIES) ** 2
        cracked, whole = (np.array([solve(f, *self._constants(f, has)) for f in knots]) for has in (True, False))
        spline = CubicSpline(knots**0.5, (cracked - whole) * 2 * self._nodes[0][-1] / self.breadth)
        return np.asarray(spline(np.clip(frequency, lowest, band.highest) ** 0.5))

    def _depth_change(self, h_along: bool) -> np.ndarray:
        u, z = self._nodes
        vacuum = z[-1] - self.surface.thickness + self.surface.gap

        def solve(f: float, permittivity: np.ndarray, permeability: np.ndarray) -> complex:
            k = float(wavenumber(f))
            if h_along:
                on_top = -1 / (k**2 * _response(u, z, 1 / permittivity, k**2 * permeability, 0.0))
            else:
                on_top = _response(u, z, 1 / permeability, k**2 * permittivity, None)
            return complex(below_vacuum(np.array([on_top]), vacuum, np.array([f]))[0])

        return self._change(self.surface.band.frequencies, solve)

    def _own_field(self) -> float:
        """The part of the normal D that a row of the grid's dipoles takes from itself, for a unit of their moment."""
        period = 2 * self._nodes[0][-1]
        turns = np.arange(1, period / (2 * self.cell)) * self.cell / period  # in a cell, of each harmonic
        reach = 2 * NARROWER * turns
        shapes = np.sinc(turns * self.width / self.cell) * (
            np.sinc(reach) + (np.sinc(reach - 1) + np.sinc(reach + 1)) / 2
        )
        sines = np.sin(np.pi * turns)
        return float(4 * (shapes**2 * sines / np.hypot(1, sines)).sum() / (period * self.cell))

    def _elastance_change(self) -> np.ndarray:
        """It is what gives the grid's row of cracks the elastance of the true one."""
        u, z = self._nodes
        frequency = self.surface.band.frequencies
        change = self._change(frequency, lambda _, eps, __: _response(u, z, eps, 0 * eps, None))
        taken = change * self.breadth * self._own_field()
        return np.asarray(change / (1 - taken * _MOST_OWN_FIELD / np.maximum(abs(taken), _MOST_OWN_FIELD)))

    def field(self, frequency: float, h_along: bool) -> CrackField:
        def medium(material: Material) -> tuple[complex, complex]:
            return complex(material.complex_permittivity(frequency)), complex(material.complex_permeability(frequency))

        coat = self.surface.coat
        faces = tuple(np.cumsum([0, *(ply.thickness for ply in coat)]))
        media = tuple(medium(ply.material) for ply in coat)
        section = Section(faces, media, medium(self.filling), self.width, self.depth, _FELT * self.cell)
        return crack_field(section, float(wavenumber(frequency)), h_along)


class Changes(NamedTuple):
    """What a crack does to its strip, at the band's frequencies."""

    along: np.ndarray  # to the displaced conductor's depth, for H along the crack
    across: np.ndarray
    gap: float  # as much of the change in elastance as is that of vacuum, and leaves the rest passive
    elastance: np.ndarray  # that rest
    second_moment: float  # of the depth about the crack, for H along it: in m**4


@lru_cache(256)
def changes_of(section: CrackSection) -> Changes:
    """The tangential E in the coat follows the gradient of normal D as well as H, so the crack's echo falls with the
    angle. A depth with no sum and some second moment does the same, at every frequency.
    """
    surface = section.surface
    plain, change = surface.elastance(surface.band.frequencies), section._elastance_change()
    without, within = ((own.real - own.imag).min() for own in (plain, plain + change))
    gap = max(0.0, float(within - without))
    moment = 2 * section.field(surface.band.typical, True).mutual.real
    return Changes(section._depth_change(True), section._depth_change(False), gap, change - gap, moment)


@dataclass(frozen=True)
class CrackStrip:
    """A crack's strip as a surface of its own, for H along the crack or across it. It lacks the `Changes.gap`."""

    section: CrackSection
    h_along: bool

    @property
    def band(self) -> Band:
        return self.section.surface.band

    @property
    def thickness(self) -> float:
        return self.section.surface.thickness

    def depth(self, frequency: np.ndarray) -> np.ndarray:
        changes = changes_of(self.section)
        change = np.interp(frequency, self.band.frequencies, changes.along if self.h_along else changes.across)
        return np.asarray(self.section.surface.depth(frequency) + change)

    def elastance(self, frequency: np.ndarray) -> np.ndarray:
        change = np.interp(frequency, self.band.frequencies, changes_of(self.section).elastance)
        return np.asarray(self.section.surface.elastance(frequency) + change)
