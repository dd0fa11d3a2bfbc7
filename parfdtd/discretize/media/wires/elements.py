"""Each stretch's inductance and each knot's elastance, made stable at the grid's own time step.

With τ = (c dt / 2)², a stretch of inductance L is driven by a sum of voltages w v. It stays within the time step if
each of those has a capacitance c that is set aside for this stretch alone, and τ sum(w² / c) <= L. A knot shares its
own among its stretches. The grid's edges have none to spare, so they are *loaded* with more. That changes the charge
that the grid holds around the wire, which `self_terms` allows for. Along the wire there is almost no field to load.
So the bound holds whatever else is in the cells, and however many wires share them.

A stretch with too little inductance borrows from the next, which changes nothing, for they carry the same current. If
all are short of it, as when a fat wire follows a grid line, the wire is taken as thinner. That adds inductance and
elastance alike, so its waves keep their speed. Only what is still lacking then is simply added.
"""

from typing import NamedTuple

import numpy as np

from parfdtd.discretize.media.wires.self_terms import SelfTerms
from parfdtd.discretize.media.wires.stretches import Stretches

# Of μ₀ a metre. It thins a wire of 0.2 cell on a grid line by a tenth, and keeps the loads there to a few times vacuum.
_LEAST_INDUCTANCE = 0.015
_LEAST_ALLOWANCE = 0.3  # of an inductance, where the cells are cubes: half of what a straight wire's knots leave
_TIP_ALLOWANCE = 0.1  # cells. A free end carries so little current that this costs nothing
_ROUNDS = 4  # of borrowing
_PASSES = 2  # since the loads and the elastances depend on each other
_SPARE = 1.05  # for what the elastances may rise by in a pass
_MARGIN = 1.001  # against rounding in single precision


class Elements(NamedTuple):
    """In the units of `self_terms`. All but the elastances are by stretch."""

    inductances: np.ndarray
    allowances: np.ndarray  # the part of each that bounds τ sum(w² / c) over the edges
    elastances: np.ndarray  # by knot. It is 0 for one that needs no unknown
    radii: np.ndarray  # once thinned
    loads: np.ndarray  # (stretch, edge), as they would be with no conductor near
    surplus: np.ndarray  # the inductance that it has only because it was asked to
    slowing: np.ndarray  # and that which it has only for stability


def _edge_loads(stretches: Stretches, allowances: np.ndarray, tau: float) -> np.ndarray:
    """The least that will do, as shares of the edges' own capacitances."""
    weights, roots = abs(stretches.weights), np.sqrt(stretches.capacitances)
    return tau * weights * roots * ((weights / roots).sum(axis=1) / allowances)[:, None]


def _borrowed(balances: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """With the same sum, but with debts paid by the neighbours in some (2, n) pairs, as far as those can."""
    debtors, lenders = np.hstack([pairs, pairs[::-1]])
    counts = np.maximum(1, np.bincount(debtors, minlength=len(balances)))
    for _ in range(_ROUNDS):
        asked = (np.maximum(-balances, 0) / counts)[debtors]
        given = np.minimum(asked, (np.maximum(balances, 0) / counts)[lenders])
        balances = balances + np.bincount(debtors, given, len(balances)) - np.bincount(lenders, given, len(balances))
    return balances


class _Circuit:
    """How the stretches and the knots hang together."""

    def __init__(self, stretches: Stretches, tau: float) -> None:
        self._tau = tau
        self._knots = knots = stretches.knots
        self._lengths = stretches.lengths
        self._free = ~stretches.grounded
        self._linked = (knots[:, :1] != knots[:, 1:]) * np.ones(2)  # one that ends where it began feels neither end
        arms = np.bincount(knots.ravel())
        self.is_tip = (arms == 1) & self._free
        self.at_tip = self.is_tip[knots].any(axis=1)
        order = np.argsort(knots.ravel(), kind="stable")
        self._in_a_row = (order[((arms == 2) & self._free)[knots.ravel()[order]]] // 2).reshape(-1, 2).T
        self._along = knots[self._free[knots].all(axis=1)].T

    def at_knots(self, values: np.ndarray) -> np.ndarray:
        """Half of each stretch's goes to each end."""
        return np.bincount(self._knots.ravel(), np.repeat(values, 2)) / 2

    def density(self, values: np.ndarray) -> np.ndarray:
        """A metre's worth, over each stretch and half of its neighbours."""
        sums, lengths = (self.at_knots(own)[self._knots].sum(axis=1) for own in (values, self._lengths))
        return sums / lengths

    def demand(self, inductances: np.ndarray, elastances: np.ndarray, counts: np.ndarray | float = 1.0) -> np.ndarray:
        """τ sum(1 / c) over each stretch's knots, which give more to the stretches that have less inductance."""
        ease = np.bincount(self._knots.ravel(), (counts * self._linked / inductances[:, None]).ravel())
        return _MARGIN * self._tau * inductances * (self._linked * (elastances * ease)[self._knots]).sum(axis=1)

    def shared(self, inductances: np.ndarray, needs: np.ndarray, apart: np.ndarray) -> np.ndarray:
        """So that each has what it needs, if it can. Those that are `apart` neither lend nor borrow."""
        pairs = self._in_a_row[:, ~apart[self._in_a_row].any(axis=0)]
        balances = inductances - needs
        return inductances + (_borrowed(balances, pairs) - balances)

    def positive(self, elastances: np.ndarray, held: np.ndarray) -> np.ndarray:
        """With the same energy, as far as may be. `held` are the lengths whose charges the knots hold."""
        return np.maximum(_borrowed(elastances * held**2, self._along), 0) / held**2 * self._free


def _thinning(stretches: Stretches, circuit: _Circuit, inductances: np.ndarray) -> np.ndarray:
    """In μ₀ a metre, and the same all along a chain: one that was thinned in places would resonate further off."""
    # No wire has less than one along a grid line, but at a junction or a sharp bend, where thinning is no remedy.
    of_a_line = np.exp(-np.euler_gamma) / 4 * np.linalg.norm(np.sort(stretches.spacings)[:, :2], axis=1)
    lacking = _LEAST_INDUCTANCE - np.maximum(
        circuit.density(inductances), np.log(of_a_line / stretches.radii) / (2 * np.pi)
    )
    most = np.zeros(len(stretches.strands))
    np.maximum.at(most, stretches.chains, np.where(circuit.at_tip, 0, lacking))
    return most[stretches.chains]


def elements_of(terms: SelfTerms, least: np.ndarray, folded: np.ndarray, shortest: float, tau: float) -> Elements:
    """`least` is an inductance that each stretch must have, and `shortest` the length that one should have.

    `folded` is how often each stretch counts at each of its knots within the walls, where images stand for the rest.
    """
    stretches = terms.stretches
    lengths = stretches.lengths
    circuit = _Circuit(stretches, tau)
    inductances = terms.inductances()
    thinning = _thinning(stretches, circuit, inductances)
    radii = stretches.radii * np.exp(-2 * np.pi * thinning)
    inductances += thinning * lengths
    usual = np.maximum(circuit.density(inductances), _LEAST_INDUCTANCE) * np.maximum(lengths, shortest)
    wanted = circuit.shared(inductances, usual / 2, circuit.at_tip)
    inductances = np.maximum(wanted, usual / 2)
    slowing = inductances - wanted
    surplus = np.maximum(least - inductances, 0)
    apart = circuit.at_tip | (surplus > 0)

    # Along the short side of a flat cell, the knots leave little for the edges. But then those need little.
    long_sides = np.sort(stretches.spacings)[:, 1:]
    floors = _LEAST_ALLOWANCE * usual * np.minimum(1, 6 * tau * (long_sides**-2.0).sum(axis=1))
    floors = np.maximum(floors, circuit.at_tip * _TIP_ALLOWANCE * long_sides[:, 1])

    def settled(inductances: np.ndarray, allowances: np.ndarray, elastances: np.ndarray) -> np.ndarray:
        for _ in range(_ROUNDS):
            needs = allowances + circuit.demand(inductances, elastances)
            inductances = np.where(
                circuit.at_tip, np.maximum(inductances, needs), circuit.shared(inductances, needs, apart)
            )
        return inductances

    # The first guess is the elastance that would carry waves at the speed of light.
    held = np.maximum(circuit.at_knots(lengths), shortest / 2)
    elastances = circuit.positive(circuit.at_knots(inductances) / held**2, held)
    unsettled = inductances + surplus
    for _ in range(_PASSES):
        inductances = settled(unsettled, floors, _SPARE * elastances)
        allowances = np.maximum(inductances - circuit.demand(inductances, _SPARE * elastances), floors)
        loads = _edge_loads(stretches, allowances, tau)
        elastances, held = np.transpose([terms.elastance(knot, radii, loads) for knot in range(len(held))])
        # A knot between two short stretches is given the capacitance of a longer piece.
        elastances = circuit.positive(
            elastances * np.where(circuit.is_tip, 1, np.minimum(1, 2 * held / shortest)), held
        )

    stable = inductances = settled(inductances, allowances, elastances)
    for _ in range(_ROUNDS):
        demand = np.maximum(*(circuit.demand(stable, elastances, counts) for counts in (1.0, folded)))
        stable = np.maximum(inductances, allowances + demand)
    slowing = np.where(apart, 0, slowing + stable - inductances)
    return Elements(stable, allowances, elastances, radii, loads, surplus, slowing)
