"""The echo of a layered rectangular plate in physical optics, which leaves out all that its edges do."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from parfdtd.constants import C0
from parfdtd.errors import InputError
from parfdtd.reference.arguments import check_choice, frequencies, numbers, positive
from parfdtd.reference.media import Medium, evaluate
from parfdtd.reference.stack import LayerStack


class PhysicalOpticsPlate:
    """In vacuum, with its width along x and its height along y, and its layers listed from the lit side, +z.

    It is centred on z = 0, unless `media` ends in an extra "pec", which then lies there.
    """

    def __init__(
        self, width: float, height: float, thicknesses: ArrayLike, media: Sequence[Medium], frequency: ArrayLike
    ) -> None:
        self._width, self._height = positive("width", width), positive("height", height)
        self._depths = numbers("thicknesses", thicknesses)
        self._frequency = frequencies(frequency)
        if self._depths.ndim != 1 or (self._depths < 0).any():
            raise InputError(f"thicknesses = {thicknesses!r}: give a list of lengths, none of them negative")
        count = len(self._depths)
        listed = list(media) if isinstance(media, Sequence | np.ndarray) and not isinstance(media, str) else None
        backed = bool(listed and isinstance(listed[-1], str))
        if listed is None or len(listed) != count + backed:
            raise InputError(f"media = {media!r}: give a list of {count}, one for each thickness, then 'pec' if backed")
        layers = evaluate(listed, self._frequency, len(listed), pec_at=count)
        self._media: list = [1, *((m.permittivity, m.permeability) for m in layers if m), "pec" if backed else 1]
        self._top = self._depths.sum() / (1 if backed else 2)

    def far_field(self, theta: ArrayLike = 0, polarization: str = "s") -> np.ndarray:
        """The monostatic r exp(jkr) E along the incident E, shaped (frequency, theta).

        The radar is `theta` degrees from +z toward +x, with E along y ("s") or in the xz plane ("p").
        """
        check_choice("polarization", polarization, "s", "p")
        angles = numbers("theta", theta)
        if (abs(angles) >= 90).any():
            raise InputError(f"theta = {theta!r}: give angles from the normal, below 90 degrees")
        k = 2 * np.pi * self._frequency / C0
        result = np.empty(k.shape + angles.shape, complex)
        for index, angle in np.ndenumerate(angles):
            reflection = LayerStack(self._depths, self._media, self._frequency, angle, polarization).reflection
            normal, along = k * np.cos(np.radians(angle)), k * np.sin(np.radians(angle))
            aperture = self._width * self._height * np.sinc(along * self._width / np.pi)
            result[(..., *index)] = 1j * normal / (2 * np.pi) * aperture * reflection * np.exp(2j * normal * self._top)
        return result[()]

    def rcs(self, theta: ArrayLike = 0, polarization: str = "s") -> np.ndarray:
        """Monostatic, in m²."""
        return 4 * np.pi * abs(self.far_field(theta, polarization)) ** 2
