"""Thin wires on the grid: their network, and what they change in the values around them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.constants import MU0
from parfdtd.discretize.grid.clock import Clock
from parfdtd.discretize.media.ade import Response, response
from parfdtd.discretize.media.network import Network
from parfdtd.discretize.media.subpixel import side_by_side
from parfdtd.discretize.media.wires.circuit import Wires, shares_within
from parfdtd.discretize.media.wires.terms import Terms
from parfdtd.engine.extras import Extras, Values, field_tag, is_extra
from parfdtd.engine.links import UNSTRETCHED
from parfdtd.engine.piecewise import Piecewise
from parfdtd.model import Material

_YEE_CELLS = 1  # from the middle of a stretch: far enough for every face around its edges
_VACUUM = Response(1.0, 1.0)
_RESISTOR = Response(0.0, 0.5, 1.0)  # of μ₀ / dt ohms


def _names(values: Values) -> np.ndarray:
    return np.column_stack([values.cells, values.tags])


class WireLinks:
    """The same on every rank."""

    def __init__(self, wires: Wires, terms: Terms) -> None:
        self._wires = wires
        self._terms = terms
        self._mesh = wires.mesh
        self._stretches = wires.stretches
        self._lumps = wires.voltages, wires.currents  # by `Half`

    @cached_property
    def _loads(self) -> tuple[Values, np.ndarray]:
        """The values of E that are loaded (see `elements`), and what their gains are multiplied by."""
        wires, lattice = self._wires, self._stretches.lattice
        numbers, values, weights, gains = self._terms
        values = Values(lattice.wrapped(values.cells), values.tags)
        sizes = abs(weights) * np.sqrt(gains / wires.volumes(values))
        loads = wires.tau * sizes * (np.bincount(numbers, sizes)[numbers] / wires.elements.allowances[numbers])
        shares = shares_within(lattice, values.cells + (values.tags[:, None] >> np.arange(3) & 1) / 2)
        loads *= shares_within(lattice, self._stretches.middles)[numbers] / np.where(shares > 0, shares, np.inf)
        names, which = np.unique(_names(values), axis=0, return_inverse=True)
        return Values(names[:, :3], names[:, 3]), 1 / (1 + np.bincount(which.ravel(), loads))

    def factors(self, field: Component, indices: Sequence[np.ndarray], order: Sequence[int]) -> Piecewise | float:
        """What multiplies a field's gains at all combinations of indices, with the axes in `order`."""
        values, factors = self._loads
        chosen = np.flatnonzero(values.tags == field_tag(field))
        indices = [*indices, np.zeros(1, int)][:3]
        places = np.zeros((len(chosen), 0), int)
        for axis in order if len(chosen) else ():
            rows, columns = np.nonzero(values.cells[chosen, axis, None] == indices[axis])
            chosen, places = chosen[rows], np.column_stack([places[rows], columns])
        if not len(chosen):
            return 1.0
        shape = [len(indices[axis]) for axis in order]
        cells = np.ravel_multi_index(tuple(places.T), shape)
        result, spans = Piecewise.of(1.0, shape).isolating(np.sort(cells))
        result.values[spans] = factors[chosen[np.argsort(cells)]]
        return result

    def loaded(self, network: Network) -> Network:
        """Another part's, with the same done to its extras."""
        values, factors = self._loads
        chosen = np.flatnonzero(is_extra(values.tags))
        if not len(chosen):
            return network
        _, which = np.unique(
            _names(Values.joined([values.take(chosen), network.extras.values])), axis=0, return_inverse=True
        )
        by_name = np.ones(which.max() + 1)
        by_name[which[: len(chosen)]] = factors[chosen]
        return network._replace(
            extras=network.extras._replace(gains=network.extras.gains * by_name[which[len(chosen) :]])
        )

    def near(self, field: Component, indices: Sequence[np.ndarray]) -> np.ndarray:
        """Whether each of a field's values, at all combinations of indices, must keep to Yee's scheme. As (x, y, z).

        A wire's current conserves charge only with Yee's differences, and its self terms are those of Yee's grid.
        """
        within = self._near_along([along + field.is_staggered(axis) / 2 for axis, along in enumerate(indices)])
        found = np.zeros([*map(len, indices), 1][:3], bool)
        for masks in zip(*within, strict=True):
            found[np.ix_(*masks)] = True
        return found

    def passes(self, indices: Sequence[np.ndarray]) -> bool:
        """Whether any value may be `near`, at some indices."""
        return bool(len(self._near_along([np.concatenate([along, along + 0.5]) for along in indices])[0]))

    def _near_along(self, nodes: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each axis, whether each place is near, as (stretch, place), for the stretches that are near any."""
        masks = []
        real = self._stretches.middles[self._wires.is_real]
        for middles, line, along in zip(real.T, self._mesh.lines, nodes, strict=False):
            period = line.cells * (1 if line.periodic else 2)
            gaps = [along - middles[:, None], *([] if line.periodic else [along + middles[:, None]])]
            masks.append((abs((np.array(gaps) + period / 2) % period - period / 2) <= _YEE_CELLS).any(axis=0))
        is_near = np.all([mask.any(axis=1) for mask in masks], axis=0)
        return [mask[is_near] for mask in masks]

    def _extras(self, half: Half, materials: Sequence[Material | None], clock: Clock, tuned: float) -> Extras:
        wires, lumps = self._wires, self._lumps[half]
        amounts = [lumps.amounts]
        parts = [response(material, half is Half.H, clock.step) for material in materials[: lumps.amounts.shape[1]]]
        if half is Half.H:
            lengths = wires.metal_lengths[lumps.numbers]
            amounts += [lengths, -lengths.sum(axis=1), wires.resistances[lumps.numbers] * clock.step / MU0]
            parts += [response(metal, False, clock.step) for metal in wires.warped_metals(clock, tuned)]
            parts += [_VACUUM, _RESISTOR]
        instants, law, laws = side_by_side(np.column_stack(amounts), parts)
        return Extras(lumps.values, wires.volumes(lumps.values) / (instants * wires.unit**2), law, laws)

    def _links(self) -> tuple[np.ndarray, Values, np.ndarray, np.ndarray]:
        """Each one's stretch, its value of E's kind with the cell unwrapped, its weight, and its axis in a CPML."""
        wires, own, terms, voltages = self._wires, self._stretches, self._terms, self._lumps[Half.E]
        numbers, ends = np.nonzero(wires.has_two_knots[:, None] & np.isin(own.knots, voltages.numbers))
        tags = voltages.values.tags[np.searchsorted(voltages.numbers, own.knots[numbers, ends])]
        knots = Values(np.floor(own.ends[numbers, ends]).astype(np.int32), tags)
        moves = own.ends[numbers, 1] != own.ends[numbers, 0]
        axes = np.where(moves.sum(axis=1) == 1, moves.argmax(axis=1), UNSTRETCHED)
        return (
            np.concatenate([terms.stretches, numbers]),
            Values.joined([terms.values, knots]),
            wires.unit * np.concatenate([-terms.weights, wires.unit * (2 * ends - 1)]),
            np.concatenate([np.full(len(terms.stretches), UNSTRETCHED), axes]),
        )

    def network(self, materials: Sequence[Material | None], clock: Clock, tuned: float) -> Network:
        """For any block. The `materials` are the scene's, as the ADE is given them."""
        numbers, electric, weights, axes = self._links()
        magnetic = self._wires.current_values(numbers)
        offsets = electric.cells - np.floor(self._stretches.middles[numbers]).astype(np.int32)
        offsets[:, self._mesh.dimensions :] = 0

        # A link across a periodic face is given again from the other side.
        homes, links = magnetic.cells, np.arange(len(numbers))
        for axis, line in enumerate(self._mesh.lines):
            across = np.flatnonzero(line.periodic & (homes[:, axis] + offsets[links, axis] == line.cells))
            homes = np.vstack([homes, homes[across] - line.cells * (np.arange(3) == axis)])
            links = np.append(links, links[across])
        return Network(
            Extras.joined([self._extras(half, materials, clock, tuned) for half in Half]),
            Values(homes + offsets[links], electric.tags[links]),
            Values(homes, magnetic.tags[links]),
            weights[links] / self._wires.unit ** (3 - self._mesh.dimensions),
            axes[links],
        )
