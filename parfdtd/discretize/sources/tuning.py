"""For warnings about what is tuned at the sources' frequency, and read by a monitor at another."""

from parfdtd.model import Model
from parfdtd.schema.units import pretty


def asked_frequencies(model: Model) -> list[float]:
    """The lowest and the highest that any monitor asks for, or none."""
    asked = [own for monitor in model.monitors if (own := getattr(monitor, "frequencies", ()))]
    return [min(map(min, asked)), max(map(max, asked))] if asked else []


def retuning(model: Model, frequency: float) -> str:
    """The end of a warning, with its remedy."""
    return (
        f"at {pretty(model.typical_frequency, 'Hz')}, the middle of the sources' band, but a monitor asks for"
        f" {pretty(frequency, 'Hz')}; for that frequency, use a pulse whose band is centred on it"
    )
