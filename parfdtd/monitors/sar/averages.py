"""The SAR averaged over masses, over each tissue and over the whole body. A rank holds only the voxels near its own."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import h5py
import numpy as np

from parfdtd.components import Component
from parfdtd.constants import AXES
from parfdtd.diagnostics import Caveat
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.errors import InputError
from parfdtd.monitors.exchange import Needs
from parfdtd.monitors.recorder import POWER_UNITS, own_block
from parfdtd.monitors.regions import Region
from parfdtd.monitors.sar.cubes import (
    CENTRED,
    MOST_BACKGROUND,
    Cubes,
    Enclosures,
    Sums,
    Window,
    face_cubes,
    valid_cubes,
)
from parfdtd.monitors.sar.voxels import Surroundings, Voxels
from parfdtd.parallel.partition import Block
from parfdtd.parallel.world import World
from parfdtd.schema.units import pretty
from parfdtd.storage.data import Array

_REACHES = 1.25, 2.5, 5  # the longest cubes that are tried in turn, over the longest that can be valid
_LEAST_FILLING = 0.5 - 1e-6  # of a voxel of tissue. One with less has mass and power, but no cube
_FEWEST_CELLS = 3  # along a cube
_WINDOW_BYTES = 120  # for each voxel near a block
_CUBE_BYTES = 100  # for each of its own, and each mass
_MASS_UNITS = {1: "kg/m^2", 2: "kg/m", 3: "kg"}


class FieldLoss(NamedTuple):
    """In one field's cells: see `Voxels.powers`."""

    field: Component
    core: Sequence[np.ndarray]
    densities: np.ndarray


class _Phantom(NamedTuple):
    """The voxels within some distance of a rank's own."""

    window: Window
    gather: Surroundings
    sums: list[Sums]  # see `valid_cubes`
    densities: np.ndarray  # in voxels of tissue, and 0 in others


class _Averaging(NamedTuple):
    """For one mass."""

    window: Window
    gather: Surroundings
    valid: Cubes
    enclosures: Enclosures
    at_faces: Cubes
    lacking: np.ndarray  # (voxel, 3): those of tissue that have no cube


class Averages:
    """Making one allocates little. Every rank must call `prepare`, `average` for each frequency, and `finish`."""

    def __init__(self, plan: Plan, region: Region, masses: Sequence[float], place: str) -> None:
        self._plan, self._region, self._masses, self._place = plan, region, masses, place
        self._densities = np.array([(own and own.density) or 0.0 for own in plan.scene.materials])
        self._counted = [np.zeros(1, int)] * 3  # the voxels whose middles lie in the region
        for axis, (line, (lower, upper)) in enumerate(zip(plan.mesh.lines, region.bounds, strict=True)):
            middles = line.position(np.arange(line.cells), True)
            self._counted[axis] = np.flatnonzero((middles > lower) & (middles < upper))
        given = f"{plan.model.place(place + '.masses')}"
        if not self._densities.any():
            raise InputError(f"{given}: no object's material has a density; give each tissue one, or remove masses")
        if not all(map(len, self._counted)):
            raise InputError(f"{given}: the region from min to max is flat, and holds no mass; widen it")
        self._longest = [
            np.cbrt(mass / (1 - MOST_BACKGROUND) / self._densities[self._densities > 0].min()) for mass in masses
        ]
        self.warnings: list[Caveat] = []

    def _reached(self, distance: float) -> Needs:
        """The voxels within a distance of those at a block's nodes, as far as the region or its images go."""
        lines = self._plan.mesh.lines

        def reached(axis: int, start: int, stop: int) -> np.ndarray:
            if axis >= len(lines):
                return np.arange(start, stop)
            line, counted = lines[axis], self._counted[axis]
            own = np.arange(max(start, counted[0]) - 1, min(stop, counted[-1] + 2))
            if len(own) < 2:
                return own[:0]
            beyond = math.ceil(distance / line.finest) + 1
            index = np.arange(own[0] - beyond, own[-1] + beyond + 1)
            low, high = line.position(np.array([own[0], own[-1] + 1]))
            is_near = (line.position(index + 1) > low - distance) & (line.position(index) < high + distance)
            has_matter = np.isin(line.fold(index, True)[0], counted)
            has_matter &= ((index >= 0) | (not line.layers[0])) & ((index < line.cells) | (not line.layers[1]))
            kept = np.append(index[is_near & has_matter], own)
            return np.arange(kept.min(), kept.max() + 1)

        return reached

    def _at_nodes(self, block: Block) -> list[np.ndarray]:
        """The voxels that touch a block's nodes, in or beside the region."""
        return [self._reached(0)(axis, block.start[axis], block.stop[axis]) for axis in range(3)]

    def memory(self, block: Block) -> float:
        reached = self._reached(_REACHES[0] * max(self._longest))
        near = math.prod(len(reached(axis, block.start[axis], block.stop[axis])) for axis in range(3))
        return near * _WINDOW_BYTES + math.prod(map(len, self._at_nodes(block))) * _CUBE_BYTES * len(self._masses)

    def _greatest(self, amounts: np.ndarray) -> float:
        return float(self._world.maximum(np.array([abs(amounts).max(initial=0)], float)).item())

    def _phantom(self, distance: float) -> _Phantom:
        plan, count = self._plan, self._plan.mesh.dimensions
        gather = Surroundings(plan, self._world, self._counted, [True] * 3, self._reached(distance))
        edges = [np.array([-1.0, 1.0]) * self._depth / 2] * 3
        for axis, line in enumerate(plan.mesh.lines):
            edges[axis] = line.position(np.append(gather.ranges[axis], gather.ranges[axis][-1:] + 1))
        window = Window(np.array([along[0] if len(along) else 0 for along in gather.ranges]), edges, count)
        *amounts, densities = gather(self._amounts)
        sums = [Sums(own, greatest) for own, greatest in zip([*amounts, densities > 0], self._greatests, strict=True)]
        return _Phantom(window, gather, sums, densities)

    def _averaging(self, mass: float, longest: float) -> _Averaging:
        phantom = self._phantom(_REACHES[0] * longest)
        window = phantom.window
        near = [self._reached(longest / 2)(a, self._block.start[a], self._block.stop[a]) for a in range(3)]
        densities = phantom.densities[np.ix_(*(along - first for along, first in zip(near, window.first, strict=True)))]
        voxels = np.column_stack([along[own] for along, own in zip(near, np.nonzero(densities), strict=True)])
        guesses = Cubes(voxels, np.full(len(voxels), CENTRED, np.int8), np.cbrt(mass / densities[densities > 0]))
        valid = valid_cubes(window, phantom.sums, mass, guesses, longest)
        enclosures = Enclosures(window, valid, self._first, self._shape.tolist())

        is_served = enclosures.greatest(np.zeros(len(valid.sides))) == 0
        is_served[*(valid.voxels[self._is_own(valid)] - self._first).T] = True
        guesses = guesses.take(self._is_own(guesses))
        guesses = guesses.take(~is_served[*(guesses.voxels - self._first).T])
        at_faces = [guesses.take(slice(0))]
        for reach in _REACHES:
            if not self._world.most(len(guesses.sides)):
                break
            phantom = phantom if reach == _REACHES[0] else self._phantom(reach * longest)
            found, is_left = face_cubes(phantom.window, phantom.sums[0], mass, guesses, reach * longest)
            at_faces.append(found)
            guesses = guesses.take(is_left)
        joined = Cubes(*map(np.concatenate, zip(*at_faces, strict=True)))
        return _Averaging(phantom.window, phantom.gather, valid, enclosures, joined, guesses.voxels)

    def _is_own(self, cubes: Cubes) -> np.ndarray:
        return np.asarray(((cubes.voxels >= self._first) & (cubes.voxels < self._first + self._shape)).all(axis=1))

    def prepare(self, world: World, frequencies: int) -> None:
        """Finds the cubes, which serve every frequency."""
        plan = self._plan
        self._world, self._block = world, own_block(plan, world)
        self._voxels = voxels = Voxels(plan, world, self._counted)
        self._depth = 4 * _REACHES[-1] * max(self._longest)  # of the one voxel along an axis that the model lacks
        self._endless = self._depth ** (3 - plan.mesh.dimensions)
        densities, fillings = voxels.mean(self._densities), voxels.mean(1.0 * (self._densities > 0))
        volumes = voxels.volumes * self._endless
        self._amounts = np.array([densities * volumes, fillings * volumes, densities * (fillings > _LEAST_FILLING)])
        self._greatests = [*map(self._greatest, self._amounts[:2]), 1.0]
        at_nodes = self._at_nodes(self._block)
        self._first = np.array([along[0] if len(along) else 0 for along in at_nodes])
        self._shape = np.array([len(along) for along in at_nodes])
        self._is_tissue = (
            Surroundings(plan, world, self._counted, [True] * 3, self._reached(0))(self._amounts[2:])[0] > 0
        )
        self._averagings = [self._averaging(*own) for own in zip(self._masses, self._longest, strict=True)]
        self._powers = np.zeros((frequencies, len(self._densities)))
        self._peaks = np.full((frequencies, len(self._masses), 4), np.nan)  # the SAR, and its voxel

    def _in_voxels(self, averaging: _Averaging, mass: float, powers: np.ndarray, greatest: float) -> np.ndarray:
        """At those that touch this rank's nodes."""
        window, gather, valid, enclosures, at_faces, lacking = averaging
        sums = Sums(gather(powers[None])[0], greatest)
        of_valid = sums.over(window, valid) / mass
        found = enclosures.greatest(of_valid)
        is_own = self._is_own(valid)
        found[*(valid.voxels[is_own] - self._first).T] = of_valid[is_own]
        np.maximum.at(found, tuple((at_faces.voxels - self._first).T), sums.over(window, at_faces) / mass)
        found[*(lacking - self._first).T] = np.nan
        return np.where(self._is_tissue, found, 0)

    def _peak(self, values: np.ndarray) -> np.ndarray:
        """On every rank. Of equals, it is the first in the grid."""
        own = self._voxels.own
        values = np.where(self._is_tissue, np.nan_to_num(values, nan=-np.inf), -np.inf)
        values = values[np.ix_(*(along - first for along, first in zip(own, self._first, strict=True)))]
        best = [np.inf, 0, 0, 0]
        if values.size:
            places = np.unravel_index(values.argmax(), values.shape)
            best = [-values[places], *(along[place] for along, place in zip(own, places, strict=True))]
        least, *voxel = min(self._world.allgather(best))
        return np.array([-least, *voxel]) if math.isfinite(least) else np.full(4, np.nan)

    def _at_positions(self, values: np.ndarray) -> np.ndarray:
        """The greatest of the voxels that each of this rank's positions touches."""
        lines = self._plan.mesh.lines
        positions = self._region.positions_in(self._block)
        if not all(map(len, positions)):
            return np.zeros([len(along) for along in positions])
        for axis, (line, along) in enumerate(zip(lines, positions, strict=True)):
            above = line.index_below(along) - self._first[axis]
            values = np.maximum(*(values.take(above - n, axis, mode="clip") for n in (0, 1)))
        return values.reshape([len(along) for along in positions])

    def average(self, number: int, lost: Sequence[FieldLoss], responses: np.ndarray) -> Iterator[np.ndarray]:
        """For each mass, at this rank's positions. `responses` are the scene's materials', as (`Half`, material)."""
        losses = np.maximum(0, -responses.imag.sum(axis=0))
        powers = np.zeros(self._voxels.shape)
        for field, core, densities in lost:
            own = self._voxels.powers(field, core, densities, losses)
            by_material, in_tissue = self._voxels.by_material(
                own, field, responses[field.half], losses, self._densities > 0
            )
            self._powers[number] += by_material
            powers += in_tissue * self._endless
        is_finite = not self._world.most(not np.isfinite(powers).all())
        powers = powers if is_finite else np.zeros(powers.shape)
        greatest = self._greatest(powers)
        for column, (averaging, mass) in enumerate(zip(self._averagings, self._masses, strict=True)):
            values = self._in_voxels(averaging, mass, powers, greatest) * (1 if is_finite else np.nan)
            self._peaks[number, column] = self._peak(values)
            yield self._at_positions(values)

    def _tissues(self) -> tuple[list[str], np.ndarray]:
        """Their names, and the (tissue, material) share that each has of a material's mass and power."""
        scene = self._plan.scene
        shares = np.diag(1.0 * (self._densities > 0))
        for number, (one, two, share) in scene.blends.items():
            parts = self._densities[[one, two]] * [1 - share, share]
            shares[:, number] = 0
            np.add.at(shares[:, number], [one, two], parts / parts.sum() if self._densities[number] else 0)
        kept = [number for number in np.flatnonzero(self._densities) if number not in scene.blends]
        kept.sort(key=scene.names.__getitem__)
        return [scene.names[number] for number in kept], shares[kept]

    def _peak_positions(self) -> np.ndarray:
        """The middles of the peaks' voxels, as (axis, frequency, mass)."""
        index = np.nan_to_num(self._peaks[..., 1:]).astype(int)
        middles = [line.position(index[..., axis], True) for axis, line in enumerate(self._plan.mesh.lines)]
        return np.where(np.isnan(self._peaks[..., 0]), np.nan, middles)

    def _warn(self, kind: str, text: str) -> None:
        self.warnings.append(Caveat(kind, self._place, f"{self._place} {text}"))

    def _warn_of_cubes(self, column: int, positions: np.ndarray) -> None:
        """`positions` are the peaks', as (axis, frequency)."""
        lines, mass = self._plan.mesh.lines, pretty(1000 * self._masses[column], "g")
        if self._world.most(len(self._averagings[column].lacking)) or np.isnan(positions).all():
            self._warn(
                "too little tissue for a mass",
                f"finds tissue that has no {mass} within {pretty(_REACHES[-1] * self._longest[column], 'm')} of it, or"
                " fills half of no cell, so its averaged_sar is NaN or zero there; ask for a smaller mass, widen the"
                " region, or use finer cells",
            )
        positions = positions[:, ~np.isnan(positions[0])]
        side = float(np.cbrt(self._masses[column] / np.median(self._densities[self._densities > 0])))
        cells = [line.width_at(along).max(initial=0) for line, along in zip(lines, positions, strict=True)]
        if max(cells) > side / _FEWEST_CELLS:
            self._warn(
                "few cells in a cube",
                f"averages over {mass} in cubes of under {_FEWEST_CELLS} cells a side, so its peak_sar may be several"
                f" percent off; use cells of {pretty(side / (_FEWEST_CELLS + 1), 'm')} there",
            )
        for peak, axis, end in product(positions.T, range(len(lines)), range(2)):
            if self._is_cut_near(peak, axis, end, self._longest[column]):
                self._warn(
                    "a peak at the region's side",
                    f"has its peak over {mass} beside its {('lower', 'upper')[end]} {AXES[axis]} side, and leaves out"
                    " the tissue beyond that; widen the region, or the grid",
                )

    def _is_cut_near(self, peak: np.ndarray, axis: int, end: int, side: float) -> bool:
        """Whether a side of the region parts tissue from more, within reach of a peak's cube."""
        lines = self._plan.mesh.lines
        line, counted = lines[axis], self._counted[axis]
        beyond = np.array([counted[-1] + 1 if end else counted[0] - 1])
        is_open = line.layers[end] > 0 or line.fold(beyond, True)[0].item() not in counted
        position = line.position(beyond, True).item()
        if not is_open or abs(position - peak[axis]) > side / 2 + line.width(beyond, True).item():
            return False
        box = peak[:, None] + [-side / 2, side / 2]
        box[axis] = line.cell(line.fold(beyond, True)[0], True).ravel()
        return bool(self._densities[materials_in(self._plan.scene, box)].any())

    def finish(self) -> dict[str, Array]:
        """The arrays, on rank 0."""
        positions = self._peak_positions()
        for column in range(len(self._masses)):
            self._warn_of_cubes(column, positions[..., column])
        self.warnings = list(dict.fromkeys(self.warnings))
        powers, volumes = self._world.sum(self._powers), self._world.sum(self._voxels.volume_by_material())
        if powers is None or volumes is None:
            return {}
        names, shares = self._tissues()
        powers, masses = powers @ shares.T, shares @ (volumes * self._densities)
        count = self._plan.mesh.dimensions
        by_mass, by_tissue = ("frequency", "mass"), ("frequency", "tissue")
        return {
            "mass": Array(np.array(self._masses), ("mass",), "kg"),
            "peak_sar": Array(self._peaks[..., 0], by_mass, "W/kg"),
            **{f"peak_{name}": Array(own, by_mass, "m") for name, own in zip(AXES, positions, strict=False)},
            "whole_body_sar": Array(powers.sum(axis=1) / masses.sum(), ("frequency",), "W/kg"),
            "tissue": Array(np.array(names, h5py.string_dtype()), ("tissue",), "1"),
            "tissue_mass": Array(masses, ("tissue",), _MASS_UNITS[count]),
            "tissue_power": Array(powers, by_tissue, POWER_UNITS[count]),
            "tissue_sar": Array(powers / masses, by_tissue, "W/kg"),
        }
