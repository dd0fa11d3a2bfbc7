"""The field at a point in or just above a coat that a surface impedance stands for.

Tangential H and normal D at the conductor, with their gradients along it, are fitted to the open pieces around the
point. They are carried up through the layers, and each crack nearby adds its own field.
"""

from collections.abc import Sequence

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.media.impedance.coats import medium_at
from parfdtd.discretize.media.impedance.contacts import Contacts, centres_of, face_contacts
from parfdtd.discretize.media.impedance.cracks import MOST_CURVED
from parfdtd.discretize.media.impedance.surface import wavenumber
from parfdtd.discretize.media.metal.conformal import Conformal
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.engine.extras import Values, is_extra
from parfdtd.model import Material
from parfdtd.model.materials import VACUUM
from parfdtd.monitors.coat_fits import REACH, SLOPES, VALUE, Fit, Reading, turned
from parfdtd.monitors.crack_fields import NearCrack, Place
from parfdtd.monitors.layer_profiles import LayerProfile, layer_profile
from parfdtd.monitors.recorder import responses_at
from parfdtd.monitors.thin_fields import Channel, Gain

_BLOCK = 4  # cells along each axis, whose points share one window
_SPREAD = 1.5  # cells: the standard deviation of the pieces' weights
_HIGHEST = 1.0  # cells above the displaced conductor. Beyond that the grid's own values serve
_BESIDE = 0.9  # cells along the conductor from its nearest piece, beyond which a point is past its edge
_ALIKE = 0.7  # the least cosine between the normals of one smooth surface
_RIDGE = 1e-4  # holds at zero the terms of a fit that the pieces do not settle
_RISE = 0.1  # scales the term for a piece's height, so that the ridge holds it unless the heights differ widely
_HAIR = 1e-3  # cells
_CLEAR = 0.05  # cells above the coat, at which its surroundings are looked at
_SQUARES = slice(3, 6, 2)  # among the terms of a fit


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


class _OnCoat:
    def __init__(self, plan: Plan, conformal: Conformal, contacts: Contacts, nearest: int, point: np.ndarray) -> None:
        self._plan, self._conformal, self._point = plan, conformal, point
        self._cell = cell = plan.mesh.usual_cell
        scene = plan.thin.scene
        surface = plan.impedances.distinct[plan.impedances.of_solids(scene)[contacts.solids[nearest]]]
        self._surface = surface
        owner = scene.owners[contacts.solids[nearest]]
        self._cracks = [own for own in plan.impedances.cracks if (own.owner, own.section.surface) == (owner, surface)]

        is_near = np.linalg.norm(contacts.points - contacts.points[nearest], axis=1) < (REACH + _HAIR) * cell
        self._contacts = contacts.take(is_near & (contacts.normals @ contacts.normals[nearest] > _ALIKE))
        frame = _frame(contacts.normals[nearest] / np.linalg.norm(contacts.normals[nearest]))
        offsets = (self._contacts.points - point) @ frame.T / cell
        shape = _least_squares(_terms(offsets[:, :2], 2), self._closeness(offsets)) @ offsets[:, 2]
        normal = np.append(-shape[SLOPES], 1) @ frame
        self._frame = _frame(normal / np.linalg.norm(normal))
        uu, uv, vv = shape[3:]
        turn = self._frame[:2] @ frame[:2].T
        curvature = -turn @ [[2 * uu, uv], [uv, 2 * vv]] @ turn.T
        self._curvature = curvature * MOST_CURVED / max(MOST_CURVED, np.linalg.norm(curvature, "nuc")) / cell
        above = -shape[VALUE] * cell / np.linalg.norm(normal)
        self._height = max(0.0, above + surface.thickness - surface.gap)  # above the metal
        self._height += _HAIR * cell * (abs(self._height - surface.thickness) < _HAIR * cell)
        self._outside = self._medium(
            point + self._frame[2] * max(0, surface.thickness + 2 * _HAIR * cell - self._height)
        )

    def _medium(self, point: np.ndarray) -> Material:
        return medium_at(self._plan.scene, point[: self._plan.mesh.dimensions], _HAIR * self._cell / 4)

    def _under_own_medium(self) -> np.ndarray:
        """Of each contact. Normal D jumps where another material meets the coat."""
        plan, contacts = self._plan, self._contacts
        box = np.add.outer(self._point[: plan.mesh.dimensions], np.array([-1, 1]) * (REACH + 2) * self._cell)
        if {plan.scene.materials[number] for number in materials_in(plan.scene, box)} <= {None, VACUUM}:
            return np.ones(len(contacts.pieces), bool)
        above = contacts.points + contacts.normals * (self._surface.gap + _CLEAR * self._cell)
        is_own = np.array([self._medium(point) == self._outside for point in above])
        return np.asarray(is_own | ~is_own.any())

    @staticmethod
    def _closeness(offsets: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(-(offsets[:, :2] ** 2).sum(axis=1) / (2 * _SPREAD**2)))

    def _fit(self, half: Half, pieces: np.ndarray, contacts: Contacts, scales: np.ndarray, weights: np.ndarray) -> Fit:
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
            return Fit.none()
        height = float(strengths @ heights / strengths.sum())
        rises = _RISE * (heights[:, None] - height) / self._cell
        blocks = [
            own[:, None] * np.hstack([_terms(offsets[:, :2], 3 if strong else 1), rises])
            for own, strong in zip(parts.T, is_strong, strict=True)
        ]
        solution = _least_squares(np.hstack(blocks), weights) * scales
        firsts = np.cumsum([0, *(block.shape[1] for block in blocks[:-1])])
        found = solution[firsts[:, None] + np.arange(3)] / np.array([1, self._cell, self._cell])[:, None]
        laplacians = np.zeros_like(found[:, VALUE])
        squares = firsts[is_strong, None] + np.arange(6)[_SQUARES]
        laplacians[is_strong] = 2 * solution[squares].sum(axis=1) / self._cell**2
        found[:, VALUE] += laplacians * self._bend(height + self._surface.thickness - self._surface.gap, False)
        used = np.flatnonzero(weights * scales)
        values = Values(cells, values.tags).take(used)
        places = offsets[used, :2] * self._cell
        return Fit(values, found[..., used], laplacians[:, used], height, places, parts[used].T / scales[used])

    def _bend(self, height: float, has_coat: bool) -> float:
        """What varies along the surface falls more slowly with height, by its Laplacian times this.

        It is the integral of ε times that of 1 / ε. The grid has vacuum down to the displaced conductor.
        """
        thickness, gap = self._surface.thickness, self._surface.gap
        if has_coat and height < thickness:
            return height**2 / 2
        return thickness**2 / 2 + gap * (height - thickness) + (height - thickness) ** 2 / 2

    def _fits(self) -> tuple[Fit, Fit]:
        """Of D over ε₀ on the sides of the faces at the conductor, and of H on those."""
        conformal, contacts = self._conformal, self._contacts
        grid = conformal.grid
        areas = grid.sizes[Half.H][contacts.pieces]
        magnetic = self._fit(Half.H, contacts.pieces, contacts, np.ones(len(areas)), np.sqrt(areas))

        contacts = contacts.take(self._under_own_medium())
        edges, sides = np.nonzero(
            np.isin(grid.window.edges["faces"], contacts.pieces) & (conformal.factors[Half.E] > 0)[:, None]
        )
        faces = grid.window.edges["faces"][edges, sides]
        edge, contact = np.nonzero(faces[:, None] == contacts.pieces)
        edges = edges[edge]
        contacts = contacts.take(contact)
        self._edges = conformal.lined[Half.E].mixed.take(edges).cells()
        self._tuned = abs(self._inverses(self._plan.model.typical_frequency))
        # The errors of neighbours cancel, so all count alike, but for those whose voltage is mostly the coat's.
        weights = np.maximum(self._tuned, 1) ** -2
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
        return layer_profile(self._surface.coat, self._outside, self._height if height is None else height, frequency)

    def _upward(self, frequency: np.ndarray, height: float) -> Gain:
        """Tangential H or normal D at a height, over that on the metal. What is outside goes on down into the coat."""
        top = self._profile(frequency, self._surface.thickness)
        phase, index = wavenumber(frequency) * (height - self._surface.thickness), np.sqrt(top.eps * top.mu)
        return top.h * np.cos(index * phase) + 1j * top.e * top.eps / index * np.sin(index * phase)

    def _level(self, fit: Fit) -> float:
        """Its height above the metal."""
        return fit.height + self._surface.thickness - self._surface.gap

    def _readings(self, field: Component, electric: Fit, magnetic: Fit) -> list[Reading]:
        """Without cracks. Each field spreads over a curved surface."""
        way, here, height = self._frame[:, field.axis], self._profile, self._height
        bend, flat = self._bend(height, True), np.eye(2)
        h = magnetic.weights[:2]
        if not field.is_electric:
            spreading = flat + self._curvature * (self._level(magnetic) - height)
            along = way[:2] @ spreading @ (h[:, VALUE] - bend * magnetic.laplacians[:2])
            divergence = way[2] * np.trace(h[:, SLOPES])
            return [
                Reading(Half.H, along, lambda f: here(f).h),
                Reading(Half.H, divergence, lambda f: 1j * here(f).e / (wavenumber(f) * here(f).mu)),
            ]
        midway = (flat + self._curvature * (self._level(magnetic) - height / 2)) @ h[:, VALUE]
        along = way[:2] @ (flat - self._curvature * height / 2) @ turned(midway)
        d = electric.weights[2] * (1 + np.trace(self._curvature) * (self._level(electric) - height))
        return [
            Reading(Half.H, along, lambda f: here(f).e),
            Reading(Half.E, way[:2] @ d[SLOPES], lambda f: here(f).n),
            Reading(Half.E, way[2] * (d[VALUE] - bend * electric.laplacians[2]), lambda f: here(f).h / here(f).eps),
        ]

    def _channel(self, fit: Fit, reading: Reading) -> Channel:
        field = next(own for own in self._plan.fields if own.half == reading.half)

        def transfer(f: np.ndarray) -> Gain:
            return (
                reading.gain(f) / self._upward(f, self._level(fit)) / (self._dispersion(f) if field.is_electric else 1)
            )

        return Channel(field, fit.values.cells, reading.weights, transfer, fit.values.tags)

    def channels(self, fields: Sequence[Component]) -> dict[Component, list[Channel]]:
        fits = self._fits()
        stored = self._plan.fields
        polarizations = [own for own, field in ((True, Component.Hz), (False, Component.Ez)) if field in stored]
        cracks = [
            NearCrack(crack, place, self._outside, self._height, fits, self._upward, polarizations)
            for crack in self._cracks
            if (place := Place.of(crack, self._point, self._frame, self._height, self._cell))
        ]
        channels = {}
        for field in fields:
            plain = self._readings(field, *fits)
            added = [own for crack in cracks for own in crack.readings(field.half, self._frame[:, field.axis], plain)]
            channels[field] = [self._channel(fits[own.half], own) for own in plain + added if len(own.weights)]
        return {field: own for field, own in channels.items() if own}


def coat_channels(plan: Plan, point: np.ndarray, fields: Sequence[Component]) -> dict[Component, list[Channel]]:
    """For all the fields, if the point is at such a coat."""
    impedances, scene, cell = plan.impedances, plan.thin.scene, plan.mesh.usual_cell
    if not any(surface.coat for surface in impedances.distinct):
        return {}
    numbers = impedances.of_solids(scene)
    heights = np.array([surface.thickness - surface.gap for surface in impedances.distinct] + [0.0])[numbers]
    is_coated = impedances.is_coated(scene)
    if not is_coated[scene.near(point - _HIGHEST * cell, point + _HIGHEST * cell)].any():
        return {}
    blocks = [
        line.index_below(at[None]).item() // _BLOCK * _BLOCK for line, at in zip(plan.mesh.lines, point, strict=True)
    ]
    conformal = plan.media.conformal([np.arange(own - REACH - 2, own + _BLOCK + REACH + 2) for own in blocks])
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
