"""Layers that were drawn as one shape within another."""

import numpy as np

from parfdtd.model import Box, Cylinder, Layer, Sphere
from parfdtd.model.shapes import Shape, slots_of

_ALIKE = 1e-6  # of a layer's thickness


def layer_between(outer: Shape, inner: Shape) -> Layer | None:
    """What is left of a shape by a later one that lies evenly within it, with the same centre and the same turn."""
    if type(outer) is not type(inner) or outer.rotate != inner.rotate or slots_of(outer) or slots_of(inner):
        return None
    if isinstance(outer, Box) and isinstance(inner, Box) and not (outer.roughness or inner.roughness):
        sides = np.array([outer.min, inner.max, inner.min, outer.max]).reshape(2, -1)
        is_finite = np.isfinite(sides).any(axis=0)
        margins = sides[1, is_finite] - sides[0, is_finite]
    elif isinstance(outer, Sphere | Cylinder) and isinstance(inner, Sphere | Cylinder):
        if outer.center != inner.center or getattr(outer, "axis", "") != getattr(inner, "axis", ""):
            return None
        margins = np.array([outer.radius - inner.radius])
        long, short = (getattr(shape, "length", None) or np.inf for shape in (outer, inner))
        if short < np.inf or long < np.inf:
            margins = np.append(margins, (long - short) / 2)
    else:
        return None
    if not len(margins) or not 0 < margins.min() <= margins.max() < (1 + _ALIKE) * margins.min():
        return None
    return Layer(material=outer.material, thickness=float(margins[0]))
