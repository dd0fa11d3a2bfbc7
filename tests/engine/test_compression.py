"""Runs, distinct rows and the palette, against plain arrays."""

import numpy as np
import pytest

from parfdtd.engine.distinct import Distinct
from parfdtd.engine.layout import Layout
from parfdtd.engine.media import Coefficients, Media, Planes
from parfdtd.engine.piecewise import Piecewise


def patchy(random, shape):
    size = np.prod(shape)
    return random.integers(0, 4, size + 1)[np.cumsum(random.random(size) < random.random() ** 3)].reshape(shape)


@pytest.mark.parametrize("seed", range(20))
def test_runs_act_as_the_arrays_that_they_stand_for(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(3, 8, 3)
    a, b = patchy(random, shape), patchy(random, shape)
    one, two = Piecewise.of(a, shape), Piecewise.of(b, shape)
    first, last = np.sort(random.choice(shape[0] + 1, 2, replace=False))
    cells = np.flatnonzero(b == 1)
    marked, runs = one.isolating(cells)
    marked.values[runs] = 9
    for found, expected in [
        (2 - one * two, 2 - a * b),
        (np.minimum(one, two).joined(), np.minimum(a, b)),
        (one.planes(first, last), a[first:last]),
        (marked, np.where(b == 1, 9, a)),
    ]:
        assert found.starts[0] == 0 and (found.lengths > 0).all()
        np.testing.assert_array_equal(np.asarray(found), expected, strict=True)
    np.testing.assert_array_equal(b / (one + 1), b / (a + 1))
    np.testing.assert_array_equal(one.nonzero(), np.flatnonzero(a))


def test_each_distinct_row_is_kept_once():
    random, distinct = np.random.default_rng(0), Distinct(4, float)
    batches = [random.integers(0, 6, (count, 4)) / 3 for count in (0, 1, 5, 70, 3000, 2)]
    places = np.concatenate([distinct.add(batch) for batch in batches])
    np.testing.assert_array_equal(distinct.rows[places], np.concatenate(batches))
    assert len(distinct.rows) == len(np.unique(np.concatenate(batches), axis=0))


@pytest.mark.parametrize("width", [1, 16, 37, 64])
def test_the_palette_gives_back_every_gain_and_pads_with_zeros(width):
    random, shape = np.random.default_rng(width), (6, 5, width)
    layout = Layout(shape, (0, 1, 2), 3, tuple(range(6)), np.float32)
    gains = [patchy(random, shape) + 1.0 for _ in range(6)]
    pieces = [Planes(2, {f: Coefficients(g[i : i + 2]) for f, g in enumerate(gains)}) for i in (0, 2, 4)]
    media, cells = Media(layout, pieces), np.indices((6, 5, layout.length)).reshape(3, -1).T
    for field, gain in enumerate(gains):
        expected = np.pad(gain, [(0, 0), (0, 0), (0, layout.length - width)])
        np.testing.assert_array_equal(media.gain_at(field, cells), expected.ravel())
