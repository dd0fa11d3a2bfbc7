"""Rewrites a list of layers, so that conductors with a surface impedance stand for the thin ones that lie on metal."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from parfdtd.discretize.media.impedance.metals import RESOLVED, skin_depth
from parfdtd.discretize.media.impedance.surface import Band, Ply, SurfaceImpedance, wavenumber
from parfdtd.discretize.raster.fill_fractions import materials_in
from parfdtd.geometry.solids import Scene
from parfdtd.model import Material
from parfdtd.model.anisotropy import Anisotropic
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC, VACUUM

THICKEST = 0.75  # cells. On coated cylinders, averaging becomes the more accurate at about this thickness
THICKEST_ON_PLATE = 1.0  # along the grid
_WIDEST_PHASE = 2 * np.pi / 10  # that a cell may span in a resolved layer: ten cells to a wavelength
_TOLERABLE = 0.03  # error in reflection, for which the impedance is preferred to layers that are not resolved
_HAIR = 1e-4  # cells: the least by which a conductor is displaced, so that it has a surface of its own


class Stratum(NamedTuple):
    """A layer, or the body beneath the layers. A conductor has no `ply`, and a real one has its `metal`."""

    name: str
    thickness: float
    ply: Ply | None
    metal: Ply | None = None
    impedance: SurfaceImpedance | None = None


def resolving_cell(surface: SurfaceImpedance, thickest: float = THICKEST_ON_PLATE) -> float:
    """The widest on which the grid is left to resolve its coat, or if it has none, its metal."""
    typical = surface.band.typical
    if surface.metal and not surface.coat:
        return float(skin_depth(surface.metal.material, typical) / RESOLVED)
    index = max(abs(material.complex_index(typical)) for _, material in surface.coat)
    return float(min(surface.thickness / thickest, _WIDEST_PHASE / (index * wavenumber(typical))))


@lru_cache(4096)
def suits(surface: SurfaceImpedance, cell: float, thickest: float) -> bool:
    """Whether the impedance serves its coat better than cells of some size would. `thickest` is in cells."""
    if cell <= resolving_cell(surface, thickest) * (1 + SNAP):
        return False
    typical = np.array([surface.band.typical])
    error = surface.error(typical, surface.depth(typical), surface.elastance(typical)).item()
    is_solid = all(material != VACUUM for _, material in surface.coat)
    return bool(surface.thickness < thickest * cell or (is_solid and error <= _TOLERABLE))


def medium_at(scene: Scene, point: np.ndarray, reach: float) -> Material:
    """Vacuum stands for a conductor, an anisotropic medium, or several."""
    found = {scene.materials[number] for number in materials_in(scene, np.transpose([point - reach, point + reach]))}
    material = found.pop()
    return VACUUM if found or material is None or isinstance(material, Anisotropic) else material


def _coats(beyond: Sequence[Stratum]) -> Iterator[tuple[Ply, ...]]:
    """The runs of plies that lie between a conductor and vacuum, the longest first."""
    plies = [stratum.ply for stratum in takewhile(lambda stratum: stratum.ply, beyond) if stratum.ply]
    for count in range(len(plies), 0, -1):
        ends_in_vacuum = count == len(beyond) or (count < len(plies) and plies[count].material == VACUUM)
        if ends_in_vacuum and plies[count - 1].material != VACUUM and np.isfinite(plies[count - 1].thickness):
            yield tuple(plies[:count])


def _displaced(surface: SurfaceImpedance, cell: float) -> list[Stratum]:
    """Listed away from the conductor. They are as thick as the coat."""
    height = min(surface.thickness, max(surface.thickness - surface.gap, _HAIR * cell))
    gap = surface.thickness - height
    conductor = Stratum(PEC, height, None, impedance=surface)
    return (
        [conductor, Stratum("vacuum", gap, Ply(gap, VACUUM))]
        if gap > _HAIR * cell
        else [conductor._replace(thickness=surface.thickness)]
    )


def with_impedances(
    strata: Sequence[Stratum], band: Band, cell: float, takes: Callable[[SurfaceImpedance], bool], has_gap: bool = True
) -> list[Stratum]:
    """Each conductor gets its own impedance, and is displaced into those of its coats that `takes` accepts."""
    done: list[Stratum] = []
    ahead = list(strata)
    while ahead:
        stratum = ahead.pop(0)
        if stratum.ply:
            done.append(stratum)
            continue
        sides = []
        done.reverse()
        for beyond in done, ahead:
            surfaces = (SurfaceImpedance(stratum.metal, coat, band, has_gap) for coat in _coats(beyond))
            surface = next(filter(takes, surfaces), None)
            sides.append(_displaced(surface, cell) if surface else [])
            del beyond[: len(surface.coat) if surface else 0]
        done.reverse()
        # A foil takes its thickness from a coat, so that its two faces are those of different solids.
        for side in filter(None, sides) if not stratum.thickness else ():
            side[0] = side[0]._replace(thickness=side[0].thickness / 2)
            stratum = stratum._replace(thickness=stratum.thickness + side[0].thickness)
        bare = SurfaceImpedance(stratum.metal, (), band) if stratum.metal else None
        done += [*reversed(sides[0]), stratum._replace(name=PEC, impedance=bare), *sides[1]]
    return done
