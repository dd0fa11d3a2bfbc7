"""What films do to a grid's coefficients, for any ranges of indices, and to a block's network."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.network import SERIAL_BITS, Network
from parfdtd.discretize.media.sheets.films import Film, Response
from parfdtd.discretize.media.sheets.patch import Patch
from parfdtd.discretize.media.sheets.stiffness import with_rooms
from parfdtd.engine.layout import Index
from parfdtd.engine.piecewise import Piecewise, ranges
from parfdtd.errors import InputError

Indices = Sequence[np.ndarray]
_MOST_SHEETS = 2**SERIAL_BITS // len(Half)
_AROUND = 4  # cells beyond a block, of which conductors ask
_REACH = 2  # cells beyond a film, within which it changes values


class Sheets:
    """It keeps its first patch and its last, which serve any window within them. Arrays over cells are in `order`."""

    def __init__(
        self, films: Sequence[Film], mesh: Mesh, fields: Sequence[Component], step: float, order: Index
    ) -> None:
        """`step` is the distance that light travels in one."""
        self.films = films
        self._mesh = mesh
        self._fields = fields
        self._step = step
        self._order = order
        self._patches: list[Patch] = []

    @cached_property
    def responses(self) -> list[Response]:
        found = [own for film in self.films for half in Half if (own := Response(film, half, self._step / 2)).plies]
        if (count := sum(len(own.sheets) for own in found)) > _MOST_SHEETS:
            raise InputError(
                f"objects: their thin layers make {count} sheets, and {_MOST_SHEETS} is the most; join them in meshes"
            )
        return with_rooms(found)

    def near(self, box: np.ndarray) -> list[Film]:
        """Those that may change the values in an (axis, 2) box."""
        count = len(box)
        return [
            film
            for film in self.films
            if (film.outline.box[:count, 0] - _REACH * film.widest < box[:, 1]).all()
            and (film.outline.box[:count, 1] + _REACH * film.widest > box[:, 0]).all()
        ]

    def _is_near(self, indices: Indices) -> bool:
        pairs = zip(self._mesh.lines, indices, strict=False)
        return bool(
            self.films
            and self.near(np.array([line.position(np.array([own.min(), own.max() + 1])) for line, own in pairs]))
        )

    def _window(self, indices: Indices) -> np.ndarray:
        window = np.zeros((3, 2), int)
        window[: len(indices)] = [(along.min(), along.max()) for along in indices]
        return window

    def patch(self, indices: Indices) -> Patch:
        window = self._window(indices)
        for patch in self._patches:
            if ((patch.window - window) * [1, -1] <= 0).all():
                return patch
        self._patches = [*self._patches[:1], Patch(self.responses, self._mesh, self._fields, window, self._step)]
        return self._patches[-1]

    def _shape(self, indices: Indices) -> list[int]:
        return [len(indices[axis]) if axis < len(indices) else 1 for axis in self._order]

    def _folded(self, field: int, indices: Indices) -> Indices:
        lines = self._mesh.lines if self.films else ()
        return [line.fold(indices[axis], Component(field).is_staggered(axis))[0] for axis, line in enumerate(lines)]

    def places(self, cells: np.ndarray, indices: Indices) -> tuple[np.ndarray, np.ndarray]:
        """Where some cells lie among all combinations of indices, flattened; and which cell is at each such place."""
        flat, rows = np.zeros(len(cells), int), np.arange(len(cells))
        for axis in (axis for axis in self._order if axis < len(indices)):
            order = np.argsort(indices[axis], kind="stable")
            first, last = (np.searchsorted(indices[axis][order], cells[rows, axis], side) for side in ("left", "right"))
            flat = np.repeat(flat, last - first) * len(order) + order[ranges(first, last - first)]
            rows = np.repeat(rows, last - first)
        order = np.argsort(flat, kind="stable")
        return flat[order], rows[order]

    def prepare(self, indices: Indices) -> None:
        """For the many smaller ranges in and around these that will be asked for."""
        self._patches = []
        if self.films:
            pairs = zip(self._mesh.lines, indices, strict=True)
            self.patch([np.clip([own[0] - _AROUND, own[-1] + _AROUND], 0, line.cells) for line, own in pairs])

    def slowed(self, field: int, indices: Indices, gains: Piecewise | float) -> Piecewise | float:
        """A field's gains in metres, with the films' factors. None is left above what the jumps' masses allow for."""
        if not self.films:
            return gains
        indices = self._folded(field, indices)
        touched = self.patch(indices).touched(field)
        places, rows = self.places(touched.cells, indices)
        if not len(places):
            return gains
        result, spans = Piecewise.of(gains, self._shape(indices)).isolating(places)
        values = result.values.copy()
        values[spans] = np.minimum(values[spans] * touched.factors[rows], self._step / touched.slowness.least[rows])
        return result.holding(values)

    def factors(self, field: int, indices: Indices) -> np.ndarray | float:
        """What `slowed` multiplies the gains by, unless they are beyond vacuum's."""
        indices = self._folded(field, indices)
        if not self._is_near(indices):
            return 1.0
        touched = self.patch(indices).touched(field)
        places, rows = self.places(touched.cells, indices)
        result = np.ones(self._shape(indices))
        result.flat[places] = touched.factors[rows]
        return result

    def touched(self, field: int, indices: Indices) -> np.ndarray | None:
        """Whether films change each of a field's values, or link a jump to it. None stands for none."""
        indices = self._folded(field, indices)
        if not self._is_near(indices):
            return None
        result = np.zeros(self._shape(indices), bool)
        result.flat[self.places(self.patch(indices).touched(field).cells, indices)[0]] = True
        return result if result.any() else None

    def mixed(self, field: int, indices: Indices) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The cells that have layers in series, and their materials and fractions as (cell, slot)."""
        indices = self._folded(field, indices)
        if not any(own.mixes for own in self.responses) or not self._is_near(indices):
            return None
        shares = [share for share in self.patch(indices).shares.get(field, ()) if share.response.mixes]
        if not shares:
            return None
        places, rows = self.places(np.concatenate([share.cells for share in shares]), indices)
        if not len(places):
            return None
        numbers = np.concatenate([np.full(len(share.cells), share.ply.number) for share in shares])
        materials, slots = np.unique(numbers[rows], return_inverse=True)
        cells, cell = np.unique(places, return_inverse=True)
        fractions = np.zeros((len(cells), len(materials)))
        np.add.at(fractions, (cell, slots), np.concatenate([share.fractions for share in shares])[rows])
        return cells, np.broadcast_to(materials, fractions.shape), fractions

    def networks(self, indices: Indices) -> list[Network]:
        """Of a block, which is the last that is asked of it."""
        if not self.films:
            return []
        found = list(self.patch(indices).networks(self._window(indices)))
        self._patches = []
        return found
