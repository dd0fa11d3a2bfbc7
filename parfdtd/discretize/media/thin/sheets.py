"""A sheet: each layer is shared between the nearest cells, so that it keeps both its amount and its place."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.grid.mesh import Line, Mesh
from parfdtd.discretize.grid.stacks import Stack
from parfdtd.discretize.media.thin.terms import NumberOf, Term
from parfdtd.engine.layout import is_staggered
from parfdtd.model import Lorentz, Material, Model

THICKEST = 2  # cells. From one cell up, the shares become those of the resolved layers
_INSET = 0.25  # cells, for each cell by which sharing thickens a strong sheet; fitted to the method of moments
_STRONGEST = 0.12  # the part by which sharing may change what a sheet transmits
_MOST_RISE = 0.2  # the part that a resonance far above the band can restore
_CARRIER = 1e-3  # the fraction of a cell that holds a change to the rest of it


def _shares(
    line: Line, low: float, high: float, staggered: bool, resolved: float
) -> Iterator[tuple[np.ndarray, float]]:
    """The cells near a layer, each with the fraction that it takes."""
    first, last = line.index_below(np.array([low, high]), staggered)
    index = np.arange(first - 1, last + 3)
    samples, cells = line.position(index, staggered), line.cell(index, staggered).T
    points = np.unique(np.clip(samples, low, high))
    for hat, cell in zip(np.eye(len(index)), cells, strict=True):
        linear, plain = np.trapezoid(np.interp(points, samples, hat), points), np.ptp(np.clip(cell, low, high))
        if share := ((1 - resolved) * linear + resolved * plain) / np.ptp(cell):
            yield cell, float(share)


def _stiffening(
    model: Model, stack: Stack, height: float, shared: list[tuple[np.ndarray, float, Material]]
) -> tuple[float, Material] | None:
    """Sharing makes a sheet seem thicker, which weakens it as the square of frequency. A resonance far above the band
    makes up for that. Returns the part of the sheet's instant polarization that becomes this resonance, and the change.
    """
    frequency, thickness = model.typical_frequency, (stack.slabs[-1].upper - stack.slabs[0].lower) / height
    places = np.array([cell.mean() for cell, _, _ in shared]) / height
    strengths = np.array([share * (material.complex_permittivity(frequency) - 1) for _, share, material in shared])
    instant = sum(share * (material.permittivity - 1) for _, share, material in shared)
    if instant < 1e-3 or thickness >= 1 or any(m.permeability != 1 or m.poles(True) for *_, m in shared):
        return None
    pairs, apart = np.outer(abs(strengths), abs(strengths)) / abs(strengths).sum() ** 2, abs(places[:, None] - places)
    blur, inductance = np.sum(pairs * apart**2) / 2 - thickness**2 / 12, np.sum(pairs * apart) - thickness / 3
    lack = (
        strengths.sum()
        * (2 * np.pi * frequency / C0 * height) ** 2
        * (1.5 * blur - 1 / 8 + strengths.sum() * inductance / 2)
    )
    # At this frequency, a resonance multiplies what it takes over by 1 / (1 - rise + j * loss).
    change = 1 - 1 / (1 + lack / instant)
    rise, loss = np.clip(change.real, 1e-4, _MOST_RISE), max(0, -change.imag)
    if abs(change) < 2e-3:
        return None
    pole = Lorentz(delta=instant / _CARRIER, frequency=frequency / np.sqrt(rise), damping=frequency * loss / rise)
    return instant, Material.model_construct(permittivity=1 - pole.delta, lorentz=(pole,))


def _seen_extent(stack: Stack, mesh: Mesh, axis: int, strengths: np.ndarray, thickness: float) -> np.ndarray:
    """The extent for a field along an axis of the sheet, which ends on charges at its edges.

    Shared between cells, those charges are less crowded than they should be, so the sheet is drawn in. In the cell that
    holds an edge, the sheet is in series with the gap beyond it. `strengths` are the cells' susceptibilities.
    """
    extent, whole = stack.extent.copy(), strengths.sum()
    if axis == stack.normal or axis >= mesh.dimensions or whole < 1e-9:
        return extent
    line, cells = mesh.lines[axis], whole**2 / (strengths**2).sum()
    inset = _INSET * whole / (1 + whole) * max(0, cells - thickness) * (1 - thickness / THICKEST)
    for end, outward in enumerate((-1, 1)):
        if line.inner[0] < line.snap(extent[axis, end]) < line.inner[-1]:
            edge = extent[axis, [end]] - outward * inset * line.width(line.index_below(extent[axis, [end]]), True)
            inner, outer = line.cell(line.index_below(edge), True)[::outward, 0]
            part = np.clip((edge.item() - inner) / (outer - inner), 0, 1)
            extent[axis, end] = inner + (outer - inner) * part / (part + (1 - part) * (1 + whole / cells))
    return extent if extent[axis, 0] < extent[axis, 1] else stack.extent


def is_too_strong(stack: Stack, model: Model, mesh: Mesh, frequency: float, in_vacuum: bool) -> bool:
    """Whether its shares would act as screens one behind another."""
    line, height = mesh.lines[stack.normal], stack.cell_height(mesh)
    low, high = stack.slabs[0].lower, stack.slabs[-1].upper
    shift = line.position(line.index_below(np.array([(low + high) / 2]), True) + 1).item() - (low + high) / 2
    layers = [(b - a, model.material_fit(name).material) for a, b, name in stack.slabs]
    scale = (2 * np.pi * frequency / C0) ** 2 * height
    strength = scale * abs(sum(depth * (m.complex_permittivity(frequency) - 1) for depth, m in layers))
    stiffened = in_vacuum and not any(m.permeability != 1 or m.poles(True) for _, m in layers)
    instant = stiffened * scale * sum(depth * (m.permittivity - 1) for depth, m in layers)
    shared = abs(shift) / height * (1 - abs(shift) / height)
    change = max(strength * shared - min(instant * shared, _MOST_RISE), strength * (high - low) / (4 * height))
    return bool(high - low < height / 2 and change >= _STRONGEST)


def sheet_terms(model: Model, stack: Stack, mesh: Mesh, in_vacuum: bool, number_of: NumberOf) -> Iterator[Term]:
    height, line = stack.cell_height(mesh), mesh.lines[stack.normal]
    thickness = (stack.slabs[-1].upper - stack.slabs[0].lower) / height
    for field in range(6):
        shared, names = [], []
        strengths: dict[float, float] = defaultdict(float)
        for low, high, name in stack.slabs:
            material = model.material_fit(name).material
            response = material.complex_permittivity if field < 3 else material.complex_permeability
            for cell, share in _shares(line, low, high, is_staggered(field, stack.normal), max(0, thickness - 1)):
                shared.append((cell, share, material))
                names.append(name)
                strengths[cell[0]] += share * abs(response(model.typical_frequency) - 1) * in_vacuum
        extent = _seen_extent(stack, mesh, field % 3, np.array([*strengths.values()]), thickness)
        for (cell, share, _), name in zip(shared, names, strict=True):
            yield Term(field, number_of(name), share, stack.box(cell[0], cell[1], extent), field % 3 == stack.normal)
        if field < 3 and field != stack.normal and in_vacuum and (found := _stiffening(model, stack, height, shared)):
            for cell, share, material in shared:
                amount = _CARRIER * share * (material.permittivity - 1) / found[0]
                yield Term(field, number_of(found[1]), amount, stack.box(cell[0], cell[1], extent), False)
