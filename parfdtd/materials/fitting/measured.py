"""From a table's rows to a spectrum that can be fitted: one value for each frequency, and its uncertainty."""

import numpy as np

from parfdtd.materials.fitting.series import check_series
from parfdtd.materials.fitting.spectrum import SCATTER, Spectrum, estimate_noise
from parfdtd.readers.tables.table import LEAVE_OUT, Property, Table

_MOST_RIPPLE = 0.05  # of |ε|: more gain than this is a mistake, and not an echo's ripple
_NEARLY_ALL = 0.9  # with gain in this share of the rows, the sign is the other way round
_RIPPLE_REACH = 4  # ripple is taken to reach this many times its longest stretch of gain, to either side


def measured_spectrum(table: Table, measured: Property, tolerance: float) -> Spectrum:
    """It adds to the table's messages."""
    readings, values = table.readings, measured.values
    table.messages.warnings.extend(check_series(readings, values, tolerance))
    distinct, group, counts = np.unique(readings.frequency, return_inverse=True, return_counts=True)
    if counts.max() > 1:
        table.messages.notes.append("takes the mean of rows that have the same frequency")
    mean = (np.bincount(group, values.real) + 1j * np.bincount(group, values.imag)) / counts
    noise = estimate_noise(distinct, mean)

    gain = values.imag
    unexplained = gain > (SCATTER + 1) * noise[1, group]
    ripple = max(tolerance, _MOST_RIPPLE) * abs(values) * ((gain > 0).mean() < _NEARLY_ALL)
    if (bad := unexplained & (gain > ripple)).any():
        signed = measured.loss in ("k", "eps2", "mu2")
        other = f'; if this column writes loss as negative, call it "-{measured.loss}" in columns' if signed else ""
        readings.refuse(bad, measured.loss, f"that is gain, beyond the table's noise; {LEAVE_OUT}{other}")
    if unexplained.any():
        most = float((gain / abs(values).clip(1e-30))[unexplained].max())
        text = f"has {measured.loss} below zero, a gain of up to {100 * most:.2g}%, which is taken for ripple"
        if most > tolerance:
            table.messages.warnings.append(f"{text}; a loss that small is not known. Narrow the band to avoid it")
        else:
            table.messages.notes.append(text)
        noise = np.maximum(noise, _ripple(mean.imag))
    noise[1] = np.maximum(noise[1], mean.imag / 2)
    return Spectrum(distinct, mean, noise, table.band)


def _ripple(gain: np.ndarray) -> np.ndarray:
    """Its RMS at each row. Gain is all error, so the peaks between its stretches, and the real part's, are as large."""
    from scipy.ndimage import maximum_filter1d

    edges = np.flatnonzero(np.diff(gain > 0, prepend=False, append=False))
    longest = int((edges[1::2] - edges[::2]).max(initial=0))
    return maximum_filter1d(np.maximum(gain, 0), 2 * _RIPPLE_REACH * longest + 1) / np.sqrt(2)
