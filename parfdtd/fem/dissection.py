"""Nested dissection: an order of the unknowns in which the factors stay sparse."""

import numpy as np

_LEAF = 4  # elements


def dissect(unknown: np.ndarray, nodes: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Renumbers each node's unknown. The elements are halved again and again, and what two halves share comes last."""
    # Sorting by an element's lowest vertex, slightly askew, makes each cut follow one line of vertices.
    count = len(nodes)
    lowest = (positions @ [[1, 1e-6], [1e-6, 1]])[nodes[:, :3]].min(axis=1)
    ranks = lowest.argsort(axis=0, kind="stable").argsort(axis=0)
    order, part = np.arange(count), np.zeros(count, np.int64)  # `part` rises along `order`
    for _ in range(int(np.log2(max(1, count / _LEAF)))):
        sizes = np.bincount(part)
        points = lowest[order]
        starts = np.cumsum(sizes) - sizes
        spreads = np.add.reduceat((points - (np.add.reduceat(points, starts) / sizes[:, None])[part]) ** 2, starts)
        order = order[np.argsort(part * count + ranks[order, spreads.argmax(axis=1)[part]])]
        part = 2 * part + (np.arange(count) - starts[part] >= sizes[part] // 2)
    first = np.full(unknown.max() + 1, part[-1])
    last = np.zeros(unknown.max() + 1, np.int64)
    touched = unknown[nodes[order]].ravel()
    leaves = np.repeat(part, nodes.shape[1])
    np.minimum.at(first, touched, leaves)
    np.maximum.at(last, touched, leaves)
    # The smallest part that holds all of an unknown's elements is this many halvings above the leaves.
    height = np.frexp(first ^ last)[1].astype(np.int64)
    return np.argsort(np.lexsort((height, last | ((1 << height) - 1))))[unknown]
