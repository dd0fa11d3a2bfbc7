"""A model in the plain terms that the peers' drivers read, so that every code is given the same scene.

Positions are in cells from the outer corner of the absorbing layer. All else is SI.
"""

from typing import Any

import numpy as np

import parfdtd
from parfdtd.discretize.plan import make_plan

_CHORDS = 401  # across a lens


def describe(model: parfdtd.Model) -> dict[str, Any]:
    """For cubic cells, absorbing layers all round, and one Ricker current along z with one probe."""
    plan, layer = make_plan(model), model.boundary.pml_cells
    lines, (source,) = plan.mesh.lines, model.sources
    cell, shape = float(lines[0].finest), [line.cells for line in lines]
    corner = np.array([line.nodes[0] for line in lines])

    def place(point: Any) -> list[float]:
        return np.clip((np.array(point) - corner) / cell, 0, shape).round(6).tolist()

    def on_ez(point: Any) -> list[float]:
        stagger = np.array([0, 0, 0.5])[: len(shape)]
        return (np.round(place(point) - stagger) + stagger).tolist()

    def body(solid: Any) -> dict[str, Any]:
        material = parfdtd.Material() if solid.material == "air" else model.materials[solid.material]
        keys = {"shape": solid.shape, "permittivity": material.permittivity}
        keys["debye"] = [(pole.delta, pole.tau) for pole in material.debye]
        if solid.shape == "sphere":
            return keys | {"center": place(solid.center), "radius": solid.radius / cell}
        if solid.shape == "box":
            return keys | {"min": place(solid.min), "max": place(solid.max)}
        return keys | {
            "chords": (_chords(solid, material.index) / cell + np.take(place(solid.center), [0, 0, 1])).tolist()
        }

    bodies, at = [body(solid) for solid in model.objects], on_ez(source.position)
    return {
        "shape": shape,
        "cell": cell,
        "layer": layer,
        "step": plan.clock.step,
        "steps": plan.clock.steps,
        "frequency": source.waveform.frequency,
        "amplitude": source.strength(len(shape)),
        "source": at,
        "source_permittivity": [1, *(body["permittivity"] for body in bodies if _holds(body, at))][-1],
        "probe": on_ez(model.monitors[0].position),
        "bodies": bodies,
    }


def _chords(lens: parfdtd.Lens, index: float) -> np.ndarray:
    """Rows of (left x, right x, y) from the centre of a biconvex lens that faces along x."""
    radius, conic, _, thickness = lens.figure(index)
    y = np.linspace(-0.5, 0.5, _CHORDS) * lens.diameter
    half = thickness / 2 - y**2 / (radius + np.sqrt(radius**2 - (1 + conic) * y**2))
    return np.column_stack([-half, half, y])


def _holds(body: dict[str, Any], point: list[float]) -> bool:
    if body["shape"] == "sphere":
        return bool(np.linalg.norm(np.subtract(point, body["center"])) < body["radius"])
    return body["shape"] == "box" and bool(np.all(np.less(body["min"], point) & np.less(point, body["max"])))
