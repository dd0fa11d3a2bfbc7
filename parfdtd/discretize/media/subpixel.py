"""Subpixel averaging: a field's coefficients, with each cut cell's materials mixed by the interface's orientation.

A field along an interface sees the materials side by side, and one across it sees them in series. With n the normal's
component along the field, and <> the mean over the cell,

    1 / effective = (1 - n**2) / <permittivity> + n**2 * <1 / permittivity>

at every frequency. This is the diagonal of the tensor in Kottke, Farjadpour and Johnson, "Perturbation theory for
anisotropic dielectric interfaces, and application to subpixel smoothing of discretized numerical methods". Each term
is a branch of a law (see `engine.ade`), so the formula holds with loss and dispersion too.

The terms left out cause a first-order error at an oblique surface, and `tensor` adds them where it can. Elsewhere that
error is in proportion to the depth over which the materials are mixed. So for a field oblique to a lone quadric the
fractions are steepened, which narrows that depth. Such a surface crosses its cells at all offsets, so it keeps its
place on average. A thin layer would not keep its volume, and is left as it is.

A thin curved layer of high contrast has another trouble. Its neighbours, put in series with it, would cut the staircase
of cells along which it conducts. So without the tensor, n**2 is leaned toward 0 for such a layer, and toward 1 for a
gap that blocks.

Above order 2, `high_order.band_limited` corrects all this to the whole tensor.
"""

from collections.abc import Sequence

import numpy as np

from parfdtd.discretize.media.ade import Response
from parfdtd.discretize.media.contrasts import Contrasts
from parfdtd.discretize.raster.cut_cells import CLEARANCE
from parfdtd.discretize.raster.fill_fractions import Mixtures, Raster, share, total
from parfdtd.engine.distinct import unique_rows
from parfdtd.engine.media import Coefficients
from parfdtd.engine.piecewise import Piecewise, changes
from parfdtd.geometry.solids import CONDUCTOR

Branch = tuple[np.ndarray, list[tuple[np.ndarray, Response]]]  # its weight, and each material's fraction of it

_ROUNDING = 1e-12
_DIGITS = 12
_STEEPENING = 2.0  # at 45 degrees
LEANING = 3.0  # fitted to the series for shells; `films.leaning` in scripts/validation repeats the search


def _laws(branches: Sequence[Branch]) -> np.ndarray:
    """One law for each cell, as (cell, entry)."""
    instants = [sum(fraction * part.instant for fraction, part in parts) for _, parts in branches]
    inverse = sum(weight / instant for (weight, _), instant in zip(branches, instants, strict=True))
    entries: list[np.ndarray | float] = []
    slow = len(branches) == 1 and any(part.slow for _, part in branches[0][1])
    states = len(branches) if len(branches) > 1 else int(slow)
    for (weight, parts), instant in zip(branches, instants, strict=True):
        scaled = [(fraction / instant, part) for fraction, part in parts]
        first = [(rate, scale * w) for scale, part in scaled for rate, w in part.first_order]
        second = [(a, b, scale * w, scale * u) for scale, part in scaled for a, b, w, u in part.second_order]
        entries += [weight / instant / inverse, sum(scale * part.loss for scale, part in scaled)]
        entries += [len(first), len(second), *(entry for section in (*first, *second) for entry in section)]
        states += (1 + slow) * len(first) + 2 * len(second)
    return np.array(np.broadcast_arrays(0 if slow else len(branches), states, *entries)).T


def law_of(part: Response) -> np.ndarray:
    """Of one material, even if it does not relax."""
    return _laws([(np.ones(1), [(np.ones(1), part)])])[0]


def side_by_side(amounts: np.ndarray, parts: Sequence[Response]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For (n, part) amounts of responses: each sum's `instant`, where its law starts or -1, and the laws."""
    law, laws = np.full(len(amounts), -1), [np.zeros(0)]
    patterns, which = np.unique(amounts != 0, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        rows, used = np.flatnonzero(which == number), np.flatnonzero(pattern).tolist()
        if any(parts[n].relaxes for n in used):
            own = _laws([(np.ones(len(rows)), [(amounts[rows, n], parts[n]) for n in used])])
            law[rows] = sum(map(len, laws)) + own.shape[1] * np.arange(len(rows))
            laws.append(own.ravel())
    return total(amounts * [part.instant for part in parts]), law, np.concatenate(laws)


def _branches(parts: list[tuple[np.ndarray, Response]], across: np.ndarray) -> list[Branch]:
    side_by_side = [(1 - across, parts)] if across[0] < 1 else []
    in_series = [(across * fraction, [(np.ones(len(across)), part)]) for fraction, part in parts if across[0] > 0]
    return side_by_side + in_series


def _rows(table: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """With each column still contiguous."""
    return table.T.take(chosen, axis=1).T


class Cells:
    """What the field along one axis sees in each cell of a raster.

    Without `contrasts` the mixing is left as measured. The raster's `mixtures` may be given, if they are known.
    """

    def __init__(
        self, raster: Raster, axis: int = 0, contrasts: Contrasts | None = None, mixtures: Mixtures | None = None
    ) -> None:
        self.cut, self.cut_spans = raster.cut, raster.cut_spans
        self.spans = raster.spans.holding(raster.filling[raster.spans.values])  # of materials; see `Raster`
        self.materials, fractions, self.normals = mixtures or raster.mixtures()
        self.across = self.normals[:, axis]
        if CONDUCTOR in raster.filling:
            # The open part of a cell stands for all of it.
            outside = fractions * (self.materials != CONDUCTOR)
            fractions = np.where((total(outside) == 0)[:, None], fractions, outside)
        self.fractions = share(fractions)
        self.is_coupled = np.zeros(len(self.cut), bool)  # whether `tensor` may add the terms off the diagonal
        if contrasts is not None and len(self.cut):
            greatest = raster.greatest_around(contrasts.greatest_ratios)
            self.is_coupled = contrasts.couples(self.materials, fractions > 0, greatest)
            if (oblique := (self.across > 0) & (self.across < 1) & ~self.is_coupled).any():
                gaps, sides = raster.surroundings()
                self._steepen(np.flatnonzero(oblique & (gaps >= CLEARANCE)))
                thin = np.flatnonzero(oblique & (gaps > 0) & (gaps < CLEARANCE))
                self._lean(thin, contrasts.sizes, gaps[thin], _rows(sides, thin))

    def _steepen(self, cells: np.ndarray) -> None:
        across, fractions = self.across[cells], _rows(self.fractions, cells)
        steepening = _STEEPENING * 4 * across * (1 - across)
        self.fractions.T[:, cells] = share(np.clip(fractions + (fractions - 0.5) * steepening[:, None], 0, 1)).T

    def _lean(self, cells: np.ndarray, contrasts: np.ndarray, gaps: np.ndarray, sides: np.ndarray) -> None:
        # How much more a thin layer carries along itself than its neighbours would, and how much more it blocks.
        across, present = self.across[cells], _rows(self.fractions, cells) > 0
        inner = contrasts[np.where(present, _rows(self.materials, cells), sides[:, :1])]
        depth = gaps * (sides != CONDUCTOR).all(axis=1)
        carries = depth * np.maximum(0, inner.max(axis=1) / contrasts[sides].max(axis=1) - 1)
        blocks = depth * np.maximum(0, contrasts[sides].min(axis=1) / inner.min(axis=1) - 1)
        odds = across * ((1 + LEANING * blocks) / (1 + LEANING * carries)) ** 2
        self.across[cells] = np.where(depth > 0, odds / (odds + (1 - across)), across)

    def mix_in(self, cells: np.ndarray, materials: np.ndarray, fractions: np.ndarray, in_series: np.ndarray) -> None:
        """Gives fractions of some cells to thin layers' materials, both as (cell, slot). The rest shrinks for them."""
        cut = np.sort(np.concatenate([self.cut, cells]), kind="stable")
        cut = cut[changes(cut)]
        self.spans, self.cut_spans = self.spans.isolating(cut)
        old = np.searchsorted(cut, self.cut)
        new = np.searchsorted(cut, cells)
        slots = self.materials.shape[1]

        # A cell that was not cut is whole in its first slot. The thin layers take slots after the old ones.
        present = np.zeros((len(cut), slots + materials.shape[1]), int, order="F")
        present[:, 0] = self.spans.values[self.cut_spans]
        present[old, :slots] = self.materials
        present[new, slots:] = materials

        parts = np.zeros(present.shape, order="F")
        parts[:, 0] = 1
        parts[old, :slots] = self.fractions
        parts[new] *= np.maximum(0, 1 - total(fractions))[:, None]
        parts[new, slots:] = fractions
        parts[new] = share(parts[new])  # only these, since the others must keep their bits

        across = np.zeros(len(cut))
        across[old] = self.across
        # A layer's own direction decides.
        across[new] = in_series
        normals = np.zeros((len(cut), 3))
        normals[old] = self.normals
        is_coupled = np.zeros(len(cut), bool)
        is_coupled[old] = self.is_coupled
        is_coupled[new] = False
        self.normals, self.is_coupled = normals, is_coupled
        self.cut, self.materials, self.fractions, self.across = cut, present, parts, across

    def substitute(self, where: np.ndarray, stand_ins: np.ndarray) -> None:
        """Replaces each material by another, in the cells where a dense array is true."""
        chosen = Piecewise.of(where, where.shape)
        spans = self.spans.broken_at(chosen.starts)
        replaced = chosen.at(spans.starts)
        self.spans = spans.holding(np.where(replaced, stand_ins[spans.values], spans.values))
        self.cut_spans = np.searchsorted(spans.starts, self.cut)
        self.materials = np.where(replaced[self.cut_spans, None], stand_ins[self.materials], self.materials)

    def relabel(self, stand_ins: np.ndarray) -> None:
        """Replaces each material by another, everywhere. Rounding lets the cells along a flat ply share one law."""
        self.fractions, self.across = self.fractions.round(_DIGITS), self.across.round(_DIGITS)
        self.spans = self.spans.holding(stand_ins[self.spans.values])
        self.materials = stand_ins[self.materials]

    def filled(self, values: np.ndarray, cut: np.ndarray | int) -> Piecewise:
        """From a value for each material, and one for each cut cell."""
        result = values[self.spans.values]
        result[self.cut_spans] = cut
        return self.spans.holding(result)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of a value for each material."""
        return np.asarray(self.filled(values, total(self.fractions * values[self.materials])))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """One over the effective permittivity or permeability, from each material's."""
        return np.asarray(self.inverse_spans(values))

    def inverse_spans(self, values: np.ndarray) -> Piecewise:
        mixed, fractions = values[self.materials], self.fractions
        divisors = np.where(values == 0, 1, values)  # a lining may add nothing, but is never alone or in series
        cut = (1 - self.across) / total(fractions * mixed) + self.across * total(fractions / divisors[self.materials])
        # Exactly 1, as in a block that has no other materials and is therefore not rasterized.
        cut[((mixed == 1) | (fractions == 0)).all(axis=1) & (abs(cut - 1) < _ROUNDING)] = 1
        return self.filled(1 / divisors, cut)


class Averager:
    """Serves the three components of E, or of H."""

    def __init__(self, responses: Sequence[Response]) -> None:
        self.responses = responses
        self._instant = np.array([part.instant for part in responses])
        self.fast = np.array([part.fast for part in responses])
        self.relaxes = np.array([part.relaxes for part in responses])
        self.is_vacuum = (self._instant == 1) & ~self.relaxes

    def coefficients(self, cells: Cells) -> Coefficients:
        """With the gain relative to vacuum's."""
        materials, fractions, across = cells.materials, cells.fractions, cells.across
        gain = cells.inverse_spans(self._instant)
        whole = np.bincount(cells.spans.values, minlength=len(self.relaxes)) > 0  # the materials that fill some cell
        if not self.relaxes[whole].any() and not self.relaxes[materials].any():
            return Coefficients(gain)

        laws = [np.zeros(0)]

        def keep(branches: Sequence[Branch]) -> np.ndarray:
            distinct, which = unique_rows(_laws(branches))
            laws.append(distinct.ravel())
            return sum(map(len, laws[:-1])) + which * distinct.shape[1]

        start, one = np.full(len(self.responses), -1, np.int32), np.ones(1)
        for material in np.flatnonzero(self.relaxes & whole).tolist():
            start[material] = keep([(one, [(one, self.responses[material])])])[0]
        law = cells.filled(start, -1)

        relaxing = np.flatnonzero((self.relaxes[materials] & (fractions > 0)).any(axis=1))
        present = np.where(_rows(fractions, relaxing) > 0, _rows(materials, relaxing), -1)
        kinds, kind = unique_rows(np.column_stack([across[relaxing] > 0, across[relaxing] < 1, present]))
        for number, (_, _, *slots) in enumerate(kinds):
            chosen = relaxing[kind == number]
            parts = [(fractions[chosen, slot], self.responses[m]) for slot, m in enumerate(slots) if m >= 0]
            law.values[cells.cut_spans[chosen]] = keep(_branches(parts, across[chosen]))
        return Coefficients(gain, law, np.concatenate(laws))
