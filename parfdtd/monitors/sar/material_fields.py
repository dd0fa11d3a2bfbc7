"""The field within one material, up to its surface.

A cut cell holds a mean over its materials, whose normal E may differ a hundredfold. What they share is tangential E and
normal D, so the cell's law (see `discretize.media.subpixel`) gives material m the field

    D * ((1 - n**2) / <permittivity> + n**2 / permittivity of m)

That is exact for a surface along the grid. An oblique one couples the components, which the law leaves out, and so it
scatters the nearest samples about the true field, as the steps of voxels do. Near a surface the field is therefore
fitted to the material's own samples: the more stiffly the more they scatter, and with less weight on those that scatter
most. The fit is by `least_squares` at order 2, and above it by `trefftz`. Elsewhere the field is interpolated. H is
treated likewise.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.media.tensor.couplings import TensorFactors
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import Raster, total
from parfdtd.geometry.solids import CONDUCTOR
from parfdtd.monitors.recorder import responses_at
from parfdtd.monitors.sar.least_squares import REACH, fit
from parfdtd.monitors.sar.shielding import Shielding, near_metal
from parfdtd.monitors.sar.tiles import TilePoints, Windows
from parfdtd.monitors.sar.trefftz import fit_waves

_ALIKE = 0.1  # the relative difference up to which another material's samples serve too
_LEAST_TRUST = 0.15  # in the law of an oblique cell
_SCATTER = 3.0  # at a surface of high contrast at 45 degrees, over the error of samples far from any
_UNLIKE = 5  # times `_ALIKE`, beyond which they count for nothing
_DECAY = 0.4  # of the scatter from one cell to the next
_SPREAD = 2  # the cells over which it is followed
_LEAST_STIFFNESS = 1e-3
_LAST_RESORT = 1e-9  # the share of a cut cell that holds none of a material
_TINY = 1e-30
_POINTS_AT_A_TIME = 512
_POINTS_WITH_SHARED_WINDOWS = 2048


class Sampled(NamedTuple):
    """One component at a few frequencies."""

    phasors: np.ndarray  # (frequency, x, y, z) in SI, at all combinations of the
    indices: Sequence[np.ndarray]
    responses: np.ndarray  # (frequency, material): relative permittivities or permeabilities
    wavenumbers: np.ndarray  # (frequency, material), squared
    losses: np.ndarray  # (frequency, material): W/m³ for a unit of the field's square


class _Kinds(NamedTuple):
    """As in `Cells`."""

    materials: np.ndarray  # (kind, slot)
    fractions: np.ndarray  # (kind, slot)
    across: np.ndarray  # (kind,): the squared cosine between the field and the normal


def _stacked(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Those with fewer slots are padded with zeros."""
    slots = max(table.shape[1] for table in tables)
    return np.vstack([np.pad(table, [(0, 0), (0, slots - table.shape[1])]) for table in tables])


class Tile:
    """What the components share around some positions."""

    def __init__(self, plan: Plan, positions: Sequence[np.ndarray], tensor: TensorFactors) -> None:
        self.plan = plan
        self.positions = positions
        self.tensor = tensor
        self.shielding = Shielding(plan, positions) if near_metal(plan, positions) else None
        self.nodes = Windows(plan.mesh, positions, reach=REACH + _SPREAD)
        ends = [line.cell(indices, False) for line, indices in zip(plan.mesh.lines, self.nodes.distinct, strict=False)]
        self.raster = Raster(plan.thin.scene, ends)
        self.mixtures = self.raster.mixtures()


def _scatter(tile: Tile, field: Component, responses: np.ndarray) -> np.ndarray:
    """Of each sample around the positions. It is judged in the cells of the nodes, which hold the corners of voxels."""
    lines, nodes, raster = tile.plan.mesh.lines, tile.nodes, tile.raster
    materials, fractions, normals = tile.mixtures
    sizes = abs(responses)[materials]
    present = (fractions > 0) & (materials != CONDUCTOR)
    most = sizes.max(axis=1, initial=_TINY, where=present)
    least = sizes.min(axis=1, initial=1 / _TINY, where=present)
    across = normals[:, field.axis]
    scatter = np.zeros(raster.shape)
    scatter.flat[raster.cut] = 2 * np.sqrt(across * abs(1 - across)) * np.maximum(most - least, 0) / (most + least)
    scatter = _SCATTER * nodes.unfold(scatter)

    def shifted(values: np.ndarray, axis: int, part: slice, rest: slice) -> np.ndarray:
        return values[tuple(part if other == axis else rest for other in range(len(lines)))]

    below, above, every = slice(None, -1), slice(1, None), slice(None)
    for axis in filter(field.is_staggered, range(len(lines))):
        scatter = np.maximum(shifted(scatter, axis, below, every), shifted(scatter, axis, above, every))
    below, above, inner = slice(None, -2), slice(2, None), slice(1, -1)
    for _ in range(_SPREAD):
        beside = (shifted(scatter, axis, part, inner) for axis in range(len(lines)) for part in (below, above))
        scatter = np.maximum(shifted(scatter, 0, inner, inner), _DECAY * reduce(np.maximum, beside))
    return scatter


class MaterialField:
    """One component around a tile's positions.

    Each sample is of a kind, which is a row of tables like those of `Cells`: first the materials, then the cut cells.
    """

    def __init__(self, tile: Tile, field: Component, sampled: Sampled) -> None:
        plan = tile.plan
        self._field = field
        self._sampled = sampled
        self._shielding = tile.shielding
        self._is_coarse = plan.mesh.reach > 1
        self._windows = windows = Windows(plan.mesh, tile.positions, field)
        self._typical = responses_at(plan.thin.scene.materials, field.half, plan.model.typical_frequency)
        factors, tensor_factors = self._rasterize(plan, tile.tensor)
        signs = windows.signs(plan.bloch)

        # Beside a conductor E is stored times its factor, and H's factor is one over the open part of its face.
        inverse = 1 / np.where(factors > 0, factors, np.inf)
        scales = signs * (inverse if field.is_electric else 1) / tensor_factors
        self._values = windows.unfold(sampled.phasors, sampled.indices) * scales
        self._smooth = windows.interpolate(self._values)
        self._known = windows.among(sampled.indices) | (signs == 0)
        self._open = np.where(signs == 0, 1, np.minimum(factors, inverse))
        scatter = _scatter(tile, field, self._typical)
        self._steadiness = self._known * self._open**2 / (1 + scatter**2)
        self._scatter = windows.greatest(scatter)
        self._stiffness = np.clip(self._scatter**2, _LEAST_STIFFNESS, 1)

    def _rasterize(self, plan: Plan, tensor: TensorFactors) -> tuple[np.ndarray, np.ndarray]:
        """Finds the kinds. Returns each sample's conductor factor, and the tensor's if the sample lacks its part."""
        windows = self._windows
        field = self._field
        count = len(self._typical)
        xyz = np.argsort(plan.axis_order)
        tables = [_Kinds(np.arange(count)[:, None], np.ones((count, 1)), np.zeros(count))]
        kinds = np.empty([len(indices) for indices in windows.distinct], np.int32)
        factors = np.ones(kinds.shape)
        tensor_factors = np.ones(kinds.shape)
        for box, ranges in windows.boxes():
            cells = plan.media.cells(field, ranges)
            own = np.asarray(cells.spans).copy()
            own.flat[cells.cut] = sum(len(table.across) for table in tables) + np.arange(len(cells.cut))
            kinds[box] = own.transpose(xyz)
            tables.append(_Kinds(cells.materials, cells.fractions, cells.across))
            if not self._is_coarse:
                tensor_factors[box] = np.broadcast_to(tensor.at(field, ranges), own.shape).transpose(xyz)
            if self._shielding and (conformal := plan.media.conformal(ranges)):
                factors[box] = np.asarray(conformal.cell_factors(field)).transpose(xyz)
        self._materials = _stacked([table.materials for table in tables])
        self._fractions = _stacked([table.fractions for table in tables])
        self._across = np.concatenate([table.across for table in tables])
        self._kinds = windows.unfold(kinds)
        return windows.unfold(factors), windows.unfold(tensor_factors)

    def _mismatch(self, material: int) -> np.ndarray:
        """The relative difference from a material, as (kind, material in it)."""
        others = self._typical[self._materials]
        own = self._typical[material]
        return abs(others - own) / np.maximum(np.minimum(abs(others), abs(own)), _TINY)

    def _share(self, material: int) -> np.ndarray:
        """The part of each kind of sample's cell that is of this material, or of one like it."""
        mismatch = self._mismatch(material)
        alike = np.exp(-(np.minimum(mismatch / _ALIKE, _UNLIKE) ** 2)) * (mismatch < _UNLIKE * _ALIKE)
        return total(self._fractions * alike * (self._materials != CONDUCTOR))

    def filling(self, material: int, points: TilePoints) -> float:
        """The greatest part of any of the points' windows that a material fills."""
        return float(self._windows.mean(self._share(material)[self._kinds], points).max())

    def scatter(self, points: TilePoints) -> float:
        """The greatest near any of the points. At 45 degrees it is 1 for a contrast of two, and 2 for one of five."""
        return float(self._scatter[points].max())

    def _trust(self, material: int) -> np.ndarray:
        """How well each kind of sample tells the field in a material, from 0 to 1."""
        mismatch = self._mismatch(material)
        share = self._share(material)
        # A thin model may stand for a layer by other materials. Its cells then serve, since there are no better ones.
        share[len(self._typical) :] += _LAST_RESORT
        coupling = 4 * self._across * (1 - self._across) * total(self._fractions * mismatch)
        return share**2 * np.maximum(_LEAST_TRUST, 1 / (1 + (coupling / _ALIKE) ** 2))

    def _gains(self, material: int, responses: np.ndarray) -> np.ndarray:
        """The material's field over the cell's, for each kind of sample."""
        mixed = responses[self._materials]
        across = self._across
        along = (1 - across) / total(self._fractions * mixed)
        return (along + across / responses[material]) / (along + across * total(self._fractions / mixed))

    def within(self, material: int, points: TilePoints) -> np.ndarray:
        """As (frequency, point)."""
        windows = self._windows
        sampled = self._sampled
        found = self._smooth[:, points[0], points[1], points[2]]
        disturbed = self._known & ((self._kinds != material) | (self._open < 1))
        near = np.flatnonzero(windows.greatest(disturbed)[points])
        if not len(near):
            return found
        trust = self._trust(material)[self._kinds] * self._steadiness
        gains = np.array([self._gains(material, at) for at in sampled.responses])
        own = gains.take(self._kinds, axis=1) * self._values
        is_shared = not self._is_coarse and not self._shielding
        together = _POINTS_WITH_SHARED_WINDOWS if is_shared else _POINTS_AT_A_TIME
        wavenumbers = sampled.wavenumbers[:, material]
        for chosen in np.array_split(near, -(-len(near) // together)):
            some = tuple(along[chosen] for along in points)
            if is_shared:
                found[:, chosen] = fit(trust, own, wavenumbers, windows.rows(some), self._stiffness[some])
            else:
                found[:, chosen] = self._fitted_apart(some, trust, own, wavenumbers)
        return found

    def _fitted_apart(
        self, points: TilePoints, trust: np.ndarray, values: np.ndarray, wavenumbers: np.ndarray
    ) -> np.ndarray:
        """As `least_squares.fit`, but each point has a copy of its window, from which conductors may hide samples."""
        windows = self._windows
        stiffness = self._stiffness[points]
        trust = windows.around(trust, points)
        if self._shielding:
            trust *= self._shielding.reached(self._field, points)
        in_windows = (windows.around(own, points) for own in values)
        if self._is_coarse:
            return fit_waves(trust, in_windows, wavenumbers, windows.offsets(points), windows.widths(points), stiffness)
        shape = -1, *trust.shape[2:]
        stacked = (own.reshape(shape) for own in in_windows)
        return fit(trust.reshape(shape), stacked, wavenumbers, windows.stacked_rows(points), stiffness)
