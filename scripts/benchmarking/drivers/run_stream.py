"""Reads and writes six single-precision fields in place, as a step does, with next to no arithmetic."""

import time

import numba
import numpy as np
from exchange import meet, report

CELLS, PASSES = 2**24 + 1040, 20  # far larger than a cache, and the fields do not share cache sets


@numba.njit
def touch(fields: tuple[np.ndarray, ...]) -> None:
    a, b, c, d, e, f = fields
    for n in range(len(a)):
        a[n], b[n], c[n], d[n], e[n], f[n] = -a[n], -b[n], -c[n], -d[n], -e[n], -f[n]


def main() -> None:
    fields, stamps = tuple(np.ones((6, CELLS), np.float32)), []
    touch(fields)
    meet()
    for done in range(PASSES + 1):
        touch(fields)
        stamps.append((done, time.monotonic()))
    report(label="stream", cells=CELLS, stamps=stamps)


if __name__ == "__main__":
    main()
