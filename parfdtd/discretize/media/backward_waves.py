"""Keeps the absorbing layer stable where a plasma, a resonant or a negative-index material runs into it.

A PML amplifies a wave whose phase runs against its energy (Bécache, Fauqueux and Joly, "Stability of perfectly matched
layers, group velocities and anisotropic waves"). Such waves travel in a negative-index material, and along the faces of
one whose permittivity or permeability is negative.

The stretch s = 1 + rate / jw multiplies the permittivity along the layer, and turns a negative one into gain. For a
Drude or Lorentz pole with damping g, the imaginary part of s times the susceptibility goes as
-(w g + (w0**2 - w**2) rate / w), which is loss at every frequency if g is at least the rate. So within the layer such a
material's poles are damped by at least that. The price is that the layer is a graded absorber for this material, and
no longer perfectly matched to it. Other materials and other faces are left as they are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import AXES, C0
from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.cpml import damping_rates
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.media.subpixel import Cells
from parfdtd.discretize.media.thin.selection import Thin
from parfdtd.engine.layout import Index
from parfdtd.engine.piecewise import changes
from parfdtd.geometry.solids import BACKGROUND, CONDUCTOR, Scene
from parfdtd.model import Debye, Lorentz, Material, Model
from parfdtd.model.anisotropy import Anisotropic, parts_of
from parfdtd.schema.units import pretty

_RESONANT_KEYS = (("drude", "lorentz"), ("magnetic_drude", "magnetic_lorentz"))  # electric, magnetic
# Faces carry backward waves where their quasi-static reflection |(e1 - e2) / (e1 + e2)| is above 1. Up to about 3 the
# material's own loss outweighs the layer's gain, in slabs and gaps on fine and coarse cells.
_LEAST_REFLECTION = 2.0
# The trapezoidal rule shows the grid's fastest wave a material at 7 times its frequency, at the default time step.
_WARPING = 10.0
_TINY_LOSS = 1 - 1e-9j  # a factor on the frequency, which gives a lossless pole the sign of a lossy one


@dataclass(frozen=True, eq=False)
class DampedPoles:
    """Which material stands in for each, at each depth in the absorbing layers."""

    levels: list[np.ndarray]  # for each axis, (staggered, index): a row of `stand_ins`. The strongest of the axes holds
    stand_ins: np.ndarray  # (level, material); level 0 is the material itself

    def apply(self, cells: Cells, field: Component, indices: Sequence[np.ndarray], order: Index) -> None:
        """To the cells at ranges of indices along the model's axes."""
        own = [
            self.levels[axis][int(field.is_staggered(axis))].take(index, mode="clip")
            for axis, index in enumerate(indices)
        ]
        if not any(levels.any() for levels in own):
            return
        along_i, along_j, along_k = (own[axis] if axis < len(own) else np.zeros(1, int) for axis in order)
        rows = np.maximum.outer(along_i, along_j).ravel()
        steps = np.add.outer(np.arange(len(rows)) * len(along_k), np.flatnonzero(changes(along_k)))
        spans = cells.spans.broken_at(steps.ravel())
        row, k = np.divmod(spans.starts, len(along_k))
        levels = np.maximum(rows[row], along_k[k])
        cells.spans = spans.holding(self.stand_ins[levels, spans.values])
        cells.cut_spans = np.searchsorted(spans.starts, cells.cut)
        cells.materials = self.stand_ins[levels[cells.cut_spans, None], cells.materials]


def _damped(material: Material, rate: float) -> Material:
    """Once the permittivity and the permeability are positive at all frequencies, more damping would only reflect."""
    if isinstance(material, Anisotropic):
        return material.model_copy(update={"parts": tuple(_damped(part, rate) for part in material.parts)})
    changed = {}
    for keys, limit in zip(_RESONANT_KEYS, (material.permittivity, material.permeability), strict=True):
        poles = [pole for key in keys for pole in getattr(material, key)]
        strength = sum(p.delta * p.frequency**2 if isinstance(p, Lorentz) else p.plasma_frequency**2 for p in poles)
        least = min(rate / (2 * math.pi), math.sqrt(strength / limit.real))
        for key in keys:
            changed[key] = [pole.replace(damping=max(pole.damping, least)) for pole in getattr(material, key)]
    return material.replace(**changed)


def _constants(material: Material, frequencies: np.ndarray) -> np.ndarray:
    """Its permittivity and permeability, as (2, frequency)."""
    lossy = frequencies * _TINY_LOSS
    return np.array([material.complex_permittivity(lossy), material.complex_permeability(lossy)])


def _backward_frequencies(
    material: Material | None, top: float, neighbours: set[Material], fields: Sequence[str]
) -> np.ndarray:
    """Samples of those up to `top` at which it may carry backward waves, within itself or along its faces."""
    if material is None:
        return np.zeros(0)
    poles = [pole for part in parts_of(material) for magnetic in (False, True) for pole in part.poles(magnetic)]
    poles = [pole for pole in poles if not isinstance(pole, Debye)]
    if not poles:
        return np.zeros(0)
    # A sharp resonance is negative only in a narrow band just above it.
    above = [pole.frequency * (1 + np.geomspace(1e-6, 1, 200)) for pole in poles if isinstance(pole, Lorentz)]
    frequencies = np.concatenate([top * np.geomspace(1e-7, 1, 2000), *above])
    frequencies = frequencies[frequencies <= top]
    if isinstance(material, Anisotropic):  # one negative axis makes it hyperbolic. In 1D only both kinds together do
        is_negative = np.any([_constants(part, frequencies).real < 0 for part in material.parts], axis=0)
        return frequencies[is_negative.any(axis=0) if neighbours else is_negative.all(axis=0)]
    own = _constants(material, frequencies)
    backward = np.angle(own).sum(axis=0) < -math.pi
    crosses = [any(kind + name in fields for name in "xy") for kind in "EH"]  # in 2D, only one of them may cross a face
    for neighbour in neighbours:
        other = _constants(neighbour, frequencies)
        binds = (abs(own - other) > _LEAST_REFLECTION * abs(own + other)) & (own.real < 0)
        backward |= binds[crosses].any(axis=0)
    return frequencies[backward]


def _solids_in_layer(scene: Scene, mesh: Mesh, axis: int, end: int) -> np.ndarray:
    """Those that may show in a face's absorbing layer. The background is -1."""
    line = mesh.lines[axis]
    corners = np.array([other.inner[[0, -1]] for other in mesh.lines])
    corners[axis] = line.nodes[[line.cells - line.layers[1], -1] if end else [0, line.layers[0]]]
    corners += np.array([[1e-3, -1e-3]]) * line.finest  # what only touches the layer is not in it
    near = scene.near(*corners.T)
    covering = np.flatnonzero(scene.fill(near, *corners.T))
    return near[covering[-1] :] if len(covering) else np.append(near, -1)


def damp_poles(model: Model, mesh: Mesh, scene: Scene, thin: Thin, diagnostics: Diagnostics) -> DampedPoles | None:
    """Adds the stand-ins to the materials of `thin`. None if no face needs any."""
    top = _WARPING * C0 / math.pi * math.sqrt(sum(line.finest**-2 for line in mesh.lines))
    rates = [np.zeros((2, line.size)) for line in mesh.lines]
    entering: dict[tuple[int, int], list[str]] = {}  # the faces, by object and material
    backward: dict[int, np.ndarray] = {}  # the frequencies, by material
    for (axis, line), end in product(enumerate(mesh.lines), range(2)):
        if not line.layers[end]:
            continue
        solids = _solids_in_layer(scene, mesh, axis, end)
        numbers = set(scene.filling[solids].tolist()) - {CONDUCTOR}
        if (scene.shares[solids[solids >= 0]] < 1).any():
            numbers.add(BACKGROUND)
        neighbours = {material for number in numbers if mesh.dimensions > 1 and (material := scene.materials[number])}
        for number in sorted(numbers):
            if len(found := _backward_frequencies(scene.materials[number], top, neighbours, model.fields)):
                backward[number] = np.append(backward.get(number, []), found)
                owner = scene.owners[solids[scene.filling[solids] == number][0]]
                entering.setdefault((int(owner), number), []).append(f"{AXES[axis]}_{('min', 'max')[end]}")
                rates[axis] = np.maximum(rates[axis], damping_rates(model, scene, mesh, axis, end))
    if not entering:
        return None
    _report(model, scene, entering, backward, diagnostics)

    distinct = np.unique(np.concatenate([[0.0], *(rate.ravel() for rate in rates)]))
    stand_ins = np.tile(np.arange(len(thin.scene.materials)), (len(distinct), 1))
    for number in backward:
        material = scene.materials[number]
        assert material
        stand_ins[1:, number] = [thin.number_of(_damped(material, rate)) for rate in distinct[1:]]
    return DampedPoles([np.searchsorted(distinct, rate) for rate in rates], stand_ins)


def _report(
    model: Model,
    scene: Scene,
    entering: dict[tuple[int, int], list[str]],
    backward: dict[int, np.ndarray],
    diagnostics: Diagnostics,
) -> None:
    told = set()
    for (owner, number), faces in entering.items():
        if owner in told:  # the blends of a texture are many materials
            continue
        told.add(owner)
        frequencies = backward[number]
        text = (
            f"{label('objects', owner, model.objects[owner].name)} runs into the absorbing layer at {', '.join(faces)},"
            f" which would amplify the backward waves that {scene.names[number]!r} can carry up to"
            f" {pretty(frequencies.max(), 'Hz')}. So it is damped there"
        )
        if frequencies.min() > model.top_source_frequency:
            diagnostics.notes.append(text)
        else:
            diagnostics.warn(
                "damped in the CPML",
                f"objects[{owner}]",
                f"{text}, and up to about a tenth of a wave in it comes back; raise pml_cells to lessen that",
            )
