"""A crack in a coat, as a strip of the surface that has another depth and elastance.

They come from the crack's cross-section, which is solved at each frequency on a small graded grid, as one period of a
row of cracks under a uniform field. The grid's u runs across half of that period, and z outward from the metal.
"""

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
_APART = 4  # coats' thicknesses between the cracks of the row, besides the strip's own width


def _crowded(faces: np.ndarray) -> np.ndarray:
    shares = (1 - np.cos(np.pi * np.arange(_CELLS) / _CELLS)) / 2
    return np.append([low + (high - low) * shares for low, high in pairwise(faces)], faces[-1])


def _to_nodes(cells: np.ndarray, axis: int) -> np.ndarray:
    """Half of each cell's value goes to the node on either side."""
    before, after = ([(0, 0), (0, 0)] for _ in range(2))
    before[axis], after[axis] = (1, 0), (0, 1)
    return np.asarray(np.pad(cells, before) + np.pad(cells, after)) / 2


def _solved(
    u: np.ndarray, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, load: np.ndarray, is_free: tuple[slice, slice]
) -> np.ndarray:
    """f at the nodes, where div(α grad f) + β f = -load. It is zero where it is not free. Arrays are (z, u)."""
    from scipy.linalg import solve_banded

    du, dz = np.diff(u), np.diff(z)[:, None]
    across = np.pad(_to_nodes(alpha * dz, 0) / du, [(0, 0), (0, 1)])
    upward = np.pad(_to_nodes(alpha * du, 1) / dz, [(0, 1), (0, 0)])
    diagonal = (
        across + np.roll(across, 1, 1) + upward + np.roll(upward, 1, 0) - _to_nodes(_to_nodes(beta * du * dz, 0), 1)
    )
    found = np.zeros(diagonal.shape, complex)
    across, upward, diagonal = (own[is_free].copy() for own in (across, upward, diagonal))
    across[:, -1] = 0
    row = diagonal.shape[1]
    across, upward, diagonal = across.ravel(), upward.ravel(), diagonal.ravel()
    bands = np.zeros((2 * row + 1, len(diagonal)), complex)
    bands[row] = diagonal
    for shift, couplings in (1, across), (row, upward):
        bands[row - shift, shift:] = bands[row + shift, :-shift] = -couplings[:-shift]
    found[is_free] = solve_banded((row, row), bands, load[is_free].ravel()).reshape(-1, row)
    return found


def _lit(
    u: np.ndarray, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, h_along: bool
) -> tuple[np.ndarray, complex]:
    """f, for a unit flux that comes in on top; and its mean there."""
    load = np.zeros((len(z), len(u)))
    load[-1] = _to_nodes(np.diff(u)[None], 1)[0]
    found = _solved(u, z, alpha, beta, load, np.s_[int(not h_along) :, :])
    return found, complex(load[-1] @ found[-1] / u[-1])


def _slant(u: np.ndarray, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, f: np.ndarray) -> complex:
    """The energy that f gains for a unit of ξ², when it is made to vary as exp(-jξu). It is a mean over u.

    For flat layers that is the integral of α f² over z. Among cracks, an odd field relieves some of it.
    """
    across = _to_nodes(alpha * np.diff(z)[:, None], 0)
    load = np.pad(across * f[:, :-1], [(0, 0), (1, 0)]) - np.pad(across * f[:, 1:], [(0, 0), (0, 1)])
    odd = _solved(u, z, alpha, beta, load, np.s_[:, 1:-1])
    return complex(((across * np.diff(u) * f[:, :-1] * f[:, 1:]).sum() - (load * odd).sum()) / u[-1])


@dataclass(frozen=True)
class CrackSection:
    """Of a crack in a surface's coat. It is spread over a `breadth`, which is at least its `width`."""

    surface: SurfaceImpedance
    width: float
    depth: float  # from the outer face
    filling: Material
    breadth: float
    cell: float
    crowding: float  # the most of the strip that an edge of an even row takes, or 1
    is_tilted: bool  # whether its surface is anywhere not along the grid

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

    def _row(self, frequency: float, is_cracked: bool) -> np.ndarray:
        """On the displaced conductor: the depths for H along the cracks and across them, the static elastance, and
        what the frequency adds to that.
        """
        u, z = self._nodes
        permittivity, permeability = self._constants(frequency, is_cracked)
        k, vacuum = float(wavenumber(frequency)), z[-1] - self.surface.thickness + self.surface.gap
        h, on_top = _lit(u, z, 1 / permittivity, k**2 * permeability, True)
        depths = np.array([-1 / (k**2 * on_top), _lit(u, z, 1 / permeability, k**2 * permittivity, False)[1]])
        along, across = below_vacuum(depths, vacuum, np.array([frequency]))

        # The two forms of the static problem err opposite ways.
        static = _slant(u, z, 1 / permittivity, 0 * permeability, np.ones(h.shape))
        mean = (static + _lit(u, z, permittivity, 0 * permeability, False)[1]) / 2

        heights = np.append([0, self.surface.gap / 2], z[len(z) - _CELLS - 1 :] - z[-1] + vacuum)
        above = np.cos(k * heights) - k * along * np.sin(k * heights)
        slant = _slant(u, z, 1 / permittivity, k**2 * permeability, h * above[-1] / on_top)
        slant -= np.diff(heights) @ (above[1:] ** 2 + above[:-1] ** 2) / 2
        return np.array([along, across, mean, slant - (static - vacuum)])

    def changes(self) -> np.ndarray:
        """To those four, over the strip and at the band's frequencies.

        The small grid's own error is the same with the crack and without, and drops out.
        """
        from scipy.interpolate import CubicSpline

        band = self.surface.band
        lowest = max(band.lowest, _STATIC * band.highest)
        knots = np.linspace(lowest**0.5, band.highest**0.5, _FREQUENCIES) ** 2
        rows = np.array([self._row(own, True) - self._row(own, False) for own in knots])
        spline = CubicSpline(knots**0.5, rows * 2 * self._nodes[0][-1] / self.breadth)
        along, across, elastance, dynamic = spline(np.clip(band.frequencies, lowest, band.highest) ** 0.5).T
        # This gives the grid's row of cracks the elastance of the true one.
        taken = elastance * self.breadth * self._own_field()
        elastance = elastance / (1 - taken * _MOST_OWN_FIELD / np.maximum(abs(taken), _MOST_OWN_FIELD))
        return np.array([along, across, elastance, dynamic])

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

    def field(self, frequency: float, h_along: bool, reach: float, outside: Material = VACUUM) -> CrackField:
        def medium(material: Material) -> tuple[complex, complex]:
            return complex(material.complex_permittivity(frequency)), complex(material.complex_permeability(frequency))

        coat = self.surface.coat
        faces = tuple(np.cumsum([0, *(ply.thickness for ply in coat)]))
        media = (*(medium(ply.material) for ply in coat), medium(outside))
        section = Section(faces, media, medium(self.filling), self.width, self.depth, reach)
        return crack_field(section, float(wavenumber(frequency)), h_along)


class Changes(NamedTuple):
    """What a crack does to its strip, at the band's frequencies."""

    along: np.ndarray  # to the displaced conductor's depth, for H along the crack
    across: np.ndarray
    gap: float  # as much of the change in elastance as is that of vacuum, and leaves the rest passive
    elastance: np.ndarray  # that rest
    dynamic: np.ndarray  # what the frequency adds to both


@lru_cache(256)
def changes_of(section: CrackSection) -> Changes:
    surface = section.surface
    along, across, change, dynamic = section.changes()
    plain = surface.elastance(surface.band.frequencies) / section.crowding
    without, within = ((own.real - own.imag).min() for own in (plain, plain + change))
    gap = max(0.0, float(min(within - without, (plain + change).real.min())))
    return Changes(along, across, gap, change - gap, dynamic)


@dataclass(frozen=True)
class CrackStrip:
    """A crack's strip as a surface of its own, for H along the crack or across it. It lacks the `Changes.gap`.

    Its elastance is for a strip that is narrower by the section's `crowding`.
    """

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
        change = np.interp(frequency, self.band.frequencies, changes_of(self.section).elastance) * self.section.crowding
        return np.asarray(self.section.surface.elastance(frequency) + change)
