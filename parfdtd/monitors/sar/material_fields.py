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
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import Raster, total
from parfdtd.geometry.solids import CONDUCTOR
from parfdtd.monitors.recorder import responses_at
from parfdtd.monitors.sar.least_squares import REACH, fit
from parfdtd.monitors.sar.shielding import Shielding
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


def _scatter(plan: Plan, field: Component, positions: Sequence[np.ndarray], responses: np.ndarray) -> np.ndarray:
    """Of each sample around the positions. It is judged in the cells of the nodes, which hold the corners of voxels."""
    lines = plan.mesh.lines
    nodes = Windows(plan.mesh, positions, reach=REACH + _SPREAD)
    raster = Raster(plan.thin.scene, [line.cell(i, False) for line, i in zip(lines, nodes.distinct, strict=False)])
    materials, fractions, normals = raster.mixtures()
    sizes = abs(responses)[materials]
    present = (fractions > 0) & (materials != CONDUCTOR)
    most = sizes.max(axis=1, initial=_TINY, where=present)
    least = sizes.min(axis=1, initial=1 / _TINY, where=present)
    across = normals[:, field.axis]
    scatter = np.zeros(raster.shape)
    scatter.flat[raster.cut] = 2 * np.sqrt(across * abs(1 - across)) * np.maximum(most - least, 0) / (most + least)
    scatter = _SCATTER * nodes.unfold(scatter)

    for axis in filter(field.is_staggered, range(len(lines))):
        scatter = np.maximum(np.delete(scatter, 0, axis), np.delete(scatter, -1, axis))
    inner = (slice(1, -1),) * len(lines)
    for _ in range(_SPREAD):
        beside = [np.roll(scatter, shift, axis)[inner] for axis in range(len(lines)) for shift in (-1, 1)]
        scatter = np.maximum(scatter[inner], _DECAY * np.max(beside, axis=0))
    return scatter


class MaterialField:
    """One component around a tile's positions.

    Each sample is of a kind, which is a row of tables like those of `Cells`: first the materials, then the cut cells.
    """

    def __init__(
        self,
        plan: Plan,
        field: Component,
        positions: Sequence[np.ndarray],
        sampled: Sampled,
        shielding: Shielding | None,
    ) -> None:
        self._field = field
        self._sampled = sampled
        self._shielding = shielding
        self._is_coarse = plan.mesh.reach > 1
        self._windows = windows = Windows(plan.mesh, positions, field)
        self._typical = responses_at(plan.thin.scene.materials, field.half, plan.model.typical_frequency)
        factors, tensor_factors = self._rasterize(plan)
        signs = windows.signs(plan.bloch)

        # Beside a conductor E is stored times its factor, and H's factor is one over the open part of its face.
        inverse = 1 / np.where(factors > 0, factors, np.inf)
        self._values = windows.unfold(sampled.phasors, sampled.indices) * signs * (inverse if field.is_electric else 1)
        self._values = self._values / tensor_factors
        self._smooth = windows.interpolate(self._values)
        self._known = windows.among(sampled.indices) | (signs == 0)
        self._open = np.where(signs == 0, 1, np.minimum(factors, inverse))
        scatter = _scatter(plan, field, positions, self._typical)
        self._steadiness = self._known * self._open**2 / (1 + scatter**2)
        self._scatter = windows.greatest(scatter)
        self._stiffness = np.clip(self._scatter**2, _LEAST_STIFFNESS, 1)

    def _rasterize(self, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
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
                tensor_factors[box] = np.broadcast_to(plan.tensor_factors(field, ranges), own.shape).transpose(xyz)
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
        return float(self._windows.mean(self._share(material)[self._kinds])[points].max())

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
        own = self._values * np.array([self._gains(material, at) for at in sampled.responses])[:, self._kinds]
        for chosen in np.array_split(near, -(-len(near) // _POINTS_AT_A_TIME)):
            some = tuple(along[chosen] for along in points)
            trusted = windows.around(trust, some)
            if self._shielding:
                trusted *= self._shielding.reached(self._field, some)
            found[:, chosen] = self._fitted(some, trusted, own, sampled.wavenumbers[:, material])
        return found

    def _fitted(self, points: TilePoints, trust: np.ndarray, values: np.ndarray, wavenumbers: np.ndarray) -> np.ndarray:
        """From the samples' (frequency, x, y, z) values and the trust in each point's window, as (frequency, point)."""
        windows = self._windows
        geometry = windows.offsets(points), windows.widths(points), self._stiffness[points]
        if self._is_coarse:
            in_windows = (windows.around(own, points) for own in values)
            return fit_waves(trust, in_windows, wavenumbers, *geometry)
        weights, blur = fit(trust, *geometry)
        found = np.empty((len(values), len(trust)), complex)
        for row, own, square in zip(found, values, wavenumbers, strict=True):
            lost = square * blur / 2
            lost /= np.maximum(1, 2 * abs(lost))  # more than a half is lost only of a wave that is not resolved
            row[:] = np.einsum("nxyz,nxyz->n", weights, windows.around(own, points)) / (1 - lost)
        return found
