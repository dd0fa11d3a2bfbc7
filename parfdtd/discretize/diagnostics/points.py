"""Notes the points that move with a thin object, and the currents that lie on a wall or in a conductor."""

import numpy as np

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.thin.selection import Thin
from parfdtd.discretize.sources.currents import CurrentDrive
from parfdtd.model import Current, Model, Phasor, Probe


def points_by_name(model: Model) -> dict[str, np.ndarray]:
    points = {}
    for number, source in enumerate(model.sources):
        if isinstance(source, Current):
            points[label("sources", number, source.name)] = np.array([source.position])
    for number, monitor in enumerate(model.monitors):
        if isinstance(monitor, Probe):
            points[label("monitors", number, monitor.name)] = np.array([monitor.position])
        elif isinstance(monitor, Phasor) and monitor.positions is not None:
            points[label("monitors", number, monitor.name)] = monitor.positions
    return points


def check_moved_points(model: Model, mesh: Mesh, thin: Thin, diagnostics: Diagnostics) -> None:
    points = points_by_name(model)
    given = np.concatenate([np.zeros((0, mesh.dimensions)), *points.values()])
    moves = (thin.carried(mesh, given) != given).any(axis=1)
    ends = np.cumsum([len(own) for own in points.values()], dtype=int)
    for name, own in zip(points, np.split(moves, ends), strict=False):
        if own.any():
            who = f"{own.sum()} of the points of {name} move" if len(own) > 1 else f"{name} moves"
            diagnostics.notes.append(f"{who} with the wire, plate or sheet nearby, which is moved to the grid")


def check_current(model: Model, number: int, current: CurrentDrive, is_shorted: bool, diagnostics: Diagnostics) -> None:
    name = label("sources", number, model.sources[number].name)
    if is_shorted:
        text = f"{name} is shorted by a conductor or a wall, and radiates nothing; move it"
        diagnostics.warn("a shorted source", f"sources[{number}]", text)
    elif current.walls:
        diagnostics.notes.append(f"{name} lies on a wall, so its amplitude counts the source and its image together")
