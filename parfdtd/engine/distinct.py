"""Keeps one copy of each distinct row of a 2D array. These are any array's rows, and not the grid's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from parfdtd.engine.jit import Kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, for Fibonacci hashing
_WORD = np.dtype(np.uint32)  # rows are compared and hashed in words of this type
_EMPTY = -1


class _HashTable(NamedTuple):
    kept: np.ndarray  # (room, word): the distinct rows, and room for more
    slots: np.ndarray  # places in `kept`, or _EMPTY; a power of two of them, at most half in use
    factors: np.ndarray  # (word,): odd numbers that weigh the words in a row's key


def _place(rows: np.ndarray, table: _HashTable, count: int, places: np.ndarray) -> int:
    """Writes each row's place in the table, which keeps `count` rows and gains the new ones. Returns the new count."""
    mask = len(table.slots) - 1
    words = rows.shape[1]
    for n in range(len(rows)):
        key = np.uint64(0)
        for word in range(words):
            key += np.uint64(rows[n, word]) * np.uint64(table.factors[word])
        slot = np.int64((key * _GOLDEN) >> np.uint64(32)) & mask
        place = table.slots[slot]
        while place != _EMPTY:
            differ = False
            for word in range(words):
                differ |= rows[n, word] != table.kept[place, word]
            if not differ:
                break
            slot = (slot + 1) & mask
            place = table.slots[slot]
        if place == _EMPTY:
            place = table.slots[slot] = count
            for word in range(words):
                table.kept[count, word] = rows[n, word]
            count += 1
        places[n] = place
    return count


place = Kernel(_place)


class Distinct:
    """Rows are the same if their bits are. They are kept in the order in which they first come."""

    def __init__(self, width: int, dtype: DTypeLike) -> None:
        self._dtype = np.dtype(dtype)
        words = width * self._dtype.itemsize // _WORD.itemsize
        upper_halves = np.cumprod(np.full(words, _GOLDEN)).view(_WORD)[1::2]
        self._table = _HashTable(
            kept=np.empty((0, words), _WORD), slots=np.full(1, _EMPTY, np.int32), factors=upper_halves | np.uint32(1)
        )
        self._count = 0

    @property
    def rows(self) -> np.ndarray:
        return self._table.kept[: self._count].view(self._dtype)

    def add(self, rows: np.ndarray) -> np.ndarray:
        """Returns each one's place among all those kept."""
        if self._count + len(rows) > len(self._table.kept):
            self._grow(3 * self._count + len(rows))
        return self._look_up(np.ascontiguousarray(rows, self._dtype).view(_WORD))

    def _grow(self, least: int) -> None:
        old = self._table.kept[: self._count]
        room = 1 << least.bit_length()
        kept = np.empty((room, old.shape[1]), _WORD)
        self._table = self._table._replace(kept=kept, slots=np.full(2 * room, _EMPTY, np.int32))
        self._count = 0
        if len(old):
            self._look_up(old)

    def _look_up(self, words: np.ndarray) -> np.ndarray:
        places = np.empty(len(words), np.int64)
        self._count = place(words, self._table, self._count, places)
        return places


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a 2D array, and each row's place among them."""
    distinct = Distinct(rows.shape[1], rows.dtype)
    places = distinct.add(rows)
    return distinct.rows, places
