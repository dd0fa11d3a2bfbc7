"""A 3D view of a radar's target, with the directions that it is seen from."""

import numpy as np
from matplotlib.colors import LightSource
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from parfdtd.discretize.plan import Plan
from parfdtd.discretize.raster.fill_fractions import Raster
from parfdtd.model.directions import spherical
from parfdtd.model.grid import ABSORBING
from parfdtd.model.materials import VACUUM
from parfdtd.report.choosing import spread
from parfdtd.report.figure import Figure
from parfdtd.report.labels import unit_for
from parfdtd.report.layout import Layout
from parfdtd.report.scene import material_colours

_VOXELS = 64  # along the target's longest side
_MOST_ANGLES = 73  # of each kind that are marked
_ORBIT = 0.75  # where the radar is drawn, in diagonals of the target from its middle
_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def target_box(layout: Layout) -> np.ndarray:
    """The (2, axis) corners around what scatters, within the bounds."""
    plan = layout if isinstance(layout, Plan) else layout.plan
    points = layout.zones.scatterers if isinstance(layout, Plan) else layout.plan.corners.reshape(-1, 2)
    bounds = np.transpose([line.inner[[0, -1]] for line in plan.mesh.lines])
    return np.clip([points.min(axis=0), points.max(axis=0)], *bounds)


def target_middle(layout: Layout) -> np.ndarray:
    """Of the target with its image in any wall."""
    plan = layout if isinstance(layout, Plan) else layout.plan
    middle = target_box(layout).mean(axis=0)
    for axis, line in enumerate(plan.mesh.lines):
        for face, bound in zip(line.faces, line.inner[[0, -1]], strict=True):
            middle[axis] = middle[axis] if face in ABSORBING else bound
    return middle


def _faces(plan: Plan, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outer squares of voxels that hold matter, as (face, corner, axis) anticlockwise; and each one's material."""
    pitch = np.ptp(box, axis=0).max() / _VOXELS
    counts = np.floor(np.ptp(box, axis=0) / pitch).astype(int) + 1
    origin = box.mean(axis=0) - pitch * counts / 2
    raster = Raster(
        plan.scene, [at + pitch * np.add.outer([0, 1], range(n)) for at, n in zip(origin, counts, strict=True)]
    )
    materials = raster.filling[raster.topmost]
    filled = np.array([material != VACUUM for material in plan.scene.materials])[materials]
    faces, own = [], []
    for axis, side in np.ndindex(3, 2):
        beyond = np.roll(np.pad(filled, 1), 1 - 2 * side, axis)[1:-1, 1:-1, 1:-1]
        cells = np.argwhere(filled & ~beyond)
        square = np.roll(np.column_stack([np.full(4, side), _SQUARE[:: 2 * side - 1]]), axis, axis=1)
        faces.append(origin + pitch * (cells[:, None] + square))
        own.append(materials[tuple(cells.T)])
    return np.concatenate(faces), np.concatenate(own)


def target_figure(layout: Layout, theta: np.ndarray, phi: np.ndarray) -> Figure | None:
    """None for a 2D model, whose scene says as much."""
    if not isinstance(layout, Plan) or layout.mesh.dimensions < 3:
        return None
    box = target_box(layout)
    size, unit = unit_for(float(abs(box).max()), "m")
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.add_subplot(projection="3d", computed_zorder=False)
    assert isinstance(axes, Axes3D)
    faces, materials = _faces(layout, box)
    if len(faces):
        colours = 0.45 + 0.55 * material_colours(layout.scene)[materials]  # so that metal shows its shading
        lit = {"shade": True, "lightsource": LightSource(200, 55), "antialiased": False, "rasterized": True}
        axes.add_collection3d(Poly3DCollection(faces / size, facecolors=colours, linewidths=0, **lit))
    middle, radius = target_middle(layout) / size, _ORBIT * np.linalg.norm(np.ptp(box, axis=0)) / size
    marked = spherical(theta[spread(len(theta), _MOST_ANGLES), None], phi[spread(len(phi), _MOST_ANGLES)])[0]
    axes.plot(*(middle + radius * marked.reshape(-1, 3)).T, ".", color="C3", ms=3, label="where the radar is")
    for strand in layout.wires.strands if layout.wires else ():
        axes.plot(*strand.points.T / size, color="0.2", lw=1.2)
    radial, *polarizations = spherical(theta[0], phi[0])
    first = middle + radius * radial
    axes.quiver(*first, *(-0.3 * radius * radial), color="C3", label=f"from theta = {theta[0]:g}°, phi = {phi[0]:g}°")
    for name, vector in zip("VH", polarizations, strict=True):
        axes.quiver(*first, *(0.2 * radius * vector), color="k", lw=1)
        axes.text(*(first + 0.27 * radius * vector), name)
    for name, at in zip("xyz", middle, strict=True):
        axes.set(**{f"{name}lim": (at - radius, at + radius), f"{name}label": f"{name} ({unit})"})
    axes.set_box_aspect((1, 1, 1), zoom=1.05)
    axes.view_init(25, -60)
    figure.legend(loc="outside right center", frameon=False)
    return figure
