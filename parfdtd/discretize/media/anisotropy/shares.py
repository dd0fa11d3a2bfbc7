"""How much of each component a site takes over from the diagonal update: its *share*, from 0 to 1.

It is 1 in and around the materials that couple the component, and 0 where a site may not go. Arrays are over a brick
with its whole margin, as (x, y, z), and have one index along an axis on which they do not vary.

A value keeps 1 less the interpolated shares of its sites. Above order 2 some weights are negative, and a sudden edge
would leave a value less than nothing. So the shares rise over two sites, and what is still lacking is 0.1%.
"""

from collections.abc import Iterable

import numpy as np

from parfdtd.components import Component, Half
from parfdtd.discretize.grid.mesh import ONE_WAY, Line
from parfdtd.discretize.media.anisotropy.fillings import Fillings
from parfdtd.discretize.media.high_order.bricks import Brick
from parfdtd.discretize.media.high_order.sinc_filter import RADIUS
from parfdtd.engine.extras import field_tag
from parfdtd.stencils import site_stencil

_RISE = (7 / 8, 63 / 64)


def margin(reach: int) -> int:
    """The cells around a brick on which its turned values depend."""
    return 4 if reach == 1 else RADIUS + len(_RISE) + 3


def shifted(values: np.ndarray, axis: int, shift: int) -> np.ndarray:
    """Each index takes the value so many further on. What comes round from the other end is for the margin to hold."""
    return np.roll(values, -shift, axis)


def spread_out(flags: np.ndarray, axis: int, shifts: Iterable[int]) -> np.ndarray:
    return np.any([shifted(flags, axis, shift) for shift in shifts], axis=0)


def along(values: np.ndarray, axis: int) -> np.ndarray:
    """From one for each index along an axis, in the shape that broadcasts."""
    kept = values if np.ptp(values.astype(float)) else values[:1]
    return kept.reshape([-1 if other == axis else 1 for other in range(3)])


def all_indices(brick: Brick, axis: int) -> np.ndarray:
    return np.arange(brick.own[axis][0] - brick.margin, brick.own[axis][-1] + brick.margin + 1)


def _barred_by_faces(line: Line, places: np.ndarray, is_along: bool, half: Half) -> np.ndarray:
    """For sites at some places, in half cells, and a component that `is_along` the line or across it.

    A CPML is unstable in a medium that couples the component along its axis, and a Mur face sets values by itself.
    Beside a wall, one of the two components in each coupling vanishes, so leaving it out is an error of second order.
    """
    barred = np.zeros(len(places), bool)
    furthest = 2 * min(line.reach, 2) - 1  # of a site's values
    for depth, face, layer in zip((places, 2 * line.cells - places), line.faces, line.layers, strict=True):
        if face in ONE_WAY:
            barred |= depth <= 2 * layer + furthest
        elif face != "periodic":
            on_electric_wall = face != "pmc" and half is Half.E
            barred |= depth <= (2 * layer + furthest if is_along else 0) - (not is_along and not on_electric_wall)
    return barred


def _taken(brick: Brick, field: Component) -> np.ndarray:
    """The values whose update a conductor, a thin model, a film or a wire has changed."""
    media, indices = brick.media, brick.indices(brick.margin)
    folded = [line.fold(indices[axis], field.is_staggered(axis))[0] for axis, line in enumerate(media.mesh.lines)]
    taken = np.zeros([*map(len, indices), 1, 1][:3], bool)
    if brick.has_thin_models and (layers := media.thin_layers(field, folded)):
        taken.flat[layers.cells] = True
    if brick.has_films and (in_films := media.sheets.touched(field, indices)) is not None:
        taken |= in_films
    if brick.has_wires:
        taken |= np.asarray(media.wire_factors(field, folded)) != 1
    if conformal := media.conformal(indices):
        taken |= np.asarray(conformal.cell_factors(field)) != 1
        cells, tags = conformal.linings(field.half).values
        places = cells[tags == field_tag(field)] - [*(own[0] for own in indices), 0, 0][:3]
        taken[*places[((places >= 0) & (places < taken.shape)).all(axis=1)].T] = True
    return taken


def site_shares(brick: Brick, fillings: Fillings, field: Component) -> np.ndarray:
    media, axis, half = brick.media, field.axis, field.half
    assert media.principal_axes
    is_wide = media.mesh.reach > 1
    couples = media.principal_axes.couples[half, fillings.materials, axis]
    wanted = fillings.fractions[..., couples].any(axis=-1)
    if not wanted.any():
        return np.zeros((1, 1, 1))
    # No value that keeps a share of its own may see such a material, and no site that the sinc reaches is left out.
    for other in range(3):
        reach = RADIUS if is_wide else int(other == axis)
        wanted = spread_out(wanted, other, range(-reach, reach + 1))

    shifts = [shift for shift, _ in site_stencil(media.mesh.reach, half)]
    barred = spread_out(_taken(brick, field), axis, shifts)
    barred |= spread_out(fillings.holds_metal, axis, range(-is_wide, is_wide + 1))
    for other, line in enumerate(media.mesh.lines):
        places = 2 * all_indices(brick, other) + half
        barred = barred | along(_barred_by_faces(line, places, other == axis, half), other)

    is_free = wanted & ~barred
    shares = 1.0 * is_free
    for distance, share in enumerate(_RISE if is_wide else (), 1):
        shares = np.where(spread_out(~is_free, axis, (-distance, distance)), np.minimum(shares, share), shares)
    return shares
