"""A box's currents are the commutator of the curl with its mask, beside any walls and in any blocks."""

from itertools import product

import numpy as np
import pytest

from parfdtd.components import Component, handedness
from parfdtd.discretize.grid.interpolation import metric_share
from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.discretize.sources.huygens import Zone
from parfdtd.parallel.partition import Block
from parfdtd.stencils import difference_weights

FACES = [("pec", "pec"), ("pmc", "pec"), ("pec", "pmc"), ("pmc", "pmc"), ("periodic", "periodic")]


def seeded_box(random, reach):
    """On graded lines so short that the differences fold back, some more than once."""
    lines, sides = [], []
    for cells in random.integers(3, 12, 3):
        faces = FACES[random.integers(len(FACES))]
        lines.append(Line(np.cumsum(random.uniform(0.9, 1.1, cells + 1)), faces, (0, 0), (0, 0), reach))
        opened = random.random(1 if faces[0] == "periodic" else 2) < 0.25
        sides.append(np.where(opened, [-np.inf, np.inf], np.sort(random.choice(np.arange(1, cells), 2, False))))
    return Mesh(tuple(lines)), Zone(*np.transpose(sides))


def along(axis, values):
    return values.reshape([-1 if other == axis else 1 for other in range(3)])


def mask(mesh, zone, field):
    """1 within the box, and 0 outside it or where the field vanishes on a wall."""
    inside = np.ones(mesh.shape)
    for axis, line in enumerate(mesh.lines):
        at = np.arange(line.size) + field.position[axis]
        inside *= along(axis, (at >= zone.lower[axis]) & (at <= zone.upper[axis]))
    return inside


def curl(mesh, target, fields):
    """What the update adds to a component."""
    total = np.zeros(mesh.shape)
    for axis, line in enumerate(mesh.lines):
        if axis != target.axis:
            index, staggered = np.arange(line.size), target.is_staggered(axis)
            sign = handedness(target.axis, axis) * (1 if target.is_electric else -1)
            for m, weight in enumerate(difference_weights(mesh.reach)):
                for way, shift in (1, m + staggered), (-1, staggered - 1 - m):
                    read, signs = line.fold(index + shift, not staggered)
                    values = fields[target.partner(axis)].take(read, axis, mode="clip")
                    total += values * along(axis, sign * way * weight * signs / line.metric(index, staggered))
    return total


def unwalled(mesh, field, values):
    for axis, line in enumerate(mesh.lines):
        values = values * along(axis, line.fold(np.arange(line.size), field.is_staggered(axis))[1] != 0)
        values = values * along(axis, np.arange(line.size) + field.position[axis] <= line.cells)
    return values


def currents(mesh, patches, fields):
    added = np.zeros((6, *mesh.shape))
    for patch in patches:
        line = mesh.lines[patch.normal]
        widths = metric_share(line, patch.partner_planes, patch.partner.is_staggered(patch.normal))
        terms = patch.on_partner(fields[patch.field][np.ix_(*patch.indices)])
        added[patch.partner][np.ix_(*patch.partner_indices)] += patch.sign * terms / along(patch.normal, widths)
    return added


@pytest.mark.parametrize(("reach", "seed"), list(product([1, 2, 4], range(8))))
def test_the_currents_are_the_commutator_however_they_are_divided(reach, seed):
    random = np.random.default_rng(seed)
    mesh, zone = seeded_box(random, reach)
    fields = np.array([unwalled(mesh, field, random.normal(size=mesh.shape)) for field in Component])
    masks = np.array([mask(mesh, zone, field) for field in Component])
    expected = [unwalled(mesh, f, masks[f] * curl(mesh, f, fields) - curl(mesh, f, masks * fields)) for f in Component]
    patches = list(zone.patches(mesh, list(Component)))
    np.testing.assert_allclose(currents(mesh, patches, fields), expected, atol=1e-12)

    cuts = [[0, random.integers(1, size), size] for size in mesh.shape]
    blocks = [
        Block(*(tuple(cut[half + end] for cut, half in zip(cuts, halves, strict=True)) for end in range(2)))
        for halves in product(range(2), repeat=3)
    ]
    for by_partner in False, True:
        parts = [patch.within(block, by_partner) for patch in patches for block in blocks]
        np.testing.assert_allclose(currents(mesh, parts, fields), expected, atol=1e-12)
