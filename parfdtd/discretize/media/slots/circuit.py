"""A slot as a transmission line, after Gilbert and Holland, "Implementation of the thin-slot formalism in the
finite-difference EMP code THREDII".

Its *nodes* hold the voltage across it, at stations along it and at levels through thick metal. Its *branches* join
them, and hold the magnetomotive force across themselves. Between its walls it is a parallel-plate guide. At each mouth
it has the capacitance and the reluctance of the static field that lies within the radius of the grid's own.

Capacitances are over that of vacuum and permeances over its permeability, so both are lengths.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.slots.mouths import Mouth, crossings_of, radii_of
from parfdtd.discretize.media.slots.stations import End, Run, Samples, indices_of, place_stations
from parfdtd.discretize.media.slots.surroundings import BARE, Coat, materials_at, rings, shares_of, solids_at
from parfdtd.geometry.solids import CONDUCTOR, Scene

GROUND = -1  # in place of a node, where metal closes the slot
# The equivalent radius of a mouth, over its width: in a foil, and in a thick wall. Both follow from conformal maps.
_FOIL_RADIUS, _WALL_RADIUS = 1 / 4, 2 / (math.pi * math.e)
_LEAST_LOG = 0.1  # of the grid's radius over that
_INSET = 0.35  # cells: the most by which a level may lie below a mouth that it serves
_SHALLOW = 0.7  # cells: a groove that is shallower only stores H
_LEAST_DELAY = 0.87  # cells of vacuum, between levels that a slow filling allows to be closer
_BRANCHES_SHARE = 0.85  # of what the time step allows at a node on a mouth. The rest is for the grid's faces
_TIE = 1e-6  # cells
_BENEATH = 1e-3  # cells within the conductor, at which its coat is sought


class Setting(NamedTuple):
    scene: Scene
    mesh: Mesh
    step: float  # the distance that light travels in one
    tuned: np.ndarray  # (Half, material): the sizes of the permittivities and permeabilities at the tuning frequency
    fast: np.ndarray  # and their values at the highest frequencies
    coats: dict[int, Coat]  # by solid


class Couplings(NamedTuple):
    """Of nodes to the grid's faces."""

    nodes: np.ndarray  # or GROUND, for one that only loads its face
    cells: np.ndarray
    axes: np.ndarray
    lengths: np.ndarray  # of the face's H that the node's curl takes, with a sign
    loads: np.ndarray  # the volume that must be added to the face's, to keep within the time step
    outward: np.ndarray  # which tells the side of the metal


class Circuit(NamedTuple):
    homes: np.ndarray  # (node, 3): the grid's nodes, which are not wrapped
    originals: np.ndarray  # each node's own number, or that of the one that it repeats; or GROUND if metal covers it
    capacitances: np.ndarray  # (node, material), in parallel. A repeated node's are in its original's
    branches: np.ndarray  # (branch, 2): its nodes
    reluctances: np.ndarray  # (branch, material), in series
    axes: np.ndarray  # along which each branch lies, or -1
    couplings: Couplings
    size: float  # of a cell


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def cell_sizes(points: np.ndarray, mesh: Mesh) -> np.ndarray:
    """The least along each axis, around some points. It is 1 along an axis that the model lacks."""
    sizes = np.ones(3)
    indices = indices_of(points, mesh)
    for axis, line in enumerate(mesh.lines):
        cells = np.arange(math.floor(indices[:, axis].min() - 0.51), math.ceil(indices[:, axis].max() + 0.51))
        sizes[axis] = line.usual if line.uniform else line.width(cells, True).min()
    return sizes


class _Line:
    """A run's stations. Those that have a voltage each stand for the stretch between two *junctions*."""

    def __init__(self, run: Run, mesh: Mesh) -> None:
        self.ends = run.ends
        self.walls: dict[int, int] = {}  # the axis of the magnetic wall at an end
        if mesh.dimensions == 2:
            self.stations = self.junctions = run.samples.at(np.zeros(2))
            self.junctions.points[:, 2] = -0.5, 0.5
            self.stations = run.samples
            self.tangents = np.eye(3)[[2, 2]]
            self.lengths, self.gaps, self.pairs = np.ones(1), np.zeros(0), np.zeros((0, 2), int)
            return
        places = place_stations(run, mesh)
        along = np.append(0, np.cumsum(np.linalg.norm(np.diff(run.samples.points, axis=0), axis=1)))
        gaps = np.diff(np.interp(places, np.arange(len(along)), along))

        # Each end gets a station with no voltage. It repeats the last one, or mirrors the last but one.
        is_added = [end is not End.CLOSED for end in run.ends]
        stations = run.samples.at(np.pad(places, np.array(is_added, int), "edge"))
        gaps = np.pad(gaps, np.array(is_added, int))
        for end, inward in (0, 1), (-1, -1):
            if run.ends[end] is End.MIRRORED:
                wall = indices_of(stations.points[end], mesh)
                is_on = np.minimum(abs(wall), abs(wall - [line.cells for line in mesh.lines])) < _TIE
                self.walls[end] = axis = int(
                    np.argmax(is_on & (abs(np.diff(stations.points, axis=0))[end + inward] > 0))
                )
                plane = stations.points[end, axis]
                for column in stations:
                    column[end] = column[end + 2 * inward]
                stations.points[end, axis] = 2 * plane - stations.points[end, axis]
                stations.normals[end, axis] *= -1
                gaps[end] = gaps[end + inward]
        count = len(gaps) - 1
        self.stations = stations.at(np.arange(count) + 1.0)
        self.junctions = stations.at(np.arange(count + 1) + 0.5)
        self.lengths = (gaps[:-1] + gaps[1:]) / 2
        steps = np.diff(stations.points, axis=0)
        steps[gaps == 0] = steps[[1, -2]][gaps[[0, -1]] == 0]
        self.tangents = _unit(steps)
        if run.ends[0] is End.JOINED:
            self.tangents[[0, -1]] = _unit(self.tangents[0] + self.tangents[-1])
            self.junctions.normals[[0, -1]] = _unit(self.junctions.normals[0] + self.junctions.normals[-1])
        numbers = np.hstack([GROUND, np.arange(count), GROUND])
        self.pairs = np.column_stack([numbers[:-1], numbers[1:]])[gaps > 0]
        self.gaps = gaps[gaps > 0]


def _at_depth(samples: Samples, share: float | np.ndarray) -> np.ndarray:
    return samples.points - (samples.thicknesses * share)[..., None] * samples.normals


class _Builder:
    """Nodes are numbered by level and then by station."""

    def __init__(self, run: Run, width: float, is_blind: bool, filling: int, setting: Setting) -> None:
        self._setting, self._width, self._filling = setting, width, filling
        mesh = setting.mesh
        self._line = line = _Line(run, mesh)
        stations = line.stations
        self._sizes = cell_sizes(np.vstack([run.samples.points, _at_depth(run.samples, 1)]), mesh)
        self._cell = cell = 1 / float(abs(stations.normals / self._sizes).max())  # along the normal
        depth = stations.thicknesses.max() / cell
        self._is_blind = is_blind
        delay = depth * math.sqrt(setting.fast[:, filling].prod())
        self._is_shallow = is_blind and delay < _SHALLOW
        fewest = max(1, math.floor(depth + _TIE)) if is_blind else math.ceil(depth - 2 * _INSET - _TIE)
        self._layers = max(fewest, math.floor(delay / _LEAST_DELAY))  # each lies between two levels
        levels = self._layers + (not is_blind)
        self._numbers = np.arange(levels * len(line.lengths)).reshape(levels, -1)
        self._shares = np.full(levels, 1 / max(1, self._layers))  # of the thickness
        if self._layers:
            self._shares[[0] if is_blind else [0, -1]] /= 2

        self._coats = [self._coat(0), BARE if is_blind else self._coat(1)]
        self._thicknesses = np.maximum(stations.thicknesses - sum(coat.raised for coat in self._coats), 0)

        # In an electric wall, half of a slot lies in the grid.
        self._part = 1.0
        for axis, own in enumerate(mesh.lines):
            for side in (side for side in (0, -1) if own.faces[side] == "pec"):
                self._part /= 1 + (abs(run.samples.points[:, axis] - own.nodes[side]) < _TIE * own.finest).all()

    def _coat(self, side: int) -> Coat:
        """On the upper mouth, or the lower."""
        scene, mesh, *_, coats = self._setting
        if not coats:
            return BARE
        stations = self._line.stations
        within = _at_depth(stations, side) + (2 * side - 1) * _BENEATH * self._cell * stations.normals
        solids, counts = np.unique(solids_at(scene, mesh, within), return_counts=True)
        return coats.get(int(solids[counts.argmax()]), BARE)

    def _nearest_nodes(self) -> np.ndarray:
        """(level, station, 3). The levels are drawn in from the mouths until they are under a cell apart."""
        stations = self._line.stations
        spacings = np.minimum(stations.thicknesses / max(1, self._layers), self._cell * (1 - 1e3 * _TIE))
        depths = np.arange(len(self._numbers))[:, None] * spacings
        if not self._is_blind:
            depths += (stations.thicknesses - depths[-1]) / 2
        indices = indices_of(stations.points - depths[..., None] * stations.normals, self._setting.mesh)
        return np.floor(indices + 0.5 + _TIE).astype(int)

    def _off_walls(self, nearest: np.ndarray) -> np.ndarray:
        """Only a node that is its own image may be on a wall."""
        homes = nearest.copy()
        for axis, line in enumerate(self._setting.mesh.lines):
            if not line.periodic:
                homes[..., axis] = np.clip(homes[..., axis], 1, line.cells - 1)
        for end, axis in self._line.walls.items():
            homes[:, end, axis] = nearest[:, end, axis]
        return homes

    def _mouths(self) -> Iterator[Mouth]:
        """The upper one, any lower one, and those at open ends. They run around the slot in one sense."""
        line, numbers = self._line, self._numbers
        junctions = line.junctions
        across = _unit(np.cross(junctions.normals, line.tangents))
        yield Mouth(junctions.points, junctions.normals, across, numbers[0])
        if not self._is_blind:
            yield Mouth(_at_depth(junctions, 1)[::-1], -junctions.normals[::-1], across[::-1], numbers[-1, ::-1])

    def _around(self, mouths: list[Mouth]) -> list[Mouth]:
        """Joined into one line where the slot runs off the metal, so that no filament ends there."""
        line = self._line
        if self._is_blind or End.OPEN not in line.ends or self._setting.mesh.dimensions == 2:
            return mouths
        depths = np.append(0, np.cumsum(self._shares))
        rims = []
        for end, sense in (-1, 1), (0, -1):
            at = line.junctions.at(np.full(len(depths), len(line.lengths) * (end < 0), float))
            nodes = self._numbers[:, end]
            count = (len(depths), 1)
            rim = Mouth(
                _at_depth(at, depths),
                np.tile(sense * line.tangents[end], count),
                np.tile(mouths[0].across[end], count),
                nodes,
            )
            rims.append(Mouth(*(column[::sense] for column in rim)))
        upper, lower = mouths
        start = Mouth(upper.points[:1], upper.outward[:1], upper.across[:1], upper.nodes[:0])
        parts = {
            (False, True): [upper, rims[0], lower],
            (True, False): [lower, rims[1], upper],
            (True, True): [upper, rims[0], lower, rims[1], start],
        }[line.ends[0] is End.OPEN, line.ends[1] is End.OPEN]
        nodes = np.concatenate([np.append(part.nodes, part.nodes[-1:]) for part in parts])
        points, outward, across = (np.vstack([part[column] for part in parts]) for column in range(3))
        return [Mouth(points, outward, across, nodes[: len(points) - 1])]

    def _fringes(self, mouth: Mouth, side: int, nearest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (Half, station, material) capacitance and reluctance of a unit length; and where metal covers it."""
        scene, mesh, _, tuned, *_ = self._setting
        stations, order = self._line.stations, slice(None, None, 1 - 2 * side)
        crossings = crossings_of(mouth, nearest[mouth.nodes], self._sizes, mesh)
        is_endless = mesh.dimensions == 2 or End.JOINED in self._line.ends
        outer = radii_of(mouth, crossings, self._sizes, mesh, is_endless)[:, order]
        thickness = np.minimum(1, self._thicknesses / self._width)
        inner = self._width * _FOIL_RADIUS * (_WALL_RADIUS / _FOIL_RADIUS) ** thickness
        logs = np.maximum(np.log(outer / inner), _LEAST_LOG)

        places = rings(inner, inner * np.exp(logs[Half.E]))
        origins, outward = _at_depth(stations, side), stations.normals * (1 - 2 * side)
        planes = _unit(mouth.across[:-1] + mouth.across[1:])[order] + 1j * outward
        coat = self._coats[side]
        drawn = (places - 1j * coat.raised)[..., None]
        materials = materials_at(scene, mesh, origins[:, None, None] + (drawn.conj() * planes[:, None, None]).real)
        in_coat = places.imag < coat.tops[-1]
        materials[in_coat] = coat.materials[np.searchsorted(coat.tops, places.imag[in_coat])]
        covers = stations.covers[:, side, None, None] + coat.raised
        materials[(abs(places.real) < self._width / 2) & (places.imag < covers)] = self._filling
        shares = np.array([shares_of(materials, tuned[Half.E]), shares_of(materials, 1 / tuned[Half.H])])
        is_covered = materials_at(scene, mesh, origins + outward * outer[Half.E, :, None] / 4) == CONDUCTOR
        return shares * logs[..., None] / np.pi, is_covered

    def _branches(self, along: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their nodes, reluctances and axes, from the (level, station, material) reluctance of a unit length."""
        line, numbers = self._line, self._numbers
        ends = np.where(line.pairs == GROUND, line.pairs[:, ::-1], line.pairs)
        nodes = [np.where(line.pairs == GROUND, GROUND, numbers[:, ends]).reshape(-1, 2)]
        reluctances = [(along[:, ends].mean(axis=2) / line.gaps[:, None]).reshape(-1, along.shape[2])]
        tangents = abs(line.tangents[line.pairs[:, 0] + 1])
        axes = [
            np.tile(np.where(tangents.max(axis=1, initial=0) > 1 - _TIE, tangents.argmax(axis=1), -1), len(numbers))
        ]
        below = np.vstack([numbers[1:], np.full_like(numbers[:1], GROUND)])
        for level in range(self._layers):
            areas = self._width * np.maximum(self._thicknesses, _TIE * self._cell) / self._layers
            nodes.append(np.column_stack([numbers[level], below[level]]))
            reluctances.append(np.outer(line.lengths / areas / self._part, np.arange(along.shape[2]) == self._filling))
            axes.append(np.full(len(line.lengths), -1))
        return np.vstack(nodes), np.vstack(reluctances), np.concatenate(axes)

    def _couplings(self, mouths: list[Mouth], homes: np.ndarray) -> Couplings:
        """With no loads yet."""
        mesh, parts = self._setting.mesh, []
        for mouth in self._around(mouths):
            stretches, cells, axes, counts, _ = crossings_of(mouth, homes[mouth.nodes], self._sizes, mesh)
            for axis, line in enumerate(mesh.lines):
                counts[axes == axis] *= line.metric(line.fold(cells[axes == axis, axis], False)[0], False)
            outward = (mouth.outward[:-1] + mouth.outward[1:])[stretches]
            facing = (outward * self._line.stations.normals[mouth.nodes[stretches] % len(self._line.lengths)]).sum(
                axis=1
            )
            counts *= np.where(facing > 0, self._coats[0].ratio, self._coats[1].ratio)
            parts.append((mouth.nodes[stretches], cells, axes, counts, np.zeros(len(axes)), outward))
        return Couplings(*map(np.concatenate, zip(*parts, strict=True)))

    def circuit(self) -> Circuit:
        line, numbers, setting = self._line, self._numbers, self._setting
        nearest = self._nearest_nodes()
        homes = self._off_walls(nearest).reshape(-1, 3)
        mouths = list(self._mouths())
        per_length = np.zeros((len(Half), *numbers.shape, len(setting.scene.materials)))
        per_length[..., self._filling] = np.outer(self._shares, self._thicknesses) / self._width
        originals: np.ndarray = numbers.copy()
        if line.ends[0] is End.JOINED:
            originals[:, -1] = originals[:, 0]
        for side, mouth in enumerate(mouths):
            fringes, is_covered = self._fringes(mouth, side, nearest.reshape(-1, 3))
            per_length[:, -side] += fringes
            originals[np.isin(originals, originals[-side, is_covered])] = GROUND
        per_length /= self._part
        originals = originals.ravel()
        capacitances = np.zeros((numbers.size + 1, per_length.shape[-1]))
        np.add.at(capacitances, originals, (per_length[Half.E] * line.lengths[:, None]).reshape(numbers.size, -1))
        couplings = self._couplings(mouths, homes)
        size = float(self._sizes[: setting.mesh.dimensions].min())
        circuit = Circuit(homes, originals, capacitances[:-1], *self._branches(per_length[Half.H]), couplings, size)
        return self._as_loads(circuit) if self._is_shallow else self._without_images(_stabilized(circuit, setting))

    def _as_loads(self, circuit: Circuit) -> Circuit:
        """A shallow groove's volume joins that of the faces above it."""
        line, couplings = self._line, circuit.couplings
        volumes = self._part * self._width * self._thicknesses * line.lengths
        sizes = abs(couplings.lengths)
        loads = (
            sizes
            * (volumes / np.maximum(np.bincount(couplings.nodes, sizes, len(volumes)), sizes.min(initial=1)))[
                couplings.nodes
            ]
        )
        loads *= self._setting.tuned[Half.H, self._filling]
        couplings = couplings._replace(nodes=np.full(len(loads), GROUND), loads=loads)
        return Circuit._make([*(column[:0] for column in circuit[:-2]), couplings, circuit.size])

    def _without_images(self, circuit: Circuit) -> Circuit:
        """A branch beyond a magnetic wall has counted toward stability. The wall itself stands for it."""
        count = len(self._line.gaps)
        kept = np.ones(len(circuit.branches), bool)
        for end in self._line.walls:
            kept[end % count : count * len(self._numbers) : count] = False
        return circuit._replace(
            branches=circuit.branches[kept], reluctances=circuit.reluctances[kept], axes=circuit.axes[kept]
        )


def _stabilized(circuit: Circuit, setting: Setting) -> Circuit:
    """Slows the branches and loads the faces, by as much as Cauchy's inequality asks at each node.

    A node with capacitance C, whose curl is the sum of a_j U_j, is within the time step if it is given permeances P_j
    of its own such that the sum of a_j**2 / P_j is at most 4 C / step**2. Each branch is shared equally between its
    nodes. What a node takes from a face is added to that face, which owes the grid all that it had.
    """
    count = len(circuit.homes)
    originals = np.append(circuit.originals, GROUND)
    ends, couplings = originals[circuit.branches], circuit.couplings
    coupled = originals[couplings.nodes]
    is_live = ends != GROUND
    allowed = np.append(circuit.capacitances @ setting.fast[Half.E] * 4 / setting.step**2, np.inf)
    claims = is_live * (circuit.reluctances @ (1 / setting.fast[Half.H]) * is_live.sum(axis=1))[:, None]

    def at_nodes(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(nodes.ravel() % (count + 1), values.ravel(), count + 1)

    sizes = abs(couplings.lengths)
    totals = at_nodes(coupled, sizes)
    shares = np.where(totals > 0, _BRANCHES_SHARE, 1)
    slowing = np.minimum(1, shares * allowed / np.maximum(at_nodes(ends, claims), np.finfo(float).tiny ** 0.5))
    factors = slowing[ends].min(axis=1, keepdims=True)
    left = allowed - at_nodes(ends, claims * factors)
    loads = sizes * totals[coupled] / left[coupled]
    return circuit._replace(reluctances=circuit.reluctances * factors, couplings=couplings._replace(loads=loads))


def circuit_of(run: Run, width: float, is_blind: bool, filling: int, setting: Setting) -> Circuit:
    return _Builder(run, width, is_blind, filling, setting).circuit()
