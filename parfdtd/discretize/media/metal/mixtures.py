"""The materials in the open pieces of edges and faces."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.discretize.media.metal.cut_grid import CutGrid
from parfdtd.discretize.media.network import Network
from parfdtd.discretize.media.subpixel import Averager, Cells
from parfdtd.discretize.raster.fill_fractions import share, total
from parfdtd.discretize.raster.metal.bodies import UNKNOWN
from parfdtd.discretize.raster.metal.pieces import SLOTS
from parfdtd.discretize.raster.metal.window import LEAST_OPEN
from parfdtd.engine.piecewise import Piecewise
from parfdtd.geometry.solids import BACKGROUND
from parfdtd.model import Material


class Mixed(NamedTuple):
    """As the cut cells of `Cells` are."""

    materials: np.ndarray  # (value, slot)
    fractions: np.ndarray
    across: np.ndarray

    @classmethod
    def vacuum(cls, count: int, slots: int = 1) -> "Mixed":
        return cls(np.full((count, slots), BACKGROUND), np.tile(np.eye(1, slots), (count, 1)), np.zeros(count))

    @classmethod
    def of(cls, cells: Cells, flat: np.ndarray) -> "Mixed":
        """At some flat indices."""
        found = cls.vacuum(len(flat), cells.materials.shape[1])
        found.materials[:, 0] = cells.spans.at(flat)
        places = np.searchsorted(cells.cut, flat)
        cut = np.flatnonzero(np.append(cells.cut, -1)[places] == flat)
        return found.replaced(cut, cls(cells.materials, cells.fractions, cells.across).take(places[cut]))

    def take(self, chosen: np.ndarray) -> "Mixed":
        return Mixed(*(table[chosen] for table in self))

    def replaced(self, chosen: np.ndarray, others: "Mixed") -> "Mixed":
        slots = max(self.materials.shape[1], others.materials.shape[1])
        materials, fractions = (np.pad(table, ((0, 0), (0, slots - table.shape[1]))) for table in self[:2])
        result = Mixed(materials, fractions, self.across.copy())
        for table, new in zip(result[:2], others[:2], strict=True):
            table[chosen] = np.pad(new, ((0, 0), (0, slots - new.shape[1])))
        result.across[chosen] = others.across
        return result

    def cells(self) -> Cells:
        return _Listed(self)


class Resonant(NamedTuple):
    """Extra unknowns of E's kind beside the faces, each of one material."""

    network: Network
    materials: Sequence[Material]
    numbers: np.ndarray  # of each extra's material
    factors: np.ndarray  # of its gain


class Lined(NamedTuple):
    """The media of one kind of pieces, with what surface impedances add to some."""

    mixed: Mixed
    averager: Averager
    changed: np.ndarray  # those pieces
    added: Sequence[Material] = ()  # their permittivities are the averager's last responses
    resonant: Resonant | None = None


class _Listed(Cells):
    """One after another, and all cut."""

    def __init__(self, mixed: Mixed) -> None:
        self.materials, self.fractions, self.across = mixed
        self.cut = self.cut_spans = np.arange(len(self.across))
        self.spans = Piecewise((len(self.cut),), self.cut, self.materials[:, 0].copy())


def _longest_cut_sides(grid: CutGrid) -> np.ndarray:
    """For each face's piece, the edge's piece around it that tells most of what lies on its side of the metal."""
    lengths = grid.window.lengths
    rising = np.argsort(np.where(lengths < 1, lengths, 0), kind="stable")
    found = np.zeros(len(grid.window.faces) + 1, int)
    found[grid.window.edges["faces"][rising].ravel()] = np.repeat(rising, 4)
    return found[:-1]


def of_pieces(grid: CutGrid, half: Half, cells: Sequence[Mixed | None], chosen: Sequence[np.ndarray]) -> Mixed:
    """From the mixtures in the `cells` of the `chosen` pieces along each axis. None stands for vacuum.

    A split cell's mixture may come from both sides of the metal. Its pieces then take what the tracer met along them.
    """
    mixed = Mixed.vacuum(len(grid.pieces[half]))
    for own, pieces in zip(cells, chosen, strict=True):
        mixed = mixed.replaced(pieces, own) if own else mixed
    doubtful = np.flatnonzero(grid.is_split[half] & (mixed.fractions.max(axis=1) < 1))
    if not len(doubtful):
        return mixed
    edges = grid.window.edges[doubtful if half is Half.E else _longest_cut_sides(grid)[doubtful]]
    fractions = share(edges["fills"])
    fractions = share(fractions * (fractions > LEAST_OPEN / SLOTS))
    materials = np.where(fractions > 0, grid.window.materials[edges["fillers"]], BACKGROUND)
    known = (materials != UNKNOWN).all(axis=1) & (total(fractions) > 0)
    in_series = np.full(len(edges), float(half is Half.E))  # E is normal to the metal, and H along it
    return mixed.replaced(doubtful[known], Mixed(materials, fractions, in_series).take(known))
