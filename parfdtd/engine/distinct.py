"""Keeps one copy of each distinct row of numbers."""

from typing import Any

import numpy as np

from parfdtd.engine.jit import Kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _place(rows: Any, factors: Any, table: Any, kept: Any, count: int, places: Any) -> int:
    """Looks rows up in a hash table of places in `kept`, or -1, and adds the new ones. Returns the count kept."""
    mask = len(table) - 1
    for n in range(rows.shape[0]):
        key = np.uint64(0)
        for word in range(rows.shape[1]):
            key += np.uint64(rows[n, word]) * np.uint64(factors[word])
        slot = np.int64((key * _GOLDEN) >> np.uint64(32)) & mask
        place = table[slot]
        while place >= 0:
            differ = False
            for word in range(rows.shape[1]):
                differ |= rows[n, word] != kept[place, word]
            if not differ:
                break
            slot = (slot + 1) & mask
            place = table[slot]
        if place < 0:
            place = table[slot] = count
            for word in range(rows.shape[1]):
                kept[count, word] = rows[n, word]
            count += 1
        places[n] = place
    return count


place = Kernel(_place)


class Distinct:
    """Rows are the same if their bits are. They are kept in the order in which they first come."""

    def __init__(self, width: int, dtype: Any) -> None:
        self._dtype = np.dtype(dtype)
        words = width * self._dtype.itemsize // 4
        self._factors = np.cumprod(np.full(words, _GOLDEN)).view(np.uint32)[1::2] | np.uint32(1)
        self._kept, self._table, self._count = np.empty((0, words), np.uint32), np.full(1, -1, np.int32), 0

    @property
    def rows(self) -> np.ndarray:
        return self._kept[: self._count].view(self._dtype)

    def add(self, rows: np.ndarray) -> np.ndarray:
        """Returns each one's place among all those kept."""
        if (room := self._count + len(rows)) > len(self._kept):
            old, room = self._kept[: self._count], 1 << (room + 2 * self._count).bit_length()
            self._kept, self._table = np.empty((room, old.shape[1]), np.uint32), np.full(2 * room, -1, np.int32)
            self._count = 0
            if len(old):
                self._look_up(old)
        return self._look_up(np.ascontiguousarray(rows, self._dtype).view(np.uint32))

    def _look_up(self, words: np.ndarray) -> np.ndarray:
        places = np.empty(len(words), np.int64)
        self._count = place(words, self._factors, self._table, self._kept, self._count, places)
        return places


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a 2D array, and each row's place among them."""
    distinct = Distinct(rows.shape[1], rows.dtype)
    places = distinct.add(rows)
    return distinct.rows, places
