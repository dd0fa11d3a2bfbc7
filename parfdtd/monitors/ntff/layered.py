"""The NTFF transform over a layered background.

By reciprocity, the far field in a direction is the overlap of the surface's currents with the wave that a source far
off that way would make on the layers alone (Çapoğlu, Taflove and Backman, "A frequency-domain near-field-to-far-field
transform for planar layered media"). Here that wave is the grid's own, so the surface may cut any layer, or lie in one.

What the layers absorb or guide never gets far, so the total power is the integral of the pattern.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half, other_axes
from parfdtd.constants import C0, ETA0
from parfdtd.diagnostics import Pace
from parfdtd.discretize.grid.interpolation import metric_share
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.sources.huygens import mirrors
from parfdtd.discretize.sources.layered.crossings import crossings_of
from parfdtd.discretize.sources.layered.probing import equations_around, indices_around
from parfdtd.discretize.sources.layered.reciprocal_waves import ReciprocalWaves
from parfdtd.engine.extras import Values, field_tag, half_of
from parfdtd.engine.ports import Tap
from parfdtd.model import FarField, PlaneWave
from parfdtd.model.directions import spherical
from parfdtd.model.incidence import walls
from parfdtd.monitors.ntff.cross_sections import Powers
from parfdtd.monitors.ntff.frequency_domain import FarFieldRecorder, Pattern
from parfdtd.monitors.ntff.lateral_series import LateralSeries
from parfdtd.monitors.ntff.surface import NtffSurface
from parfdtd.monitors.recorder import own_block
from parfdtd.parallel.world import World

_VALUES_AT_A_TIME = 2**20  # directions times the values that each needs
_SPARE_ANGLES = 20  # in an integral, beyond those that the scene's size calls for


class _Sheet(NamedTuple):
    """Currents as (one axis along the layers, the other, height). Along the first two they are their series' terms."""

    currents: np.ndarray
    rows: np.ndarray  # of the waves' solutions, at those heights
    unsummed: dict[int, np.ndarray]  # the coefficients along an axis where the cells are kept, being fewer


class _Strays(NamedTuple):
    """Currents where the layers' links and couplings cross the surface, from the values of one tap."""

    samples: np.ndarray  # (n, 3), as `LateralSeries` numbers them
    rows: np.ndarray
    weights: np.ndarray
    tapped: np.ndarray  # each one's place in the tap


def _sign(half: Half) -> int:
    """Of a wave's field, in its overlap with the currents that drive that field."""
    return 1 if half is Half.E else -1


class LayeredFarFieldRecorder(FarFieldRecorder):
    def __init__(self, plan: Plan, monitor: FarField, place: str) -> None:
        super().__init__(plan, monitor, place)
        assert plan.zones.background and plan.zones.far
        self._background = plan.zones.background
        self._normal = normal = self._background.normal
        self._lateral = [axis for axis in range(plan.mesh.dimensions) if axis != normal]
        self._equations = equations_around(plan.model, plan.media, self._background, plan.zones.far)
        self._walls = walls(plan.model.boundary, plan.mesh.dimensions)
        self._mirrors = list(mirrors([wall for wall in self._walls if wall[0] != normal]))
        # The (end, axis) corners of all the surface's currents, and how far those are from the centre.
        spans = [indices_around(plan.mesh, plan.zones.far, axis) for axis in range(plan.mesh.dimensions)]
        pairs = zip(plan.mesh.lines, spans, strict=True)
        self._corners = np.transpose([line.position(np.array([own.start, own.stop])) for line, own in pairs])
        self._reaches = abs(self._corners - plan.zones.center[: plan.mesh.dimensions]).max(axis=0)

    def connect(self, world: World) -> list[Tap]:
        plan = self.plan
        assert plan.zones.far
        self._world = world
        self._surface = NtffSurface(plan, world)
        block = own_block(plan, world)
        crossings = crossings_of(self._equations.column, plan.zones.far)
        self._strays: list[_Strays] = []
        taps = []
        order = list(plan.axis_order)
        for half in Half:
            own = np.flatnonzero(block.holds(crossings.sources.cells) & (half_of(crossings.sources.tags) == half))
            targets, sources, weights = crossings.take(own)
            # Checkpoints need a tap's values in the engine's order.
            names, tapped = np.unique(
                np.column_stack([sources.cells[:, order], sources.tags]), axis=0, return_inverse=True
            )
            cells = (names[:, np.argsort(order)] - block.start).astype(np.int32)
            taps.append(Tap(3 * half, cells, np.ones(len(cells), int), names[:, 3].astype(np.int32)))
            samples = 2 * targets.cells + (targets.tags[:, None] >> np.arange(3) & 1)
            rows = self._equations.rows(targets.tags, targets.cells[:, self._normal])
            weights = weights * self._volumes(targets) * _sign(half.other) * (ETA0 if half is Half.H else 1)
            self._strays.append(_Strays(samples, rows, weights, tapped.ravel()))
        return self.start(self._surface.taps + taps, plan.dtype)

    def _volumes(self, values: Values) -> np.ndarray:
        volumes = np.ones(len(values.tags))
        for axis, line in enumerate(self.plan.mesh.lines):
            widths = (metric_share(line, values.cells[:, axis], staggered) for staggered in (True, False))
            volumes *= np.where(values.tags >> axis & 1, *widths)
        return volumes

    def _sheets(self, number: int, series: Mapping[int, LateralSeries]) -> Iterator[_Sheet]:
        """This rank's, at one of the frequencies."""
        order = [*self._lateral, *range(self.plan.mesh.dimensions, 3), self._normal]
        for tap, patch in enumerate(self._surface.patches):
            if not patch.size:
                continue
            scale = (ETA0 if patch.field.is_magnetic else 1) * _sign(patch.partner.half)
            currents = patch.on_partner(self._surface.currents(tap, self.phasors(tap, number)[None], scale)[0])
            indices = patch.partner_indices
            unsummed = {}
            for axis, own in series.items():
                coefficients = own.coefficients(2 * indices[axis] + patch.partner.is_staggered(axis))
                if own.count < len(indices[axis]):
                    currents = np.moveaxis(np.tensordot(coefficients, currents, (1, axis)), 0, axis)
                else:
                    unsummed[axis] = coefficients
            rows = self._equations.rows(field_tag(patch.partner), indices[self._normal])
            yield _Sheet(np.ascontiguousarray(currents.transpose(order)), rows, unsummed)
        for tap, strays in enumerate(self._strays, len(self._surface.taps)):
            if len(strays.rows):
                currents = strays.weights * self.phasors(tap, number)[strays.tapped]
                along = [own.coefficients(strays.samples[:, axis]) for axis, own in series.items()]
                first, second = [*along, np.ones((1, len(currents)))][:2]
                rows = np.unique(strays.rows)
                tables = [(first[:, own] * currents[own]) @ second[:, own].T for own in strays.rows == rows[:, None]]
                yield _Sheet(np.stack(tables, axis=-1), rows, {})

    def _layered_overlaps(
        self, solutions: np.ndarray, sheets: Sequence[_Sheet], terms: Mapping[int, np.ndarray]
    ) -> np.ndarray:
        """As (2, direction), from the waves along the normal, and the terms of their series along the layers."""
        overlaps = np.zeros((2, len(solutions)), complex)
        for currents, rows, unsummed in sheets:
            phases = [own @ unsummed[axis] if axis in unsummed else own for axis, own in terms.items()]
            first, second = [*phases, np.ones((len(solutions), 1))][:2]
            if first.shape[1] < second.shape[1]:
                first, second, currents = second, first, currents.swapaxes(0, 1)
            by_height = second[:, None] @ np.tensordot(first, currents, 1)
            overlaps += np.einsum("dh,dph->pd", by_height[:, 0], solutions[..., rows])
        return overlaps

    def _before_wall(self, basis: np.ndarray) -> np.ndarray:
        """A direction behind a wall that the layers lie on has the mirror image of the field before it."""
        faces = self.plan.mesh.lines[self._normal].faces
        basis = basis.copy()
        for end in (end for end in range(2) if faces[end] in ("pec", "pmc")):
            behind = basis[0, :, self._normal] * (2 * end - 1) > 0
            basis[:, behind, self._normal] *= -1
            basis[1:, behind] *= -1 if faces[end] == "pec" else 1
        return basis

    def _fields_toward(
        self, number: int, waves: ReciprocalWaves, given: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Along a basis's transverse vectors, as (2, direction), and the admittances there. Every rank must call."""
        center = self.plan.zones.center
        basis = self._before_wall(given)
        ends = waves.ends(basis[0])
        indices, admittances = waves.indices[ends], waves.admittances[ends]
        seen = float(self._lattice.vacuum_wavenumber(2 * np.pi * self.leapfrog_frequencies[number]))
        largest = seen * max(1, *waves.indices)
        lines = self.plan.mesh.lines
        series = {
            axis: LateralSeries(lines[axis], center[axis], self._reaches[axis], largest) for axis in self._lateral
        }
        sheets = list(self._sheets(number, series))
        sizes = [sheet.currents.size // max(sheet.currents.shape[:2]) for sheet in sheets]
        sizes += [2 * len(self._equations.names), *(own.count for own in series.values())]
        together = max(1, _VALUES_AT_A_TIME // max(sizes))
        overlaps = np.zeros((2, len(ends)), complex)
        clear = np.flatnonzero(indices)
        for first, (flip, parity) in product(range(0, len(clear), together), self._mirrors):
            some = clear[first : first + together]
            radial, *transverse = flip * basis[:, some]
            terms = {axis: own.terms(seen * indices[some] * radial[:, axis]) for axis, own in series.items()}
            solutions = waves(radial, np.stack(transverse, axis=1))
            overlaps[:, some] += parity * self._layered_overlaps(solutions, sheets, terms)
        if (total := self._world.sum(overlaps)) is None:
            return None
        k = 2 * np.pi * self.frequencies[number] / C0 * indices[clear]
        spreading = 4 * np.pi if self._is_3d else np.sqrt(8j * np.pi * k)
        # An image is as far from the wall as its source.
        wall = self.plan.mesh.lines[self._normal].nodes[-int(waves.indices[0] > 0)]
        path = basis[0] @ center + (given[0] - basis[0])[:, self._normal] * wall
        total[:, clear] *= -1j * k / admittances[clear] / spreading * np.exp(1j * k * path[clear])
        return total, admittances

    def _quadrature(self, number: int, waves: ReciprocalWaves) -> tuple[np.ndarray, np.ndarray]:
        """A basis at some directions in the clear half-spaces, and the weights that integrate over those."""
        radius = np.linalg.norm(self._reaches[self._lateral])
        height = np.ptp([*self._corners[:, self._normal], *(own.surface for own in self._background.half_spaces)])
        first, second = other_axes(self._normal) if self._is_3d else (self._lateral[0], 2)
        bases, weights = [np.zeros((3, 0, 3))], [np.zeros(0)]
        for end in np.flatnonzero(waves.indices):
            k = 2 * np.pi * self.frequencies[number] / C0 * waves.indices[end]
            points, shares = np.polynomial.legendre.leggauss(math.ceil(k * (radius + 2 * height)) + _SPARE_ANGLES)
            ratio = waves.indices[1 - end] / waves.indices[end]
            edges = np.array([0, *([math.asin(ratio)] if 0 < ratio < 1 else []), np.pi / 2])  # at the critical angle
            tilts = (edges[:-1, None] + np.outer(np.diff(edges), 1 + points) / 2).ravel()
            widths = np.outer(np.diff(edges), shares / 2).ravel()
            turns = 2 * math.ceil(k * radius) + _SPARE_ANGLES if self._is_3d else 2
            theta, phi = np.meshgrid(np.degrees(tilts), np.arange(turns) * 360 / turns, indexing="ij")
            frame = np.eye(3)[[first, second, self._normal]] * [[1], [1], [2 * end - 1]]
            bases.append(spherical(theta.ravel(), phi.ravel()) @ frame)
            weights.append(np.repeat(widths * (np.sin(tilts) * 2 * np.pi / turns if self._is_3d else 1), turns))
        return np.concatenate(bases, axis=1), np.concatenate(weights)

    def _transform(self) -> Pattern | None:
        plan = self.plan
        theta, phi = (own.ravel() for own in np.meshgrid(self._theta, self._phi, indexing="ij"))
        asked = spherical(theta, phi)
        kept = len(self.frequencies) if self._world.rank == 0 else 0
        fields = np.empty((2, kept, len(phi)), complex)
        admittances = np.empty((kept, len(phi)))
        outward = np.empty(kept)
        pace = Pace(f"summing the far field of {self.place}", len(self.frequencies), self._world.rank == 0)
        for number, frequency in enumerate(self.leapfrog_frequencies):
            waves = ReciprocalWaves(
                self._equations, 2 * np.pi * frequency * plan.clock.step, plan.zones.center[self._normal]
            )
            around, weights = self._quadrature(number, waves)
            if found := self._fields_toward(number, waves, np.concatenate([asked, around], axis=1)):
                own, seen = found
                fields[:, number] = own[:, : len(phi)]
                admittances[number] = seen[: len(phi)]
                outward[number] = (seen * (abs(own) ** 2).sum(axis=0))[len(phi) :] @ weights / (2 * ETA0)
            pace.add(1)
        if not kept:
            return None
        isotropic = (abs(fields) ** 2).sum(axis=0) * admittances * (4 if self._is_3d else 2) * np.pi / (2 * ETA0)
        waves_in = [source for source in plan.model.sources if isinstance(source, PlaneWave)]
        entry = self._background.entry(waves_in[0].direction).admittance if waves_in else 1.0
        return Pattern(fields, Powers(isotropic, outward / len(self._mirrors), None, admittances, entry))
