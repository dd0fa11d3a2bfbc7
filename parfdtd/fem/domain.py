"""The rectangle that is solved for one band of frequencies, divided into regions of one material."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import shapely
from shapely.affinity import translate

from parfdtd.constants import C0
from parfdtd.diagnostics import label
from parfdtd.fem import plasmons
from parfdtd.fem.outlines import foils, outline, polygons
from parfdtd.fem.plan import FemPlan
from parfdtd.fem.pml_strength import MARGIN, STEEPEST, nepers
from parfdtd.geometry.solids import CONDUCTOR
from parfdtd.schema.units import pretty

OUTWARD = np.array([[-1], [1]])
FINEST = 1e-6  # of the whole rectangle: the triangulation's rounding allows no smaller elements
_SMALLEST = 1e-4  # wavelengths across a grid


class Domain:
    """`inner` is the bounds with their margin, and `outer` has the PML too. Both are (end, axis).

    The PML has `nepers` and a `thickness` along each axis.
    `regions` are polygons, with their `materials` and their elements' `sizes`. `foils` are conducting lines, and
    `screens` are the regions that are thinner than an element and yet conduct enough to have edges like a foil's.
    """

    def __init__(self, plan: FemPlan, band: tuple[float, ...]) -> None:
        self.plan = plan
        self.band = band
        self.wavelength = C0 / band[0]
        if np.ptp(plan.bounds, axis=0).max() < _SMALLEST * self.wavelength:
            reason = (
                f"at {pretty(band[0], 'Hz')} the grid is under {_SMALLEST:g} of a wavelength across, too little to mesh"
            )
            plan.refuse("monitors", f'{reason}; ask for higher frequencies, or use solver = "fdtd"')
        self.size = self.wavelength / plan.model.fem.density
        # A scene much smaller than a wavelength still gets as many elements across.
        self.usual_size = min(self.size, np.ptp(plan.bounds, axis=0).max() / plan.model.fem.density)
        self.nepers = nepers(plan, band)
        self.thickness = self.wavelength * np.maximum(1, self.nepers / STEEPEST)
        self.inner = plan.bounds + OUTWARD * plan.absorbs * MARGIN * self.wavelength
        self.outer = self.inner + OUTWARD * plan.absorbs * self.thickness * (plan.model.fem.boundary == "pml")
        self.extent = float(np.ptp(self.outer, axis=0).max())
        self.tolerance = 1e-9 * self.extent
        self.periodic = np.flatnonzero(plan.faces[0] == "periodic")
        self.rectangle = shapely.box(*self.outer.ravel())
        self.shapes, self.solids = shapes, solids = self._shapes()
        filling = plan.scene.filling[solids]
        self.foils = self._foils(shapes, filling)
        self.regions, self.materials = self._divide(shapes, filling)
        shapely.prepare(self.regions)
        self.sizes, self.screens = self._sizes()

    def images(self) -> Iterator[np.ndarray]:
        """The shifts to the neighbouring periods, and no shift."""
        turns = product(*((-1, 0, 1) if axis in self.periodic else (0,) for axis in range(2)))
        return (turn * np.ptp(self.outer, axis=0) for turn in turns)

    def _shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """The solids' outlines in order, and their numbers. Sides that differ only by rounding are made equal."""
        scene = self.plan.scene
        limits = self.outer + OUTWARD * self.size * (self.plan.faces != "periodic")
        own = [draw(scene, solid, limits) for solid in scene.solids for draw in (outline, foils)]
        shapes = np.array([translate(shape, *shift) for shape in own for shift in self.images()], object)
        origin = np.repeat(np.arange(len(scene.solids)), 2 * 3 ** len(self.periodic))
        near = shapely.dwithin(shapes, self.rectangle, self.tolerance)
        shapes, origin = shapes[near], origin[near]
        areas = shapely.area(shapes)
        sides = shapely.bounds(shapes).reshape(-1, 2)
        thin = (areas > 0) & (areas < 0.1 * FINEST * self.extent * shapely.length(shapes) / 2)
        for owner in scene.owners[origin[thin]]:
            self.plan.refuse(
                label("objects", owner, self.plan.model.objects[owner].name),
                f"a part of it is thinner than the {pretty(0.1 * FINEST * self.extent, 'm')} that this mesh can hold;"
                ' thicken it, give a conductor no thickness at all, or use solver = "fdtd"',
            )
        points = shapely.get_coordinates(shapes)
        for axis, along in enumerate(points.T):
            marks = np.unique(sides[:, axis])
            for kept in (
                marks[np.diff(marks, prepend=-np.inf) > self.tolerance],
                np.unique([self.outer[:, axis], self.inner[:, axis]]),
            ):
                if len(kept):
                    nearest = kept[np.searchsorted((kept[1:] + kept[:-1]) / 2, along)]
                    np.copyto(along, nearest, where=abs(along - nearest) <= self.tolerance)
        return shapely.set_coordinates(shapes, points), origin

    def _foils(self, shapes: np.ndarray, filling: np.ndarray) -> shapely.Geometry:
        """A later object removes what lies within it, but not what only touches it."""
        flat = shapely.area(shapes) == 0
        tree = shapely.STRtree(shapes)
        foils = []
        for number in np.flatnonzero(flat & (filling == CONDUCTOR)):
            foil = shapes[number]
            for later in (n for n in tree.query(foil) if n > number and filling[n] != CONDUCTOR):
                foil = foil - shapes[later] if flat[later] else self._outside(foil, shapes[later])
            foils.append(foil & self.rectangle)
        parts = shapely.get_parts(shapely.union_all(foils))
        return shapely.line_merge(shapely.multilinestrings(parts[shapely.length(parts) > 0]) or shapely.LineString())

    def _outside(self, foil: shapely.Geometry, region: shapely.Geometry) -> shapely.Geometry:
        """What is not within it. A slanting line is cut only by the region itself, as its parts miss it by rounding."""
        parts = shapely.get_parts(foil & region)
        touching = parts[(shapely.length(parts) > 0) & ~shapely.intersects(parts, region.buffer(-self.tolerance))]
        return shapely.union_all([foil - region, *touching])

    def _divide(self, shapes: np.ndarray, filling: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        solid = shapely.area(shapes) > 0
        shapes = np.append(shapes[solid], self.rectangle)
        filling = np.append(filling[solid], 0)
        lines = shapely.union_all(shapely.boundary(shapes))
        faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
        # Where slanting sides coincide but for rounding, a face has a spike of no width, which says nothing of it.
        cores = shapely.buffer(faces, -self.tolerance, join_style="mitre")
        points = shapely.point_on_surface(np.where(shapely.is_empty(cores), faces, cores))
        face, shape = shapely.STRtree(shapes[:-1]).query(points, "within")
        top = np.full(len(faces), -1)
        np.maximum.at(top, face, shape)
        found = np.where(shapely.within(points, self.rectangle), filling[top], -1)
        parts = {m: polygons(shapely.union_all(faces[found == m])) for m in np.unique(found[found >= 0])}
        return np.concatenate(list(parts.values())), np.repeat(list(parts), [len(p) for p in parts.values()])

    def _sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Never coarser than in vacuum. Along a thin, lossy film the field varies no faster than beside it."""
        squares = np.array([self.plan.media(f).prod(axis=0) * (f / self.band[0]) ** 2 for f in self.band])
        contrasts = np.maximum(1, abs(squares).max(axis=0))[self.materials]
        sizes = self.size / np.sqrt(contrasts)
        widths = 2 * shapely.area(self.regions) / shapely.length(self.regions)
        films = (abs(squares.imag) > abs(squares.real))[:, self.materials].all(axis=0) & (widths < sizes)
        films[films] = shapely.is_empty(shapely.buffer(self.regions[films], -sizes[films] / 2))
        screens = films & (2 * np.pi * widths / self.wavelength * contrasts > 1)  # under 377 ohms a square
        guided = self.size / plasmons.indices(self.plan, self.band, self.regions, self.materials)
        return np.minimum(np.where(films, self.size, sizes), guided), self.regions[screens]

    @property
    def triangles(self) -> float:
        """Roughly how many there will be, without the grading."""
        return float((shapely.area(self.regions) / self.sizes**2).sum() * 4 / np.sqrt(3))

    @property
    def absorbed(self) -> list[np.ndarray]:
        """For each absorbing face, the materials that reach it. A foil counts as a conductor."""
        sides = shapely.bounds(np.append(self.regions, self.foils)).reshape(-1, 2, 2)
        materials = np.append(self.materials, CONDUCTOR)
        reach = abs(sides - self.outer) <= self.tolerance
        return [np.unique(materials[reach[:, end, axis]]) for end, axis in np.argwhere(self.plan.absorbs)]

    def material_at(self, points: np.ndarray) -> np.ndarray:
        """-1 outside."""
        found = np.full(len(points), -1)
        point, region = shapely.STRtree(self.regions).query(shapely.points(points), "intersects")
        found[point] = self.materials[region]
        return found
