"""A sheet's impedance, in partial fractions, and the law by which the jump across it relaxes.

Here s = jω/c, and impedances are relative to vacuum's. Layers add a susceptibility X(s) = sum (ε - ε_host) d along a
sheet, in metres, so its impedance is Z = 1 / (s X). A magnetic sheet is the dual. The jump in a face has the relative
permeability, or permittivity,

    mass + extent (Z / s + borrowed Z²) + rim / s²

The term in Z² takes out of the sheet what the cells' means carry; see `Loan`. With conduction and Debye poles Z is a
sum of terms r / (s + γ), whose phase lies between -90° and 0. So s times a product of two such is passive.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from parfdtd.components import Half
from parfdtd.constants import C0, EPS0
from parfdtd.model import Debye, Drude, Lorentz, Material

_PER_HERTZ = 2 * math.pi / C0
# A pole that is quicker, in radians per half step, would ring at the highest frequency. It is slowed to this.
_QUICKEST = 100.0
# The least mass, relative to all that a change within one step meets, that single precision keeps.
_LEAST_MASS = 1e-4
_MOST_TAKEN = 0.75  # of a sheet's susceptibility at the highest frequencies
SLAB_SHARE = 12  # the mean square of what rises linearly through a slab, from -1/2 to 1/2, is one over this
_LOSS, _HEAD = 3, 6  # in a law with one branch: the place of its loss, and of its first section
_POLISHING = 3  # steps of Newton's method

Term = tuple[Polynomial, Polynomial]  # a numerator and a denominator in s


def instant_constant(material: Material, half: Half) -> float:
    """Its ε or μ at the highest frequencies."""
    plain = material.fit.material
    return plain.permeability if half is Half.H else plain.permittivity


def constant(material: Material, half: Half, wavenumber: float) -> complex:
    frequency = wavenumber / _PER_HERTZ
    return complex((material.complex_permeability if half is Half.H else material.complex_permittivity)(frequency))


def relaxes(material: Material, half: Half) -> bool:
    return bool(material.poles(half is Half.H) or (half is Half.E and material.fit.material.conductivity))


def resonates(material: Material, half: Half) -> bool:
    return not all(isinstance(pole, Debye) for pole in material.poles(half is Half.H))


def _admittances(layers: Sequence[tuple[float, Material]], half: Half, unit: float) -> list[Term]:
    """Those of the poles, for s in units of 1 / `unit`. Like denominators are joined."""
    joined: dict[tuple[type, tuple[float, ...]], Polynomial] = defaultdict(lambda: Polynomial([0.0]))
    hertz = _PER_HERTZ * unit
    for depth, material in layers:
        share = depth / unit
        if half is Half.E and (conductivity := material.fit.material.conductivity):
            joined[float, (1.0,)] += conductivity * depth / (EPS0 * C0)
        for pole in material.poles(half is Half.H):
            if isinstance(pole, Debye):
                rate = unit / (C0 * pole.tau)
                joined[Debye, (rate, 1)] += Polynomial([0, share * pole.delta * rate])
            elif isinstance(pole, Lorentz):
                spring = (hertz * pole.frequency) ** 2
                joined[Lorentz, (spring, hertz * pole.damping, 1)] += Polynomial([0, share * pole.delta * spring])
            else:
                joined[Drude, (hertz * pole.damping, 1)] += share * (hertz * pole.plasma_frequency) ** 2
    return [(above, Polynomial(below)) for (_, below), above in joined.items() if above.coef.any()]


class _Fractions(NamedTuple):
    """Z = s inductance + resistance + sum(residues / (s - poles))."""

    inductance: float
    resistance: float
    poles: np.ndarray
    residues: np.ndarray


def _inverted(terms: Sequence[Term]) -> _Fractions:
    """One over a sum."""
    above, below = Polynomial([0.0]), Polynomial([1.0])
    for own_above, own_below in terms:
        above, below = above * own_below + own_above * below, below * own_below
    whole = np.append((below // above.trim()).coef, 0)
    poles = above.trim().roots().astype(complex)
    if not above.coef[0]:
        poles[abs(poles).argmin()] = 0

    def slope(s: np.ndarray) -> Any:
        return sum((top.deriv()(s) * bottom(s) - top(s) * bottom.deriv()(s)) / bottom(s) ** 2 for top, bottom in terms)

    with np.errstate(all="ignore"):
        for _ in range(_POLISHING):
            step = sum(top(poles) / bottom(poles) for top, bottom in terms) / slope(poles)
            poles = np.where(abs(step) < 1e-6 * abs(poles), poles - step, poles)
        residues = np.nan_to_num(1 / slope(poles))
    return _Fractions(whole[1], whole[0], np.minimum(poles.real, 0) + 1j * poles.imag, residues)


class _Section(NamedTuple):
    """(level + slope s) / (s² + damping s + spring), with s in radians per half step."""

    level: Any
    damping: Any = 0.0
    spring: Any = 0.0
    slope: Any = 0.0


class Loan(NamedTuple):
    """What the cells' means carry in a sheet's stead. It keeps of its X

    share (X - first) (X - second) / (X - second + borrowed)

    which is the form of what a series mixture and a constant leave. With Z₁ and Z₂ the impedances of those two factors,
    its own is (Z₁ + s borrowed Z₁ Z₂) / share.
    """

    first: np.ndarray
    second: np.ndarray
    borrowed: np.ndarray
    share: np.ndarray


class Laws(NamedTuple):
    gains: np.ndarray
    entries: np.ndarray  # (face, entry); see `engine.ade`

    def take(self, chosen: np.ndarray) -> "Laws":
        return Laws(self.gains[chosen], self.entries[chosen])

    def responses(self, turn: float) -> np.ndarray:
        """The permeabilities as they are stepped, at so many of the trapezoidal rule's radians per half step."""
        z = (1 + 1j * turn) / (1 - 1j * turn)
        sections = self.entries[:, _HEAD:].reshape(len(self.gains), (self.entries.shape[1] - _HEAD) // 4, 4)
        spring, drag, weight, lagging = sections.T
        lagged = ((weight * z + lagging) / ((z - 1) * (z - 1 + drag) + spring * z)).sum(axis=0)
        return np.asarray((1 + self.entries[:, _LOSS] / (z - 1) + lagged) / self.gains)


def _stepped(mass: np.ndarray, loss: np.ndarray, sections: Sequence[_Section]) -> Laws:
    """By the trapezoidal rule, as in `ade.response`. The permeability has the term `loss` / s."""
    instant, rows = loss, []
    for level, damping, spring, slope in sections:
        scale = 1 / (1 + damping + spring)
        share, pull, drag = (level + slope) * scale, 4 * spring * scale, 2 * damping * scale
        weight = 2 * level * scale + share * (2 - pull - drag)
        rows.append((pull, drag, weight, share * drag - 2 * slope * scale))
        instant = instant + share
    instant = instant + np.maximum(mass, _LEAST_MASS * instant)
    entries = [1, 2 * len(rows), 1, 2 * loss / instant, 0, len(rows)]
    for pull, drag, weight, lagging in rows:
        entries += [pull, drag, weight / instant, lagging / instant]
    return Laws(1 / instant, np.transpose(np.broadcast_arrays(*entries)))


@dataclass(frozen=True, eq=False)
class Impedance:
    layers: tuple[tuple[float, Material], ...]  # each with its thickness
    half: Half
    instant: float  # X at the highest frequencies
    unit: float  # the distance that light travels in half a step

    @cached_property
    def resonates(self) -> bool:
        """Whether it has Lorentz or Drude poles. Nothing can then be borrowed from it face by face."""
        return any(resonates(material, self.half) for _, material in self.layers)

    def susceptibility(self, wavenumber: float) -> complex:
        half = self.half
        lagging = sum(d * (constant(own, half, wavenumber) - instant_constant(own, half)) for d, own in self.layers)
        return self.instant + lagging

    @cached_property
    def _fractions(self) -> _Fractions:
        """With s in radians per half step."""
        instant = Polynomial([0, self.instant / self.unit]), Polynomial([1.0])
        return _inverted([instant, *_admittances(self.layers, self.half, self.unit)])

    @property
    def inductance(self) -> float:
        """In metres. Only free carriers with no permittivity of their own have any."""
        return self._fractions.inductance * self.unit

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        """The rates and strengths of Z = sum(strength / (s + rate)), for conduction and Debye poles."""
        _, resistance, poles, residues = self._fractions
        rates, strengths = -poles.real, residues.real
        quick = rates > _QUICKEST
        resistance += (strengths[quick] / rates[quick]).sum()
        rates, strengths = rates[~quick], strengths[~quick]
        if resistance > 0:
            rates, strengths = np.append(rates, _QUICKEST), np.append(strengths, resistance * _QUICKEST)
        return rates, strengths

    @property
    def spare(self) -> float:
        """The most that either factor of a `Loan` may lose."""
        return 0.0 if self.resonates else _MOST_TAKEN * min(self.instant, self.unit / self._modes[1].sum())

    def _modes_without(self, taken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As (mode, face), by rising rate. With r the strengths' roots, Z = r (s (1 - taken r r) + rates)⁻¹ r."""
        rates, strengths = self._modes
        roots = np.sqrt(np.maximum(strengths, 0))
        left = 1 - taken * strengths.sum()
        scaling = np.eye(len(rates)) + np.multiply.outer(left**-0.5 - 1, np.outer(roots, roots) / strengths.sum())
        values, vectors = np.linalg.eigh(scaling * rates @ scaling)
        values[:, 0] *= rates.all()
        return np.maximum(values.T, 0), (vectors * roots[:, None]).sum(axis=1).T ** 2 / left

    def _relaxations(self, extent: np.ndarray, loan: Loan) -> list[_Section]:
        """The product of two like modes is one section, which also takes their parts of the products of unlike ones."""
        extent, borrowed = extent / loan.share, loan.borrowed / self.unit
        (rates, strengths), (paired_rates, paired) = (self._modes_without(own / self.unit) for own in loan[:2])
        sections = []
        for number, (rate, paired_rate) in enumerate(zip(rates, paired_rates, strict=True)):
            others = np.arange(len(rates)) != number
            one = strengths[number] * (paired[others] / (paired_rates[others] - rate)).sum(axis=0)
            two = paired[number] * (strengths[others] / (rates[others] - paired_rate)).sum(axis=0)
            level = extent * borrowed * (strengths[number] * paired[number] + one * paired_rate + two * rate)
            product = _Section(level, rate + paired_rate, rate * paired_rate, extent * borrowed * (one + two))
            if number or self._modes[0].all():
                sections += [product, _Section(extent * strengths[number], rate)]
            else:
                sections.append(product._replace(level=level + extent * strengths[number]))
        return sections

    def _resonances(self, extent: np.ndarray) -> tuple[Any, list[_Section], np.ndarray]:
        """The strength of 1 / s², the other sections, and the loss."""
        _, loss, poles, residues = self._fractions
        undamped, sections = 0.0, []
        for pole, residue in zip(poles, residues, strict=True):
            if pole.imag > 0:
                at_rest = -2 * (residue / pole).real
                level = 2 * residue.real + 2 * pole.real * at_rest
                sections.append(_Section(extent * level, -2 * pole.real, abs(pole) ** 2, -extent * at_rest))
                loss += at_rest
            elif pole == 0:
                undamped = extent * residue.real
            elif not pole.imag:
                sections.append(_Section(extent * residue.real, -pole.real))
        return undamped, sections, extent * loss

    def _within(self, extent: np.ndarray) -> tuple[np.ndarray, list[_Section]]:
        """The loss and the poles that the jump meets within the layers, through which it rises linearly."""
        loss, sections = np.zeros(len(extent)), []
        for above, below in _admittances(self.layers, self.half.other, self.unit):
            level, slope = np.multiply.outer(np.append(above.coef, 0)[:2], extent / SLAB_SHARE)
            rate = min(below.coef[0], _QUICKEST)
            if below.degree() == 0:
                loss = loss + level
            elif below.degree() == 2:
                sections.append(_Section(slope, below.coef[1], below.coef[0]))
            elif above.coef[0]:  # free carriers
                sections.append(_Section(level, below.coef[0]))
            else:  # a relaxation, with a factor s + rate above and below
                slope = slope * rate / below.coef[0]
                sections.append(_Section(slope * rate, 2 * rate, rate**2, slope))
        return loss, sections

    def laws(self, mass: np.ndarray, extent: np.ndarray, loan: Loan, rim: np.ndarray, damping: np.ndarray) -> Laws:
        """In the units of metres. `mass` includes the sheet's own inductance.

        `damping` is the rate at which a current in that mass is to die away.
        """
        unit = self.unit
        if self.resonates:
            undamped, sections, loss = self._resonances(extent * unit)
        else:
            undamped, sections, loss = 0.0, self._relaxations(extent * unit, loan), np.zeros(len(mass))
        undamped = undamped + rim * unit**2
        if not self.resonates and not self._modes[0].all():
            sections[0] = sections[0]._replace(level=sections[0].level + undamped)
        elif np.any(undamped):
            sections.append(_Section(undamped))
        inner_loss, inner_sections = self._within(extent * unit)
        return _stepped(mass, loss + inner_loss + mass * damping * unit, sections + inner_sections)
