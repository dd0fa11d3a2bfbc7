"""The runs that a `monostatic` monitor stands for: one plane wave each, with the far field in all its directions."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from parfdtd.constants import AXES, C0
from parfdtd.model.base import ModelBase
from parfdtd.model.grid import ABSORBING, Time
from parfdtd.model.monitors import FarField, Monostatic
from parfdtd.model.sources import PlaneWave
from parfdtd.schema.base import refuse

AnyModel = TypeVar("AnyModel", bound=ModelBase)

POLARIZATIONS = "vh"
DECAY = 1e-4  # of the largest field's peak, at which a run stops
_MOST_CROSSINGS = 100  # of the grid, and as many periods of the lowest frequency: a run stops then in any case


def check(model: ModelBase, monitor: Monostatic) -> None:
    """That the model is one that the radar can light."""
    if model.sources:
        refuse("type", monitor.type, "it sends its own waves; remove the sources")
    if len(model.monitors) > 1:
        refuse("type", monitor.type, "it makes runs of its own, and so must be the only monitor; remove the others")
    if not model.objects:
        refuse("type", monitor.type, "the model has no target; add an object")
    if model.grid.mode:
        refuse("type", monitor.type, "it finds both polarizations; remove grid.mode")
    if monitor.symmetry:
        _check_symmetry(model, monitor, monitor.symmetry)
    outward = monitor.basis[0]
    for axis, end in np.ndindex(model.dimensions, 2):
        face = model.boundary.faces(axis)[end]
        behind = np.flatnonzero(outward[:, axis] * (1 - 2 * end) <= 0)
        if face not in ABSORBING and len(behind):
            theta, phi = monitor.angles[behind[0]]
            remedy = (
                f"at theta = {theta:g}, phi = {phi:g} the radar is not above the {face} face at"
                f" {AXES[axis]}_{('min', 'max')[end]}, which is a ground; leave that direction out, or if it is a plane"
                " of symmetry, name it in the monitor's symmetry and not in [boundary]"
            )
            refuse("phi", monitor.phi, remedy)


def _check_symmetry(model: ModelBase, monitor: Monostatic, face: str) -> None:
    axis = AXES.index(face[0])
    if axis >= model.dimensions:
        refuse("symmetry", face, f"the grid has no {face[0]} axis; remove it")
    if not set(model.boundary.faces(axis)) <= set(ABSORBING):
        refuse("symmetry", face, f"each run chooses that face's wall; leave the {face[0]} faces out of [boundary]")
    radial, along_v, along_h = monitor.basis[..., axis]
    if len(off := np.flatnonzero((radial != 0) | (along_v * along_h != 0))):
        theta, phi = monitor.angles[off[0]]
        refuse(
            "symmetry", face, f"at theta = {theta:g}, phi = {phi:g} the radar is off that plane; model the whole target"
        )


def lit(model: AnyModel, direction: int = 0, polarization: int = 0, origin: Sequence[float] | None = None) -> AnyModel:
    """The run from one of the monitor's `angles`, with v (0) or h (1). Its pulse passes `origin` at time zero.

    A model with no monostatic monitor comes back as it is.
    """
    monitor = model.radar
    if monitor is None:
        return model
    count = model.dimensions
    basis = monitor.basis[:, direction]
    wave = PlaneWave(
        direction=tuple(-basis[0, :count] + 0.0),
        polarization=tuple(basis[1 + polarization] + 0.0),
        waveform=monitor.pulse,
        origin=tuple(np.mean(model.grid.bounds, axis=1) if origin is None else origin),
    )
    far = FarField(name=monitor.name, frequencies=monitor.frequencies, phi=monitor.phi, theta=monitor.theta)
    changes: dict[str, Any] = {"sources": [wave], "monitors": [far]}
    if face := monitor.symmetry:
        is_normal = basis[1 + polarization, AXES.index(face[0])] != 0
        changes["boundary"] = model.boundary.replace(**{face: "pec" if is_normal else "pmc"})
    if model.solver == "fdtd" and "time" not in model.model_fields_set:
        slowest = max(crossing_time(model), 1 / min(monitor.frequencies))
        changes["time"] = Time(stop=monitor.pulse.end + _MOST_CROSSINGS * slowest, decay=DECAY)
    run = model.replace(**changes)
    run._origin = model._origin  # so that messages name the file
    return run


def crossing_time(model: ModelBase) -> float:
    """Of the grid's diagonal, in vacuum."""
    return math.hypot(*np.ptp(model.grid.bounds, axis=1)) / C0
