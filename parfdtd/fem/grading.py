"""How large the elements are in each place, and the nodes that lie between the interfaces."""

from collections.abc import Callable

import numpy as np
import shapely
from scipy.spatial import KDTree

from parfdtd.fem.curves import Curves
from parfdtd.fem.domain import FINEST, Domain
from parfdtd.fem.plan import points_across
from parfdtd.geometry.solids import CONDUCTOR
from parfdtd.model import Current

# How much smaller than their surroundings the elements are, at each kind of place.
_CONDUCTOR_CORNER = 256
_DIELECTRIC_CORNER = 64
_CURRENT = 32
_APERTURE = 4
_LATTICE = np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
_AROUND = np.array([[0, 0], [1, 0], [0, 1], [-1, 1], [-1, 0], [0, -1], [1, -1]]) @ [1, 1j]


class Grading:
    """Seeds are points with a small size, which grows with the distance from them at a fixed `slope`."""

    def __init__(self, domain: Domain, curves: Curves) -> None:
        self._domain = domain
        self._curves = curves
        plan = domain.plan
        self.slope = float(np.clip(4.8 / plan.model.fem.density, 0.15, 0.5))
        self._groups: list[tuple[KDTree, np.ndarray]] = []
        self._divide()
        ends, pieces = curves.segments()
        seeds = [
            (
                curves.at(ends.mean(axis=1)),
                np.where(curves.axes[pieces] < 0, ends[:, 1] - ends[:, 0], curves.sizes[pieces]),
            )
        ]

        usual = domain.usual_size
        if usual < domain.size:
            axes = [np.linspace(low, high, 2 + int((high - low) / usual)) for low, high in plan.bounds.T]
            seeds.append((np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2), np.array(usual)))
        points, sizes, conducts = curves.corners()
        if len(points):
            sizes = np.minimum(np.minimum(sizes, usual), KDTree(points).query(points, 2)[0][:, 1])
            chosen = conducts | ("TE" in plan.modes) | any((plan.media(f)[1] != 1).any() for f in domain.band)
            chosen |= shapely.dwithin(shapely.multipolygons(domain.screens), shapely.points(points), domain.tolerance)
            seeds.append((points[chosen], (sizes / np.where(conducts, _CONDUCTOR_CORNER, _DIELECTRIC_CORNER))[chosen]))
        tree = shapely.STRtree(domain.regions)
        for number, source in enumerate(plan.model.sources):
            if isinstance(source, Current) or number in plan.discs:
                at = np.array(source.position) if isinstance(source, Current) else plan.discs[number].center
                size = domain.sizes[tree.query(shapely.Point(at), "dwithin", domain.tolerance)].min(initial=usual)
                if disc := plan.discs.get(number):
                    size = min(size, disc.radius / 2) / _APERTURE
                    along = np.linspace(-disc.radius, disc.radius, 2 + int(2 * disc.radius / size))
                    seeds.append((np.clip(points_across(disc, along), *plan.bounds), np.array(size)))
                else:
                    seeds.append((at[None], np.array(size / _CURRENT)))

        points = np.vstack([p + shift for shift in domain.images() for p, _ in seeds])
        sizes = np.concatenate([np.broadcast_to(s, len(p)) for _ in domain.images() for p, s in seeds])
        sizes = np.maximum(sizes, FINEST * domain.extent)
        octaves = np.where(sizes < 0.75 * domain.size, np.floor(np.log2(domain.size / sizes)), -1)
        self._groups = [(KDTree(points[octaves == n]), sizes[octaves == n]) for n in np.unique(octaves[octaves >= 0])]
        self._divide()

    def size(self, points: np.ndarray, most: float) -> np.ndarray:
        """What the seeds ask for, where that is under `most`, and otherwise something larger."""
        found = np.full(len(points), np.inf)
        for tree, sizes in self._groups:
            if sizes.min() < most:
                distance, nearest = tree.query(points, distance_upper_bound=(most - sizes.min()) / self.slope)
                found = np.minimum(found, sizes[nearest % len(sizes)] + self.slope * distance)
        return found

    def _divide(self) -> None:
        curves = self._curves
        while True:
            ends, pieces = curves.segments()
            wanted = np.minimum(
                1.4 * self.size(curves.at(ends.mean(axis=1)), self._domain.size), 1.3 * curves.sizes[pieces]
            )
            if not (long := ends[:, 1] - ends[:, 0] > wanted).any():
                return
            curves.add(curves.halves(ends[long], pieces[long]))

    def fill(self, check: Callable[[float], None]) -> tuple[np.ndarray, np.ndarray]:
        """The (n, 2) free nodes and their spacings: a triangular lattice in each material, halved toward the seeds.

        `check` is told how many triangles there are so far.
        """
        domain = self._domain
        found = [(np.zeros((0, 2)), np.zeros(0))]
        count = 0
        for material, size in sorted(set(zip(domain.materials, domain.sizes, strict=True))):
            if material == CONDUCTOR:
                continue
            region = shapely.multipolygons(domain.regions[(domain.materials == material) & (domain.sizes == size)])
            shapely.prepare(region)
            level = max(1, int(np.ceil(np.log2(2 * domain.extent / size))))
            indices = np.zeros(1, complex)
            while len(indices):
                level -= 1
                indices = np.unique(2 * indices[:, None] + _AROUND)
                spacing = size * 2.0**level
                points = domain.outer.mean(axis=0) + np.column_stack([indices.real, indices.imag]) @ _LATTICE * spacing
                if level <= 0:
                    wanted = self.size(points, 1.5 * spacing)
                    new = (level == 0) | ((indices.real % 2 + indices.imag % 2 > 0) & (wanted < 1.5 * spacing))
                    new[new] = shapely.contains_xy(region, *points[new].T)
                    found.append((points[new], np.minimum(wanted[new], spacing)))
                    check(2 * (count := count + new.sum()))
                    finer = wanted < (0.75 + self.slope) * spacing
                    indices, points = indices[finer], points[finer]
                indices = indices[shapely.dwithin(region, shapely.points(points), spacing)]
        return np.vstack([points for points, _ in found]), np.concatenate([spacings for _, spacings in found])
