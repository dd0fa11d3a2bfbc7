"""Gives Bloch's phase to the values that a point reads across a periodic face."""

import numpy as np

from parfdtd.components import Component
from parfdtd.constants import AXES
from parfdtd.discretize.grid.bloch import Bloch
from parfdtd.errors import InputError
from parfdtd.monitors.thin_fields import Channel
from parfdtd.schema.units import pretty

_FEWEST_CELLS = 16  # of a period, in which no point reads a value and its image too


def across_periods(bloch: Bloch, channel: Channel, point: np.ndarray, wanted: Component) -> Channel:
    """Each value is taken at its nearest image. In a narrow period, the field over its phase is interpolated."""
    (cells, tags), weights = channel.terms
    for axis, line in enumerate(bloch.mesh.lines):
        if not (lag := bloch.lag(axis)):
            continue
        stored = np.where(tags >> axis & 1, line.position(cells[:, axis], True), line.position(cells[:, axis]))
        periods = (point[axis] - stored) / np.ptp(line.nodes)
        if line.cells >= _FEWEST_CELLS:
            periods = np.round(periods)
        elif channel.field != wanted:  # it may be a slope, which the phase would take out
            raise InputError(
                f"The phasor at ({', '.join(pretty(own, 'm') for own in point)}) is within a cell of a coating, where"
                f" an oblique wave needs a period of {_FEWEST_CELLS} cells or more along {AXES[axis]}; widen the grid,"
                " or move the point"
            )
        weights = weights * np.exp(-1j * lag * periods)
    return channel._replace(weights=weights)
