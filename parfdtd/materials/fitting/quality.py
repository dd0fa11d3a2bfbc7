"""How well a fit matches its data, in numbers and in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parfdtd.materials.fitting.spectrum import Spectrum
from parfdtd.schema.units import pretty

POLES = ("debye", "lorentz", "drude", "magnetic_debye", "magnetic_lorentz", "magnetic_drude")
_MANY = 4  # resonances
_WIDE_SCATTER = 0.05  # RMS, of |ε|: more than instruments have


@dataclass(frozen=True, eq=False)
class FitQuality:
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    error: float = 0.0  # the largest, relative to |ε|, or in μ relative to |μ|
    loss_error: float = 0.0  # the largest in ε″, relative to ε″, or likewise in μ″
    data: Spectrum | None = None  # the permittivity that was fitted
    magnetic_data: Spectrum | None = None


def count_poles(keys: dict[str, Any]) -> str:
    counts = {key: len(keys.get(key, ())) for key in POLES}
    names = {key: key.replace("_", " ").title().replace("Magnetic", "magnetic") for key in POLES}
    parts = [f"{count} {names[key]} {'poles' if count > 1 else 'pole'}" for key, count in counts.items() if count]
    if keys.get("conductivity"):
        parts.append("conductivity")
    *others, last = parts or ["a constant"]
    return f"{', '.join(others)} and {last}" if others else last


def judge(data: Spectrum, fitted: np.ndarray, tolerance: float, keys: dict[str, Any], symbol: str) -> FitQuality:
    """`keys` hold the poles, and `symbol` is ε or μ."""
    error, loss_error = data.errors(fitted)
    span = " to ".join(pretty(end, "Hz") for end in data.band)
    errors = f"the largest error is {100 * error:.3g}% in {symbol} and {100 * loss_error:.3g}% in its loss"
    note = f"{'is' if symbol == 'ε' else 'has its permeability'} fitted from {span} by {count_poles(keys)}"
    if len(keys.get("lorentz", ())) + len(keys.get("magnetic_lorentz", ())) > _MANY:
        note += " (if these follow a measurement's ripple, a looser tolerance will need fewer)"
    if data.misfit(fitted, tolerance) > 1:
        worst = data.frequency[np.argmax(abs(data.excess(fitted, tolerance)).max(axis=0))]
        warning = (
            f"misses its tolerance of {100 * tolerance:.3g}%, most of all at {pretty(worst, 'Hz')}: {errors};"
            " narrow the band, check the data, or raise the tolerance"
        )
        return FitQuality((note,), (warning,), error, loss_error, data)
    warnings: tuple[str, ...] = ()
    if max(error, loss_error) > tolerance:
        size, loss = data.rms_errors(fitted)
        errors = f"it is within the table's scatter, with an RMS error of {100 * size:.3g}% in {symbol}"
        errors += f" and {100 * loss:.3g}% in its loss"
        if size > max(_WIDE_SCATTER, tolerance):
            warnings = (
                f"has rows that scatter by {100 * size:.3g}% in {symbol}; check that they are all of one material at"
                " one temperature, and narrow the band or raise the tolerance",
            )
    return FitQuality((f"{note}; {errors}",), warnings, error, loss_error, data)
