"""What a crack adds to the field at a point near it.

The grid holds a blurred copy of the field that the crack scatters, which the fits at the coat cannot tell from what
lights it. So the same fits are made to the true scattered field, blurred alike. That gives the causes without it, and
the part of it that the coat's own reading has counted already.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.components import Half
from parfdtd.constants import ETA0
from parfdtd.discretize.media.impedance.crack_strip import NARROWER
from parfdtd.discretize.media.impedance.cracks import SPREAD, SurfaceCrack, bump
from parfdtd.discretize.media.impedance.surface import wavenumber
from parfdtd.model import Material
from parfdtd.monitors.coat_fits import REACH, SLOPES, Fit, Reading, turned
from parfdtd.monitors.thin_fields import Gain

_STEPS = 16  # in a cell, of the blur's integral
_BLURRED = REACH + 3  # cells to each side of a point, over which that is taken
_FELT = REACH + _BLURRED
_MOST_SOLVED = 24  # frequencies. The gains at more are interpolated
# The causes: those of `CrackField` for H along the crack, those for E along it, and the gradient of normal D along it.
_H_ALONG, _E_ALONG, _CAUSES = slice(3), slice(3, 5), 6
_BLURS = np.array([SPREAD, NARROWER, SPREAD, SPREAD, SPREAD])  # cells, of each but the last


class Place(NamedTuple):
    """Of a point, beside a crack."""

    across: np.ndarray  # the direction, in the plane of the point's frame
    offset: float  # from the crack's middle, that way
    fade: float  # the share that is left there of an endless crack's field

    @classmethod
    def of(
        cls, crack: SurfaceCrack, point: np.ndarray, frame: np.ndarray, height: float, cell: float
    ) -> "Place | None":
        section = crack.section
        _, marks = crack.pairs(point[None], frame[2:], REACH * cell)
        if not len(marks.lengths):
            return None
        offsets = (point - marks.points) @ frame[:2].T
        nearest = np.linalg.norm(offsets, axis=1).argmin()
        across = frame[:2] @ np.cross(frame[2], marks.tangents[nearest])
        across /= np.linalg.norm(across)
        offset = float((point - marks.points[nearest]) @ np.cross(marks.normals[nearest], marks.tangents[nearest]))
        if crack.is_endless:
            return cls(across, offset, 1.0)
        # The charges on its walls end with it, as a line of dipoles does.
        beside = max(0, abs(offset) - section.width / 2)
        distance = np.hypot(beside, height - section.surface.thickness) + section.width / 2
        along = offsets @ [across[1], -across[0]]
        ends = np.array([along.min(), along.max()]) + marks.lengths[nearest] * np.array([-0.5, 0.5])
        ends = np.where(abs(ends) > (REACH - 1) * cell, ends * np.inf, ends)
        return cls(across, offset, float(np.ptp(np.sin(np.arctan(ends / distance))) / 2))


def _in_few(gains: Callable[[float], np.ndarray], frequency: np.ndarray) -> np.ndarray:
    """As (frequency, any)."""
    from scipy.interpolate import CubicSpline

    if len(np.unique(frequency)) <= _MOST_SOLVED:
        return np.array([gains(own) for own in frequency.tolist()])
    knots = np.linspace(frequency.min() ** 0.5, frequency.max() ** 0.5, _MOST_SOLVED)
    return np.asarray(CubicSpline(knots, [gains(own**2) for own in knots.tolist()])(frequency**0.5))


class NearCrack:
    def __init__(
        self,
        crack: SurfaceCrack,
        place: Place,
        outside: Material,
        height: float,
        fits: Sequence[Fit],
        upward: Callable[[np.ndarray, float], Gain],
        polarizations: Sequence[bool],
    ) -> None:
        """Heights are above the metal, and `upward` gives the uncracked H at one. `fits` are by `Half`. Each of the
        `polarizations` says whether H is along the crack.
        """
        self._section, self._place, self._height = crack.section, place, height
        self._fits, self._upward, self._polarizations = fits, upward, polarizations
        self._outside = outside
        across, offset, _ = place
        along = np.array([across[1], -across[0]])
        self._axes = np.array([[*across, 0], [*along, 0], [0, 0, 1]])

        self._edges = offset + crack.cell * np.linspace(-_BLURRED, _BLURRED, 2 * _BLURRED * _STEPS + 1)
        self._u = (self._edges[1:] + self._edges[:-1]) / 2
        self._blurs = [
            bump((offset + fit.offsets @ across)[:, None] - self._u, _BLURS[:, None, None] * crack.cell)
            * (crack.cell / _STEPS)
            for fit in fits
        ]
        t, d = turned(fits[Half.H].weights), fits[Half.E].weights[2]
        at_crack = np.append(1, -offset * across)
        self._causes = [
            (Half.H, across @ (at_crack @ t)),
            (Half.E, at_crack @ d),
            (Half.E, across @ d[SLOPES]),
            (Half.H, along @ (at_crack @ t)),
            (Half.H, along @ (across @ t[:, SLOPES])),
            (Half.E, along @ d[SLOPES]),
        ]
        self._solved: dict[float, tuple[np.ndarray, list[np.ndarray], np.ndarray]] = {}

    def _scattered(self, frequency: float) -> tuple[np.ndarray, list[np.ndarray]]:
        """For each cause and `Half`: the field at the point in the frame, and the fit's values as the grid has them."""
        section, offset = self._section, self._place.offset
        surface, k = section.surface, float(wavenumber(frequency))
        levels = [surface.thickness + max(0, fit.height - surface.gap) for fit in self._fits]
        here = np.zeros((_CAUSES, len(Half), 3), complex)  # across, along and normal
        lines = np.zeros((len(Half), 3, len(_BLURS), len(self._u)), complex)
        for h_along in self._polarizations:
            field = section.field(frequency, h_along, _FELT * section.cell, self._outside)
            f, flux_u, flux_z = field.at(np.array([offset]), self._height)[..., 0]
            on_faces = field.at(self._u, levels[Half.H])
            if h_along:
                here[_H_ALONG, Half.E, 0], here[_H_ALONG, Half.E, 2] = flux_z, -flux_u
                here[_H_ALONG, Half.H, 1] = f / ETA0
                here[-1, Half.E, 1] = field.voltage(offset, self._height)
                lines[Half.H, 1, _H_ALONG] = on_faces[0] / ETA0
                rises = np.diff(field.at(self._edges, levels[Half.E])[0])
                lines[Half.E, 2, _H_ALONG] = 1j / k * rises / np.diff(self._edges)
            else:
                here[_E_ALONG, Half.H, 0], here[_E_ALONG, Half.H, 2] = -flux_z / ETA0, flux_u / ETA0
                here[_E_ALONG, Half.E, 1] = f
                lines[Half.H, 0, _E_ALONG] = -on_faces[2] / ETA0
        values = []
        for fit, blur, line, level in zip(self._fits, self._blurs, lines, levels, strict=True):
            blurred = np.einsum("cvu,acu,av->cv", blur, line, self._axes @ fit.parts)
            values.append(np.pad(blurred, [(0, 1), (0, 0)]) / self._upward(np.array([frequency]), level))
        return self._place.fade * here @ self._axes, [self._place.fade * own for own in values]

    def _solution(self, frequency: float) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
        """As `_scattered`, and the (cause as read, true cause) matrix."""
        if frequency not in self._solved:
            here, values = self._scattered(frequency)
            matrix = np.eye(_CAUSES) + np.array([values[half] @ weights for half, weights in self._causes])
            # H is carried to the crack along a straight line, and the third cause bends it.
            matrix[0, 2] += 0.5j * wavenumber(frequency) * self._place.offset**2
            self._solved[frequency] = here, values, matrix
        return self._solved[frequency]

    def readings(self, half: Half, way: np.ndarray, plain: Sequence[Reading]) -> list[Reading]:
        """What to add to the uncracked coat's, for a field along a direction in the frame."""
        known: dict[bytes, np.ndarray] = {}

        def at_one(frequency: float) -> np.ndarray:
            here, values, matrix = self._solution(frequency)
            counted = sum(values[own.half] @ own.weights * own.gain(np.array([frequency])) for own in plain)
            return np.linalg.solve(matrix.T, here[:, half] @ way - counted)

        def gain(cause: int) -> Callable[[np.ndarray], Gain]:
            def of(frequency: np.ndarray) -> Gain:
                if (key := frequency.tobytes()) not in known:
                    known[key] = _in_few(at_one, frequency)
                return known[key][:, cause]

            return of

        return [Reading(*own, gain(cause)) for cause, own in enumerate(self._causes) if own[1].any()]
