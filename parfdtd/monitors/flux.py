"""The power through a plane, or out of a box.

From one cut of the grid to the next (see `flux_sides`), the flux falls by the loss in one plane of cells. So a side
takes the flux at a cut below it, and of each of the next three falls the part that it has passed.
"""

from collections.abc import Iterable

import numpy as np

from parfdtd.components import Half, handedness
from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.engine.extras import Values
from parfdtd.engine.ports import Tap, unpack_box
from parfdtd.geometry.solids import LOWER, UPPER
from parfdtd.model import Flux
from parfdtd.model.incidence import guide_axis
from parfdtd.monitors.dft import SpectralRecorder
from parfdtd.monitors.exchange import BoxExchange
from parfdtd.monitors.flux_links import crossing_links
from parfdtd.monitors.flux_orders import Orders
from parfdtd.monitors.flux_sides import CUTS, FluxSide, FluxTerm, closure_terms, field_pairs, plain_terms
from parfdtd.monitors.points import value_sampler
from parfdtd.monitors.recorder import POWER_UNITS, Memory, held_by, own_block, tap_within
from parfdtd.monitors.regions import bounds_of
from parfdtd.monitors.tensor_parts import TensorParts
from parfdtd.parallel.partition import Block
from parfdtd.parallel.sums import reproducible_sum
from parfdtd.parallel.world import World
from parfdtd.storage.data import Array, Group
from parfdtd.storage.writer import ResultFile

_SLIVER = 1e-6  # of a cell
_LEAST_LOSS = 1e-30  # so that lossless cells are passed in proportion to their length
_WORKING_BYTES = 64  # for each value, in finishing


def _volumes(raster: Raster, ends: list[np.ndarray], normal: int, materials: int) -> np.ndarray:
    """Each material's share of each of the raster's two layers of cells along the normal, as (layer, material)."""
    sizes = [np.ones(count) for count in raster.shape]
    for axis, (lower, upper) in enumerate(ends):
        if axis != normal and (upper > lower).all():
            sizes[axis] = (upper - lower) / (upper - lower).sum()
    x, y, z = np.ix_(*sizes)
    areas = (x * y * z).ravel()
    layers = np.indices(raster.shape, sparse=True)[normal]
    firsts = np.broadcast_to(materials * layers, raster.shape).ravel()
    mixed, fractions, _ = raster.mixtures()
    shares = np.zeros(2 * materials)
    np.add.at(shares, firsts[raster.cut, None] + mixed, fractions * areas[raster.cut, None])
    areas[raster.cut] = 0
    shares += np.bincount(firsts + raster.filling[raster.solid].ravel(), areas, len(shares))
    return shares.reshape(2, materials)


def _fluxes(terms: Iterable[FluxTerm], electric: np.ndarray, magnetic: np.ndarray, passed: np.ndarray) -> np.ndarray:
    """At a side, as (frequency, cell), from (plane, frequency, cell) phasors and the (fall, frequency) passed."""
    fluxes = np.zeros((len(CUTS), *electric.shape[1:]))
    for of_e, of_h, cells, weights in terms:
        e = electric[of_e][:, cells]
        h = magnetic[of_h][:, cells]
        fluxes[..., cells] += weights[:, None] * ((e.real * h.real + e.imag * h.imag) / 2)
    return np.asarray(sum(np.diff(fluxes, axis=0) * passed[..., None], fluxes[0]))


class FluxRecorder(SpectralRecorder):
    def __init__(self, plan: Plan, monitor: Flux, place: str) -> None:
        super().__init__(plan, monitor.frequencies, place)
        self._name = monitor.name
        [whole] = [own for own in plan.model.whole.monitors if own.name == monitor.name]
        self._highest = max(getattr(whole, "frequencies", monitor.frequencies))  # of all of an oblique wave's runs
        self._bounds = bounds_of(plan, monitor)
        flat = np.flatnonzero(np.equal(monitor.min, monitor.max)).tolist()
        self._normal: int | None = flat[0] if flat else None  # of a plane
        if self._normal is None:
            sides = [self._side(axis, outward) for axis in range(plan.mesh.dimensions) for outward in (-1, 1)]
        else:
            sides = [self._side(self._normal, 1)]
        self._sides = sides
        self._pairs = [pair for side in sides for pair in field_pairs(plan, self._bounds, side)]
        self._planes = [planes for pair in self._pairs for planes in (pair.electric, pair.magnetic)]  # by tap

    def _side(self, normal: int, outward: int) -> FluxSide:
        position = self._bounds[normal, int(outward > 0)]
        node = self.plan.mesh.lines[normal].index_below(np.array([position]), True).item() + 1
        return FluxSide(normal, position, outward, node)

    def memory(self, block: Block) -> float:
        values = sum(np.prod([len(along) for along in held_by(block, planes.indices)]) for planes in self._planes)
        return float(values * (self.bytes_a_value + _WORKING_BYTES))

    def connect(self, world: World) -> list[Tap]:
        plan = self.plan
        self._world = world
        self._exchanges = []
        taps = []
        for planes in self._planes:
            self._exchanges.append(BoxExchange(plan.partition(world.size), world, planes.indices, planes.needs))
            taps.append(tap_within(plan, own_block(plan, world), planes.field, self._exchanges[-1].held))
        is_coupled = any(len(own.solids) for own in plan.media.contrasts)
        self._parts = [TensorParts(plan, world, own.field, own.indices) for own in self._planes if is_coupled]
        taps += [parts.tap for parts in self._parts]
        self._links = {side: crossing_links(plan, self._bounds, side) for side in self._sides}
        ends = [Values.joined([own.ends[half] for own in self._links.values()]) for half in Half]
        # Of the links' E and H, by their taps.
        self._samplers = {
            len(taps) + half: value_sampler(plan, world, half, ends[half]) for half in Half if len(ends[half].tags)
        }
        self._lost: list[int] = []
        return self.start(taps + [sampler.tap for sampler in self._samplers.values()], plan.dtype)

    def save(self) -> Memory:
        memory = super().save()
        return Memory({**memory.shared, "links": bool(self._samplers)}, memory.root)

    def restore(self, memory: Memory) -> None:
        """An older checkpoint has no sums for the links of cut cells, which are then left out."""
        super().restore(memory)
        if not memory.shared.get("links"):
            self._lost, self._samplers = list(self._samplers), {}

    def tapped(self) -> list[tuple[int, np.ndarray]]:
        return [(tap, values) for tap, values in super().tapped() if tap not in self._lost]

    def _own_phasors(self, tap: int, numbers: range) -> np.ndarray:
        """In the cells that this rank sums, as (plane, frequency, cell). Every rank must call."""
        planes = self._planes[tap]
        exchange = self._exchanges[tap]
        phasors = np.array([self.phasors(tap, number) for number in numbers])
        held = unpack_box(self.plan.axis_order, phasors, exchange.held)
        if self._parts:
            self._parts[tap].add(held, np.array([self.phasors(len(self._planes) + tap, number) for number in numbers]))
        values = np.moveaxis(exchange(held), 1 + planes.normal, 0)
        if not values.size:
            return np.zeros((len(planes.places), len(numbers), 0), complex)
        return values.reshape(len(values), len(numbers), -1)[planes.places] * planes.signs[:, None, None]

    def _own_areas(self, number: int) -> np.ndarray:
        """Of a pair's cells that this rank sums. They are signed, so that E times H is power outward."""
        side, electric, _, lengths = self._pairs[number]
        needed = self._exchanges[2 * number].needed
        places = [np.searchsorted(whole, own) for whole, own in zip(electric.indices, needed, strict=True)]
        if not len(places.pop(side.normal)):
            return np.zeros(0)
        areas = np.outer(*(along[own] for along, own in zip(lengths, places, strict=True))).ravel()
        return areas * side.outward * handedness(side.normal, electric.field.axis)

    def _materials_across(self, normal: int, marks: np.ndarray) -> np.ndarray:
        """Each material's share of the monitor's cross-section between three marks along an axis, as (2, material)."""
        plan = self.plan
        ends = [span[:, None] for span in self._bounds]
        ends[normal] = np.array([marks[:2], marks[1:]])
        raster = Raster(plan.scene, ends)
        if len(raster.cut):  # a few rays would not do for a whole plane
            for axis, (line, (lower, upper)) in enumerate(zip(plan.mesh.lines, self._bounds, strict=True)):
                if axis != normal:
                    edges = np.array([lower, *line.nodes[(line.nodes > lower) & (line.nodes < upper)], upper])
                    ends[axis] = np.array([edges[:-1], edges[1:]])
            raster = Raster(plan.scene, ends)
        return _volumes(raster, ends, normal, len(plan.thin.scene.materials))

    def _passed(self, side: FluxSide, index: int, half: Half) -> np.ndarray:
        """For each frequency, the part of the loss in one plane of cells of E or H that lies below the side."""
        lower, upper = self.plan.mesh.lines[side.normal].cell(np.array([index]), half == Half.H)[:, 0]
        marks = np.array([lower, np.clip(side.position, lower, upper), upper])
        lengths = np.diff(marks)
        if lengths.min() < _SLIVER * lengths.max():
            return np.full(len(self.frequencies), np.round(lengths[0] / lengths.sum()))
        shares = self._materials_across(side.normal, marks)
        passed = np.empty(len(self.frequencies))
        for number in range(len(passed)):
            below, above = (shares * (_LEAST_LOSS - self.responses(number, half).imag)).sum(axis=1) * lengths
            passed[number] = below / (below + above)
        return passed

    def _falls_passed(self, side: FluxSide) -> np.ndarray:
        """As (fall from one cut to the next, frequency)."""
        planes = [(side.node - 1, Half.H), (side.node, Half.E), (side.node, Half.H)]
        return np.array([self._passed(side, index, half) for index, half in planes])

    def _power(self, number: int, passed: np.ndarray) -> np.ndarray:
        """That a pair carries, on rank 0. Every rank must call."""
        pair = self._pairs[number]
        areas = self._own_areas(number)
        terms = [*plain_terms(self.plan.mesh.reach)]
        terms += closure_terms(self.plan, pair, self._exchanges[2 * number + 1].needed)
        power = np.zeros(len(self.frequencies))
        for numbers in self.batches(len(pair.electric.places) * len(pair.lengths[0]) * len(pair.lengths[1])):
            electric = self._own_phasors(2 * number, numbers)
            magnetic = self._own_phasors(2 * number + 1, numbers)
            fluxes = _fluxes(terms, electric, magnetic, passed[:, numbers])
            if (total := reproducible_sum(self._world, areas * fluxes)) is not None:
                power[numbers] = total
        return power

    def _orders(self, side: FluxSide) -> Orders | None:
        """Those of a plane that spans the periods within one material, if any but order 0 can travel."""
        plan = self.plan
        spans = zip(plan.mesh.lines, self._bounds, strict=True)
        whole = [(span == line.inner[[0, -1]]).all() for line, span in spans if line.periodic]
        if not whole or not all(whole):
            return None
        marks = plan.mesh.lines[side.normal].position(side.node + np.arange(-1, 2))
        shares = self._materials_across(side.normal, marks).mean(axis=0)
        material = plan.thin.scene.materials[shares.argmax()]
        if shares.max() < 1 - _SLIVER or not material:
            return None
        orders = Orders(plan, side.normal, float(material.complex_index(self._highest).real), self._highest)
        return orders if orders.count > 1 else None

    def _power_by_order(self, orders: Orders, number: int, passed: np.ndarray) -> np.ndarray:
        """That a pair carries, as (frequency, each periodic axis), on rank 0. Every rank must call."""
        pair = self._pairs[number]
        summed = self._exchanges[2 * number].needed
        power = np.zeros((len(self.frequencies), *map(len, orders.numbers.values())))
        for numbers in self.batches(len(pair.electric.places) * len(pair.lengths[0]) * len(pair.lengths[1])):
            shares = [orders.share(pair, summed, self._own_phasors(2 * number + half, numbers)) for half in Half]
            electric, magnetic = map(self._world.sum, shares)
            if electric is not None and magnetic is not None:
                of_e, of_h = (own.reshape(*own.shape[:2], -1) for own in (electric, magnetic))
                fluxes = _fluxes(plain_terms(self.plan.mesh.reach), of_e, of_h, passed[:, numbers])
                power[numbers] = orders.along_periods(fluxes.reshape(electric.shape[1:]))
        return power * handedness(pair.side.normal, pair.electric.field.axis)

    def _power_of_links(self, passed: dict[FluxSide, np.ndarray]) -> np.ndarray:
        """On rank 0. Every rank must call."""
        power = np.zeros(len(self.frequencies))
        if not self._samplers:
            return power
        electric, magnetic = (
            sampler.gather(np.array([self.phasors(tap, number) for number in range(len(power))]))
            for tap, sampler in self._samplers.items()
        )
        if electric is None or magnetic is None:
            return power
        if self.plan.bloch:
            electric = electric * np.exp(-1j * np.concatenate([own.lags for own in self._links.values()]))
        products = (electric.real * magnetic.real + electric.imag * magnetic.imag) / 2
        ends = np.cumsum([own.weights.shape[1] for own in self._links.values()])
        for (side, links), own in zip(self._links.items(), np.split(products, ends[:-1], axis=1), strict=True):
            if own.size:
                fluxes = (links.weights[:, None] * own).sum(axis=2)
                power += fluxes[0] + (np.diff(fluxes, axis=0) * passed[side]).sum(axis=0)
        return power

    def _ratios(self, power: np.ndarray, units: str, passed: dict[FluxSide, np.ndarray]) -> dict[str, Array]:
        """Those of a plane that a lone plane wave crosses between walls. Every rank must call."""
        plan = self.plan
        axis = self._normal
        incident = self.incident_power(self._bounds)
        if incident is None or axis is None or axis != guide_axis(plan.model.boundary, plan.mesh.dimensions):
            return {}
        sense = np.sign(plan.waves[0].parts[0].direction[axis])
        arrays = {"incident_power": Array(incident, ("frequency",), units)}
        is_lit = plan.waves[0].zone.holds(plan.mesh, self._bounds.mean(axis=1), 0)
        fronts = plan.scene.solids[plan.scene.scatters, (LOWER if sense > 0 else UPPER) + axis]
        fronts = np.append(fronts, plan.zones.scatterers[:, axis])  # with those of thin wires
        if len(fronts) and sense * self._bounds[axis, 0] < min(sense * fronts):
            name, specular, sense = "reflectance", float(is_lit), -sense
        elif is_lit:
            name, specular = "transmittance", 0.0
        else:
            return arrays
        factors = sense / incident
        arrays[name] = Array(specular + factors * power, ("frequency",), "1")
        [side] = self._sides
        if self._pairs and (orders := self._orders(side)):
            powers = np.sum([self._power_by_order(orders, n, passed[side]) for n in range(len(self._pairs))], axis=0)
            arrays |= orders.arrays(name, arrays[name].values, (powers.T * factors).T, specular)
        return arrays

    def finish(self, last_step: int, file: ResultFile) -> dict[str, Group]:
        sides = dict.fromkeys(pair.side for pair in self._pairs)
        passed = self._world.on_root(lambda: {side: self._falls_passed(side) for side in sides})
        powers = [self._power(number, passed[pair.side]) for number, pair in enumerate(self._pairs)]
        power = np.sum(powers, axis=0) if powers else np.zeros(len(self.frequencies))
        power = power + self._power_of_links(passed)
        units = POWER_UNITS[self.plan.mesh.dimensions]
        arrays = {"frequency": self.frequency_axis(), "power": Array(power, ("frequency",), units)}
        return {self._name: Group(arrays | self._ratios(power, units, passed), {"type": "flux"})}
