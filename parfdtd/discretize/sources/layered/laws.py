"""The laws of `engine.ade` at one frequency: how a value that follows one answers to its curl."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parfdtd.engine.ade import Head


class Branch(NamedTuple):
    share: float
    loss: float
    first_order: tuple[tuple[float, ...], ...]
    second_order: tuple[tuple[float, ...], ...]

    def drop(self, rise: np.ndarray) -> np.ndarray:
        """What it takes from a unit field that grows by the factor 1 + `rise` in a step."""
        drop = np.full(rise.shape, self.loss, complex)
        for rate, weight in self.first_order:
            drop += weight * rise / (rise + rate)
        for spring, drag, weight, lagging in self.second_order:
            drop += (weight * (1 + rise) + lagging) * rise / (rise * (rise + drag) + spring * (1 + rise))
        return drop


Law = tuple[Branch, ...]  # in series. A value that does not relax has none


def _take(numbers: Iterator[float], count: int) -> tuple[float, ...]:
    return tuple(float(next(numbers)) for _ in range(count))


def law_at(laws: np.ndarray | None, start: int) -> Law:
    """From the engine's list. A negative start stands for none."""
    if laws is None or start < 0:
        return ()
    numbers = iter(laws[start:])
    branches = []
    for _ in range(max(1, int(_take(numbers, len(Head))[Head.BRANCHES]))):
        share, loss, first_count, second_count = _take(numbers, 4)
        first_order = tuple(_take(numbers, 2) for _ in range(int(first_count)))
        second_order = tuple(_take(numbers, 4) for _ in range(int(second_count)))
        branches.append(Branch(share, loss, first_order, second_order))
    return tuple(branches)


def curl_needed(law: Law, phase: np.ndarray) -> np.ndarray:
    """The gain times the curl, for a unit phasor of `phase` radians a step. The curl is taken half a step earlier."""
    rise = np.expm1(1j * phase)
    back = np.exp(-0.5j * phase)
    plain = 2j * np.sin(phase / 2)
    needed = [plain + branch.drop(rise) * back for branch in law] or [plain]
    if len(needed) == 1:
        return needed[0]
    unshared = 1 - sum(branch.share for branch in law)
    return np.asarray(1 / (unshared * back + sum(branch.share / own for branch, own in zip(law, needed, strict=True))))
