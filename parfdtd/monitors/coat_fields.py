"""The field at a point in or just above a coat that a surface impedance stands for.

Tangential H and normal D at the conductor, with their gradients along it, are fitted to the open pieces around the
point. They are carried up through the layers, and each crack nearby adds its static field.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.constants import ETA0
from parfdtd.discretize.media.impedance.contacts import Contacts, centres_of, face_contacts
from parfdtd.discretize.media.impedance.cracks import MOST_CURVED, SurfaceCrack
from parfdtd.discretize.media.impedance.surface import wavenumber
from parfdtd.discretize.media.metal.conformal import Conformal
from parfdtd.discretize.plan import Plan
from parfdtd.engine.extras import Values, is_extra
from parfdtd.monitors.layer_profiles import LayerProfile, layer_profile
from parfdtd.monitors.recorder import responses_at
from parfdtd.monitors.thin_fields import Channel, Gain

_REACH = 3  # cells around a point, in which pieces are read and cracks are felt
_BLOCK = 4  # cells along each axis, whose points share one window
_SPREAD = 1.5  # cells: the standard deviation of the pieces' weights
_HIGHEST = 1.0  # cells above the displaced conductor. Beyond that the grid's own values serve
_BESIDE = 0.9  # cells along the conductor from its nearest piece, beyond which a point is past its edge
_ALIKE = 0.7  # the least cosine between the normals of one smooth surface
_RIDGE = 1e-4  # holds at zero the terms of a fit that the pieces do not settle
_RISE = 0.1  # scales the term for a piece's height, so that the ridge holds it unless the heights differ widely
_HAIR = 1e-3  # cells
_VALUE, _SLOPES, _SQUARES = 0, slice(1, 3), slice(3, 6, 2)  # among the terms of a fit


def _terms(offsets: np.ndarray, degree: int) -> np.ndarray:
    """The monomials of (n, 2) offsets, by rising degree."""
    u, v = offsets.T
    return np.column_stack([u ** (total - n) * v**n for total in range(degree + 1) for n in range(total + 1)])


def _least_squares(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """As (unknown, sample): what gives the unknowns from the samples."""
    weighted = rows.T * weights / weights.sum()
    return np.asarray(np.linalg.solve(weighted @ rows + _RIDGE * np.eye(rows.shape[1]), weighted))


def _frame(normal: np.ndarray) -> np.ndarray:
    """Two tangents and the normal, as the rows of a right-handed set."""
    first = np.cross(np.eye(3)[2 if not normal[2] else abs(normal).argmin()], normal)
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first), normal])


class _Fit(NamedTuple):
    """A vector at the conductor, from stored values."""

    values: Values
    weights: np.ndarray  # (the frame's axis, term, value). Slopes are per metre
    laplacians: np.ndarray  # (the frame's axis, value), along the surface
    height: float  # above the displaced conductor, at which it holds


class _NearCrack(NamedTuple):
    across: np.ndarray  # the direction, in the frame
    offset: float  # of the point from the crack, that way
    gains: Callable[[np.ndarray], np.ndarray]  # (cause, 3, frequency): of E across it, normal E and E along it


class _OnCoat:
    def __init__(self, plan: Plan, conformal: Conformal, contacts: Contacts, nearest: int, point: np.ndarray) -> None:
        self._plan, self._conformal, self._point = plan, conformal, point
        self._cell = cell = plan.mesh.usual_cell
        scene = plan.thin.scene
        surface = plan.impedances.distinct[plan.impedances.of_solids(scene)[contacts.solids[nearest]]]
        self._surface = surface
        owner = scene.owners[contacts.solids[nearest]]
        self._cracks = [own for own in plan.impedances.cracks if (own.owner, own.section.surface) == (owner, surface)]

        is_near = np.linalg.norm(contacts.points - contacts.points[nearest], axis=1) < (_REACH + _HAIR) * cell
        self._contacts = contacts.take(is_near & (contacts.normals @ contacts.normals[nearest] > _ALIKE))
        frame = _frame(contacts.normals[nearest] / np.linalg.norm(contacts.normals[nearest]))
        offsets = (self._contacts.points - point) @ frame.T / cell
        shape = _least_squares(_terms(offsets[:, :2], 2), self._closeness(offsets)) @ offsets[:, 2]
        normal = np.append(-shape[_SLOPES], 1) @ frame
        self._frame = _frame(normal / np.linalg.norm(normal))
        self._curvature = float(np.clip(-2 * shape[_SQUARES].sum(), -MOST_CURVED, MOST_CURVED)) / cell  # of both ways
        above = -shape[_VALUE] * cell / np.linalg.norm(normal)
        self._height = max(0.0, above + surface.thickness - surface.gap)  # above the metal
        self._height += _HAIR * cell * (abs(self._height - surface.thickness) < _HAIR * cell)

    @staticmethod
    def _closeness(offsets: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(-(offsets[:, :2] ** 2).sum(axis=1) / (2 * _SPREAD**2)))

    def _fit(self, half: Half, pieces: np.ndarray, contacts: Contacts, scales: np.ndarray, weights: np.ndarray) -> _Fit:
        """Each piece goes with a contact. `scales` turn their stored values into the field."""
        grid = self._conformal.grid
        axes = grid.pieces[half]["axis"][pieces]
        along = np.eye(3)[axes]
        centres = centres_of(grid, half, pieces)
        heights = ((centres - contacts.points) * contacts.normals).sum(axis=1)
        offsets = (centres - heights[:, None] * contacts.normals - self._point) @ self._frame.T / self._cell

        values = grid.values[half].take(pieces)
        cells = values.cells.copy()
        for axis, line in enumerate(self._plan.mesh.lines):
            is_staggered = (values.tags >> axis & 1) == 1
            weights = weights * ~(is_extra(values.tags) & line.is_mirrored(cells[:, axis]))
            for staggered in False, True:
                own = is_staggered == staggered
                cells[own, axis], signs = line.fold(values.cells[own, axis], staggered)
                scales[own] *= signs
            cells[:, axis] = np.minimum(cells[:, axis], line.size - 1)
        weights = weights * self._closeness(offsets) * np.isin(3 * half + axes, self._plan.fields)

        # The frame turns with the surface. The part that is strong at a conductor gets the higher degree.
        tangents = self._frame[:2] - (contacts.normals @ self._frame[:2].T)[..., None] * contacts.normals[:, None]
        tangents /= np.linalg.norm(tangents, axis=2, keepdims=True)
        parts = np.column_stack([(tangents * along[:, None]).sum(axis=2), (contacts.normals * along).sum(axis=1)])
        parts[:, 2] *= half is Half.E  # a face at the conductor holds only the H along it
        is_strong = (np.arange(3) == 2) == (half is Half.E)
        strengths = weights * (parts[:, is_strong] ** 2).sum(axis=1)
        if not strengths.any():
            return _Fit(Values.none(), np.zeros((3, 3, 0)), np.zeros((3, 0)), 0.0)
        height = float(strengths @ heights / strengths.sum())
        rises = _RISE * (heights[:, None] - height) / self._cell
        blocks = [
            own[:, None] * np.hstack([_terms(offsets[:, :2], 3 if strong else 1), rises])
            for own, strong in zip(parts.T, is_strong, strict=True)
        ]
        solution = _least_squares(np.hstack(blocks), weights) * scales
        firsts = np.cumsum([0, *(block.shape[1] for block in blocks[:-1])])
        found = solution[firsts[:, None] + np.arange(3)] / np.array([1, self._cell, self._cell])[:, None]
        laplacians = np.zeros_like(found[:, _VALUE])
        squares = firsts[is_strong, None] + np.arange(6)[_SQUARES]
        laplacians[is_strong] = 2 * solution[squares].sum(axis=1) / self._cell**2
        found[:, _VALUE] += laplacians * self._bend(height + self._surface.thickness - self._surface.gap, False)
        used = np.flatnonzero(weights * scales)
        return _Fit(Values(cells, values.tags).take(used), found[..., used], laplacians[:, used], height)

    def _bend(self, height: float, has_coat: bool) -> float:
        """What varies along the surface falls more slowly with height, by its Laplacian times this.

        It is the integral of ε times that of 1 / ε. The grid has vacuum down to the displaced conductor.
        """
        thickness, gap = self._surface.thickness, self._surface.gap
        if has_coat and height < thickness:
            return height**2 / 2
        return thickness**2 / 2 + gap * (height - thickness) + (height - thickness) ** 2 / 2

    def _fits(self) -> tuple[_Fit, _Fit]:
        """Of D over ε₀ on the sides of the faces at the conductor, and of H on those."""
        conformal, contacts = self._conformal, self._contacts
        grid = conformal.grid
        areas = grid.sizes[Half.H][contacts.pieces]
        magnetic = self._fit(Half.H, contacts.pieces, contacts, np.ones(len(areas)), np.sqrt(areas))

        edges, sides = np.nonzero(
            np.isin(grid.window.edges["faces"], contacts.pieces) & (conformal.factors[Half.E] > 0)[:, None]
        )
        faces = grid.window.edges["faces"][edges, sides]
        edge, contact = np.nonzero(faces[:, None] == contacts.pieces)
        edges = edges[edge]
        contacts = contacts.take(contact)
        self._edges = conformal.lined[Half.E].mixed.take(edges).cells()
        self._tuned = abs(self._inverses(self._plan.model.typical_frequency))
        weights = grid.sizes[Half.E][edges] ** 2
        across = contacts.normals[np.arange(len(edges)), grid.window.edges["axis"][edges]]
        self._shares = (
            weights * across**2 * self._closeness((contacts.points - self._point) @ self._frame.T / self._cell)
        )
        return self._fit(
            Half.E, edges, contacts, 1 / (conformal.factors[Half.E][edges] * self._tuned), weights
        ), magnetic

    def _inverses(self, frequency: float) -> np.ndarray:
        """One over the permittivity of each edge that is read, with the coat's elastance."""
        materials = [*self._plan.thin.scene.materials, *self._conformal.lined[Half.E].added]
        return self._edges.inverse_spans(responses_at(materials, Half.E, frequency)).values

    def _dispersion(self, frequency: np.ndarray) -> np.ndarray:
        """What the fit makes of a uniform normal D. Its weights take the edges' media at one frequency."""
        return np.array([self._shares @ (self._inverses(f) / self._tuned) for f in frequency]) / self._shares.sum()

    def _profile(self, frequency: np.ndarray, height: float | None = None) -> LayerProfile:
        return layer_profile(self._surface.coat, self._height if height is None else height, frequency)

    def _at_conductor(self, frequency: np.ndarray, fit: _Fit) -> Gain:
        """Tangential H or normal D on the metal, over what the grid holds at the fit's height."""
        surface = self._surface
        top = self._profile(frequency, surface.thickness)
        phase = wavenumber(frequency) * (fit.height - surface.gap)
        return 1 / (top.h * np.cos(phase) + 1j * top.e * np.sin(phase))

    def _of_crack(self, crack: SurfaceCrack) -> _NearCrack | None:
        coat, thickness, section = self._surface.coat, self._surface.thickness, crack.section
        _, marks = crack.pairs(self._point[None], self._frame[2:], _REACH * self._cell)
        if not len(marks.lengths):
            return None
        offsets = (self._point - marks.points) @ self._frame[:2].T
        nearest = np.linalg.norm(offsets, axis=1).argmin()
        across = self._frame[:2] @ np.cross(self._frame[2], marks.tangents[nearest])
        across /= np.linalg.norm(across)
        offset = float(
            (self._point - marks.points[nearest]) @ np.cross(marks.normals[nearest], marks.tangents[nearest])
        )
        fade = 1.0
        if not crack.is_endless:  # the charges on its walls end with it, as a line of dipoles does
            distance = np.hypot(max(0, abs(offset) - section.width / 2), self._height - thickness) + section.width / 2
            along = offsets @ [across[1], -across[0]]
            ends = np.array([along.min(), along.max()]) + marks.lengths[nearest] * np.array([-0.5, 0.5])
            fade = (
                np.ptp(
                    np.sin(np.arctan(np.where(abs(ends) > (_REACH - 1) * self._cell, ends * np.inf, ends) / distance))
                )
                / 2
            )

        def change(frequency: float) -> np.ndarray:
            static = section.static_field(frequency)
            return np.column_stack([static.at(offset, self._height), static.along(offset, self._height)])

        def gains(frequency: np.ndarray) -> np.ndarray:
            top = self._profile(frequency, thickness)
            slope = top.e / sum(depth * own.complex_permeability(frequency) for depth, own in coat)
            causes = np.array([slope, (1 + top.h) / 2, (1 + top.h) / 2])
            return np.asarray(fade * np.stack([change(f) for f in frequency], axis=-1) * causes[:, None])

        return _NearCrack(across, offset, gains)

    def channels(self, fields: Sequence[Component]) -> dict[Component, list[Channel]]:
        electric, magnetic = self._fits()
        surface = self._surface
        # Normal D spreads over a curved surface.
        below = electric.height + surface.thickness - surface.gap - self._height
        spreading = 1 + self._curvature * below
        h, d = magnetic.weights, electric.weights[2] * spreading
        bend = self._bend(self._height, True)
        h_here, d_here = h[:, _VALUE] - bend * magnetic.laplacians, d[_VALUE] - bend * electric.laplacians[2]
        turned = ETA0 * np.array([-h[1], h[0]])  # n × H
        cracks = [found for crack in self._cracks if (found := self._of_crack(crack))]

        def channel(fit: _Fit, weights: np.ndarray, gain: Callable[[np.ndarray], Gain]) -> Channel:
            field = next(own for own in self._plan.fields if own.is_electric == (fit is electric))

            def transfer(f: np.ndarray) -> Gain:
                return gain(f) * self._at_conductor(f, fit) / (self._dispersion(f) if fit is electric else 1)

            return Channel(field, fit.values.cells, weights, transfer, fit.values.tags)

        def of_crack(crack: _NearCrack, way: np.ndarray) -> list[Channel]:
            """Its causes are taken at its middle."""
            across, offset, gains = crack
            along = np.array([across[1], -across[0]])
            at_crack = np.append(1, -offset * across)
            parts = np.array([way[:2] @ across, way[2]])
            return [
                channel(magnetic, across @ (at_crack @ turned), lambda f: parts @ gains(f)[0, :2]),
                channel(electric, at_crack @ d, lambda f: parts @ gains(f)[1, :2]),
                channel(electric, across @ d[_SLOPES], lambda f: parts @ gains(f)[2, :2]),
                channel(magnetic, way[:2] @ along * along @ (at_crack @ turned), lambda f: gains(f)[0, 2]),
                channel(electric, way[:2] @ along * along @ d[_SLOPES], lambda f: gains(f)[2, 2]),
            ]

        here = self._profile
        channels = {}
        for field in fields:
            way = self._frame[:, field.axis]
            if field.is_electric:
                own = [
                    channel(magnetic, way[:2] @ turned[:, _VALUE], lambda f: here(f).e),
                    channel(electric, way[:2] @ d[_SLOPES], lambda f: here(f).n),
                    channel(electric, way[2] * d_here, lambda f: here(f).h / here(f).eps),
                    *(part for crack in cracks for part in of_crack(crack, way)),
                ]
            else:
                divergence = np.trace(h[:2, _SLOPES])
                own = [
                    channel(magnetic, way[:2] @ h_here[:2], lambda f: here(f).h),
                    channel(magnetic, way[2] * divergence, lambda f: 1j * here(f).e / (wavenumber(f) * here(f).mu)),
                ]
            channels[field] = [part for part in own if len(part.weights)]
        return {field: own for field, own in channels.items() if own}


def coat_channels(plan: Plan, point: np.ndarray, fields: Sequence[Component]) -> dict[Component, list[Channel]]:
    """For all the fields, if the point is at such a coat."""
    impedances, scene, cell = plan.impedances, plan.thin.scene, plan.mesh.usual_cell
    if not any(surface.coat for surface in impedances.distinct):
        return {}
    numbers = impedances.of_solids(scene)
    heights = np.array([surface.thickness - surface.gap for surface in impedances.distinct] + [0.0])[numbers]
    is_coated = np.array([bool(surface.coat) for surface in impedances.distinct] + [False])[numbers]
    if not is_coated[scene.near(point - _HIGHEST * cell, point + _HIGHEST * cell)].any():
        return {}
    blocks = [
        line.index_below(at[None]).item() // _BLOCK * _BLOCK for line, at in zip(plan.mesh.lines, point, strict=True)
    ]
    conformal = plan.media.conformal([np.arange(own - _REACH - 2, own + _BLOCK + _REACH + 2) for own in blocks])
    if conformal is None:
        return {}
    contacts = face_contacts(conformal.grid, scene, is_coated)
    point = np.pad(point, (0, 3 - len(point)))
    offsets = point - contacts.points
    above = (offsets * contacts.normals).sum(axis=1)
    beside = np.linalg.norm(offsets - above[:, None] * contacts.normals, axis=1)
    is_over = (above > -heights[contacts.solids] - _HAIR * cell) & (above < _HIGHEST * cell) & (beside < _BESIDE * cell)
    if not is_over.any():
        return {}
    nearest = int(np.where(is_over, np.linalg.norm(offsets, axis=1), np.inf).argmin())
    return _OnCoat(plan, conformal, contacts, nearest, point).channels(fields)
