"""What drives a run."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from parfdtd.model.apertures import Aimed, Aperture
from parfdtd.model.monitors import group_name
from parfdtd.model.records import OfRecord
from parfdtd.model.shapes import check_corners
from parfdtd.model.waveforms.formulas import AnyWaveform, Gaussian, Sine
from parfdtd.schema.base import Frozen, refuse
from parfdtd.schema.units import (
    Corner,
    FieldVector,
    Frequencies,
    Length,
    Number,
    Point,
    Positive,
    Size,
    measured,
    quantity,
)

CURRENT_UNITS = {1: "A/m", 2: "A", 3: "A*m"}
MODES = {"TM": ("Ez", "Hx", "Hy"), "TE": ("Ex", "Ey", "Hz")}
_FEWEST_PERIODS = 0.5  # in a circular wave's width: at half its frequency, 5e-5 of it then has the other hand


class Source(Frozen):
    name: str | None = None
    waveform: AnyWaveform
    polarization: FieldVector
    # Its unit depends on the model's dimensions, so text with a unit is kept until `strength` is asked.
    amplitude: float | str = 1.0

    @field_validator("amplitude", mode="before")
    @classmethod
    def _number_or_text(cls, value: Any) -> float | str:
        if hasattr(value, "magnitude"):
            return f"{value:~C}"
        return value if isinstance(value, str) else quantity(value)

    @property
    def modes(self) -> set[str]:
        """Which of "TM" and "TE" it excites in 1D and 2D."""
        components = {"TE": self.polarization[:2], "TM": self.polarization[2:]}
        return {mode for mode, own in components.items() if any(own)}

    def unit(self, dimensions: int) -> str:
        """That of its amplitude."""
        return "V/m"

    def strength(self, dimensions: int) -> float:
        """The amplitude in SI."""
        return quantity(self.amplitude, self.unit(dimensions))


class Current(Source):
    """A current along `polarization` at a `position` in metres, which is `amplitude` * waveform(t).

    It is a dipole in A·m (3D), a line in A (2D), or a sheet in A/m (1D).
    """

    type: Literal["current"] = "current"
    position: Point

    def unit(self, dimensions: int) -> str:
        return CURRENT_UNITS[dimensions]


class Port(Source):
    """A generator of `amplitude` * waveform(t) volts behind a `resistance` in ohms, in a 3D model.

    It lies on a wire, or in a gap between wires or conductors, at a `position` in metres, and drives a current along
    `polarization`. Its impedance is found at `frequencies`, in hertz. With an `amplitude` of 0 it is a load.
    With an `accepted_power` in watts, every result in frequency is scaled so that it accepts that.
    """

    type: Literal["port"] = "port"
    position: Point
    resistance: Annotated[float, measured("ohm"), Positive] = 50.0
    frequencies: Frequencies
    accepted_power: Annotated[float, measured("W"), Positive] | None = None

    @field_validator("name")
    @classmethod
    def _storable(cls, name: str | None) -> str | None:
        return name if name is None else group_name(name)

    def unit(self, dimensions: int) -> str:
        return "V"

    def group(self, number: int) -> str:
        """The name of its results, given its place among the sources."""
        return self.name or f"port_{number}"


class PlaneWave(Source, Aimed):
    """E = `amplitude` * waveform(t - `direction` · (r - `origin`) / c) along `polarization`, in V/m.

    It exists within the total-field box (TF/SF) from `min` to `max`, in metres, which by default takes in every object,
    probe and phasor point. Outside it, monitors see the scattered field alone.

    With a `handedness` it is circularly polarized, with the same power. `polarization` is then where E peaks first.
    """

    type: Literal["plane_wave"] = "plane_wave"
    handedness: Literal["right", "left"] | None = None
    origin: Point | None = None
    min: Corner | None = None
    max: Corner | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_corners(self.min, self.max)
        if (self.min is None) != (self.max is None):
            raise ValueError("give both min and max of the total-field box, or neither")
        waveform = self.waveform
        is_narrow = isinstance(waveform, Gaussian) and (waveform.frequency or 0) * waveform.width >= _FEWEST_PERIODS
        if self.handedness and not (is_narrow or isinstance(waveform, Sine)):
            remedy = f'use a "sine", or a "gaussian" whose frequency times its width is at least {_FEWEST_PERIODS}'
            refuse("handedness", self.handedness, f"its E turns with the waveform's carrier; {remedy}")
        return self

    @property
    def modes(self) -> set[str]:
        """Which of "TM" and "TE" it excites in 1D and 2D."""
        return set(MODES) if self.handedness else super().modes


class Antenna(Source, Aperture):
    """An aperture that sends a wave along `direction` only. E at its middle is `amplitude` * waveform(t), in V/m.

    Its `position`, the `waist` at which its field is 1/e, and the `diameter` at which it ends are in metres.
    """

    type: Literal["antenna"] = "antenna"


class Beam(Source, Aimed):
    """A Gaussian beam along `direction`, whose E at `focus` is `amplitude` * waveform(t), in V/m.

    It starts `distance` before the focus, by default as far as fits. That, `focus` and `waist` are in metres.
    """

    type: Literal["beam"] = "beam"
    focus: Point
    waist: Size
    distance: Length | None = None


class Replay(OfRecord):
    """Sends on the field of a recorded head, times `amplitude`, with the head's own waveform and clock.

    `file` is the head's result, `record` its monitor if it has several, and `offset` shifts the head, in metres.
    """

    type: Literal["replay"] = "replay"
    name: str | None = None
    amplitude: Number = 1.0

    @property
    def modes(self) -> set[str]:
        """Which of "TM" and "TE" it excites in 1D and 2D."""
        return {mode for mode, names in MODES.items() if set(names) & set(self.stored.fields)}

    def unit(self, dimensions: int) -> str:
        """That of its amplitude, which is a factor."""
        return ""

    def strength(self, dimensions: int) -> float:
        """The amplitude."""
        return self.amplitude


AnySource = Annotated[Current | Port | PlaneWave | Antenna | Beam | Replay, Field(discriminator="type")]
