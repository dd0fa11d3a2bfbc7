"""Thin wires as a circuit that is linked to the grid, after Holland and Simpson's thin struts.

Each stretch of wire within a cell has a current I, at H's times, and each knot between stretches a voltage V, at E's:

    L dI/dt + Z I = (the grid's voltage along the stretch) + V(start) - V(end)        dV/dt = P (the current in)

L and P are the wire's own inductance and elastance less the grid's (`self_terms`), and follow the permeability and
permittivity around it. Z is its internal impedance. The current is spread over the cell's edges with the weights that
read its voltage, so energy and charge are both conserved.
`elements` keeps it within the time step, `terms` fits it among conductors, and `links` hands it to the engine.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.constants import C0, EPS0, MU0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.ade import prewarped
from parfdtd.discretize.media.network import Part, extra_tags, volumes
from parfdtd.discretize.media.wires.elements import Elements, elements_of
from parfdtd.discretize.media.wires.feeds import Carried, Feed, find_sites, gap_of, spread_of, with_image
from parfdtd.discretize.media.wires.impedance import internal_inductance
from parfdtd.discretize.media.wires.joints import Chain, Strand, chains_of
from parfdtd.discretize.media.wires.metal import Metal
from parfdtd.discretize.media.wires.placement import lattice_of, strands_of, with_images
from parfdtd.discretize.media.wires.selection import top_frequency
from parfdtd.discretize.media.wires.self_terms import REACH, SelfTerms
from parfdtd.discretize.media.wires.stretches import Lattice, Stretches, stretches_of
from parfdtd.discretize.media.wires.surroundings import mixtures_around
from parfdtd.engine.extras import Values
from parfdtd.geometry.solids import BACKGROUND, Scene
from parfdtd.model import Current, Material, Model, Port

# Of the distance that light goes in a step. It is just over the length of a cell's half diagonal in a plane, so that a
# wire at 45 degrees has one stretch in each cell that it passes, and not two.
_SHORTEST = 1.3
_AROUND = 0.25  # cells to each side, within which lie the materials that count as a wire's surroundings
_FORCED = 1e9  # of μ₀ a metre: the inductance of a stretch whose current is given, so that no field can change that


class Lumps(NamedTuple):
    """The unknowns of one kind. Each has a reactance that is a sum of amounts of materials."""

    numbers: np.ndarray  # among the stretches, or the knots
    values: Values  # with their cells wrapped
    amounts: np.ndarray  # (n, material): inductances over μ₀ or capacitances over ε₀, in metres


def _homes(lattice: Lattice, nodes: np.ndarray, half: Half) -> Values:
    cells = lattice.wrapped(np.floor(nodes).astype(np.int32))
    staggered = (nodes % 1 != 0) @ (1 << np.arange(3))
    _, which = np.unique(np.column_stack([cells, staggered]), axis=0, return_inverse=True)
    order = np.argsort(which.ravel(), kind="stable")
    serials = np.empty(len(order), int)
    serials[order] = np.arange(len(order)) - np.searchsorted(which.ravel()[order], which.ravel()[order])
    return Values(cells, extra_tags(Part.WIRES, half, staggered, serials))


def shares_within(lattice: Lattice, nodes: np.ndarray) -> np.ndarray:
    """Of what lies at (n, 3) places: none beyond a face or on an electric wall, and half on a magnetic one."""
    shares = np.ones(len(nodes))
    for along, line in zip(nodes.T, lattice.lines, strict=True):
        for outward, face in zip((-along, along - line.cells), line.faces, strict=True):
            if not line.periodic:
                shares *= np.where(outward == 0, (face == "pmc") / 2, outward < 0)
    return shares


@dataclass(frozen=True, eq=False)
class Wires:
    """A model's, the same on every rank. An unknown is stored as volts, or η₀ times amperes, over `unit`."""

    mesh: Mesh
    scene: Scene
    strands: list[Strand]  # what is left of the wires, and the bridges
    stretches: Stretches  # with images in walls, and what leads on into conductors
    is_real: np.ndarray  # by stretch
    elements: Elements
    metal: Metal
    feeds: dict[int, Feed]  # by source
    is_forced: np.ndarray  # by stretch: whether a source sets its current
    resistances: np.ndarray  # by stretch, in ohms: those of the feeds
    metals: tuple[Material, ...]  # see `internal_inductance`
    metal_lengths: np.ndarray  # (stretch, metal)
    tau: float  # see `elements`

    @property
    def unit(self) -> float:
        """In metres. It is also the height that a 2D model's wires are taken over."""
        return max(line.usual for line in self.mesh.lines)

    def volumes(self, values: Values) -> np.ndarray:
        return volumes(self.mesh, values) * self.unit ** (3 - self.mesh.dimensions)

    @cached_property
    def _surroundings(self) -> np.ndarray:
        """Each material's length along each half of each real stretch, as (stretch, half, material)."""
        own = self.stretches
        found = np.zeros((len(own.knots), 2, len(self.scene.materials)))
        for half, along in enumerate((0.25, 0.75)):
            places = own.points(own.arcs @ [1 - along, along])[self.is_real]
            found[self.is_real, half] = mixtures_around(
                self.scene, self.mesh, places, _AROUND * own.spacings[self.is_real]
            )
        return found * own.lengths[:, None, None] / 2

    def _lumps(self, half: Half, chosen: np.ndarray, nodes: np.ndarray, around: np.ndarray, sizes: np.ndarray) -> Lumps:
        lattice = self.stretches.lattice
        numbers = np.flatnonzero(shares_within(lattice, nodes) * chosen)
        amounts = around[numbers] * (sizes[numbers] / around[numbers].sum(axis=1))[:, None]
        return Lumps(numbers, _homes(lattice, nodes[numbers], half), amounts)

    @cached_property
    def currents(self) -> Lumps:
        around = self._surroundings.sum(axis=1)
        around[self.is_forced] = np.arange(around.shape[1]) == BACKGROUND
        return self._lumps(Half.H, self.is_real, self.stretches.middles, around, self.elements.inductances)

    @cached_property
    def voltages(self) -> Lumps:
        own, elastances = self.stretches, self.elements.elastances
        around = np.zeros((len(elastances), len(self.scene.materials)))
        np.add.at(around, own.knots, self._surroundings)
        is_linked = np.isin(np.arange(len(elastances)), own.knots[self.has_two_knots]) & (elastances > 0)
        return self._lumps(Half.E, is_linked, own.places, around, 1 / np.where(is_linked, elastances, np.inf))

    @cached_property
    def has_two_knots(self) -> np.ndarray:
        return self.is_real & (np.diff(self.stretches.knots)[:, 0] != 0)

    def current_values(self, numbers: np.ndarray) -> Values:
        """Of some real stretches."""
        return self.currents.values.take(np.searchsorted(self.currents.numbers, numbers))

    def permittivity_at(self, feed: Feed, frequencies: np.ndarray) -> np.ndarray:
        """The real part of that around a feed."""
        amounts = self.currents.amounts[np.searchsorted(self.currents.numbers, feed.gap.numbers)]
        shares = abs(feed.gap.shares) @ (amounts / amounts.sum(axis=1, keepdims=True))
        found = [
            share * own.complex_permittivity(frequencies)
            for share, own in zip(shares, self.scene.materials, strict=True)
            if own
        ]
        return np.asarray(np.sum(found, axis=0).real)

    def drive_weights(self, numbers: np.ndarray) -> np.ndarray:
        """What a volt in series with each of some stretches adds to its curl."""
        return self.unit / self.volumes(self.current_values(numbers))

    def warped_metals(self, clock: Clock, tuned: float) -> list[Material]:
        return [prewarped(metal, clock, tuned) for metal in self.metals]


def _led_on(chains: Sequence[Chain], lattice: Lattice) -> list[Chain]:
    """With a straight piece beyond each end that lies on a conductor, which stands for the wire's image in it."""
    found = list(chains)
    fresh = 1 + max(joint for chain in chains for joint in chain.joints)
    both_ways = [own for chain in chains for own in (chain, chain.reversed())]
    for chain in (own for own in both_ways if own.strand.grounded[1]):
        before, last = chain.strand.points[-2:]
        reach = (REACH + 1) * lattice.spacings(lattice.nodes(last[None])).max()
        points = np.array([last, last + (last - before) * reach / np.linalg.norm(last - before)])
        image = replace(chain.strand, points=points, grounded=(True, False), is_real=False)
        found.append(Chain(image, (chain.joints[1], fresh + len(found))))
    return found


def _metals(model: Model, stretches: Stretches) -> tuple[tuple[Material, ...], np.ndarray]:
    """The wires' distinct internal impedances, and each stretch's length of each."""
    top = top_frequency(model)
    materials = [model.material(strand.material) for strand in stretches.strands]
    found = [
        own and internal_inductance(own, s.radius, top) for own, s in zip(materials, stretches.strands, strict=True)
    ]
    metals = tuple(own for own in dict.fromkeys(found) if own)
    is_of = np.array([[own == metal for metal in metals] for own in found], bool).reshape(len(found), -1)
    return metals, is_of[stretches.chains] * stretches.lengths[:, None]


def build_wires(model: Model, mesh: Mesh, scene: Scene, step: float, carried: Carried) -> Wires | None:
    """For a model that has been through `with_wires`. None if it has none within the grid, and no ports."""
    strands: list[Strand] = strands_of(model, mesh)
    if not strands and not any(isinstance(source, Port) for source in model.sources):
        return None
    lattice, metal = lattice_of(mesh), Metal(scene, mesh)
    strands = [part for strand in strands for part in metal.exposed(strand)]
    sites = find_sites(model, strands, lattice, metal, carried)
    strands += [site.bridge for site in sites.values() if site.bridge]
    shortest, tau = _SHORTEST * C0 * step, (C0 * step / 2) ** 2
    chains = chains_of(with_images(strands, mesh), lattice.periods) if strands else []
    stretches = stretches_of(_led_on(chains, lattice), lattice, shortest) if chains else None
    if not stretches:
        return None
    is_real = np.array([strand.is_real for strand in stretches.strands])[stretches.chains]
    is_real &= shares_within(lattice, stretches.middles) > 0

    gaps = {}
    resistances = np.zeros(len(is_real))
    is_forced = np.zeros(len(is_real), bool)
    for number, site in sites.items():
        source = model.sources[number]
        if gap := gap_of(site, stretches, is_real, isinstance(source, Current)):
            gaps[number] = gap
            if isinstance(source, Port):
                resistances[gap.numbers] += source.resistance * abs(gap.shares)
            else:
                is_forced[gap.numbers] = True
    # A port's inductance and loads then make a line that is matched to it, and only half a step long.
    least = np.where(is_forced, _FORCED * stretches.lengths, resistances * step / (2 * MU0))
    present = shares_within(lattice, stretches.places)[stretches.knots]
    folded = (is_real * shares_within(lattice, stretches.middles))[:, None] / np.where(present > 0, present, np.inf)
    self_terms = SelfTerms(stretches)
    elements = elements_of(self_terms, least, folded, shortest, tau)
    feeds = {}
    for number, gap in gaps.items():
        whole = with_image(gap, stretches, is_real)
        capacitance = EPS0 * self_terms.gap_excess(whole, elements.radii, elements.loads) * whole.width / gap.width
        inductance = MU0 * elements.surplus[gap.numbers].sum()
        feeds[number] = Feed(gap, sites[number].gap or sites[number].cell, inductance, capacitance, spread_of(whole))
    # With this resistance, the trapezoidal rule keeps nothing of the last step's current.
    resistances[is_forced] = 2 * MU0 * elements.inductances[is_forced] / step
    metals, metal_lengths = _metals(model, stretches)
    metal_lengths[is_forced] = 0
    return Wires(
        mesh=mesh,
        scene=scene,
        strands=strands,
        stretches=stretches,
        is_real=is_real,
        elements=elements,
        metal=metal,
        feeds=feeds,
        is_forced=is_forced,
        resistances=resistances,
        metals=metals,
        metal_lengths=metal_lengths,
        tau=tau,
    )
