"""Rewrites as `layers` the thin shells that were drawn as one shape within another, off metal."""

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.geometry.nesting import layer_between
from parfdtd.model import Layer, Model
from parfdtd.model.grid import SNAP
from parfdtd.model.materials import PEC
from parfdtd.model.shapes import Body


def with_nested_layers(model: Model, mesh: Mesh) -> Model:
    """Every object keeps its place. The outermost of a nest takes all the layers, and the others become its core."""
    if mesh.dimensions == 1:
        return model
    cell = max(np.diff(line.inner).max() for line in mesh.lines)
    objects = list(model.objects)
    layers: list[Layer] = []
    core = None
    for number in reversed(range(len(objects) - 1)):
        outer, inner = model.objects[number : number + 2]
        is_bare = all(isinstance(own, Body) and not own.layers and own.material != PEC for own in (outer, inner))  # type: ignore[attr-defined]
        is_bare = is_bare and not model.is_anisotropic(outer.material)  # type: ignore[union-attr, arg-type]
        layer = layer_between(outer, inner) if is_bare else None
        if not layer or layer.thickness >= cell * (1 - SNAP) or model.material_fit(layer.material).material.density:
            layers, core = [], None
            continue
        core = core or inner
        layers.append(layer)
        objects[number + 1] = core.replace(name=inner.name)
        objects[number] = core.replace(name=outer.name, layers=tuple(layers))
    return model if objects == list(model.objects) else model.replace(objects=objects)
