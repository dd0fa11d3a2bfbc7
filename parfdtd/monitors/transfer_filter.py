"""Applies a thin layer's transfer, which is a function of frequency, to a trace in time."""

import numpy as np

from parfdtd.constants import C0
from parfdtd.discretize.plan import Plan
from parfdtd.monitors.thin_fields import Transfer

_PADDING = 4  # a filter's period, over the trace's length
_FEWEST_CELLS = 6  # in a wavelength at which a thin layer's model holds
# The cube roots of the frequencies at which a transfer is found, over the top one. A crack is solved anew at each, so
# they are few, and crowd toward zero where loss acts quickly.
_KNOTS = np.linspace(0.03, 1, 12)


def filtered(plan: Plan, values: np.ndarray, transfer: Transfer) -> np.ndarray:
    """Above the band, where a thin layer's model need not hold, the transfer keeps its value at the top."""
    from scipy.interpolate import make_interp_spline

    count = len(values)
    if not count:
        return values
    step = plan.clock.step
    finest = min(line.finest for line in plan.mesh.lines)
    top = min(2 * plan.model.top_source_frequency, C0 / (_FEWEST_CELLS * finest))
    knots = top * _KNOTS**3
    spline = make_interp_spline(np.cbrt(knots), np.broadcast_to(transfer(knots), knots.shape))

    frequency = np.fft.rfftfreq(_PADDING * count, step)
    gains = spline(np.cbrt(np.clip(frequency, knots[0], top)))
    # A real filter has no imaginary part at the Nyquist frequency.
    gains = gains.real + 1j * gains.imag * np.where(frequency > top, np.cos(np.pi * frequency * step), 1)
    # Going on smoothly from the end keeps it from ringing back into the record.
    onward = (2 * values[-1] - values[-2::-1]) * np.cos(np.linspace(0, np.pi / 2, count - 1)) ** 2
    return np.fft.irfft(np.fft.rfft(np.append(values, onward), _PADDING * count) * gains)[:count]
