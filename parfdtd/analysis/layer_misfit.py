"""How far the trace of some plane layers is from a measured one, and the nearest thicknesses at which that is least."""

import math

import numpy as np

from parfdtd.analysis.layer_response import Setup
from parfdtd.errors import InputError
from parfdtd.model.waveforms.pulse import Pulse
from parfdtd.schema.units import pretty

NUDGE = 1e-5  # of a range, for central differences
_FAINTEST = 1e-3  # of the reference's spectrum, where the band ends unless the noise ends it first
_ROUND_TRIPS = 8  # through all layers, for which the transform's period leaves room
_MOST_STEPS = 60
_STIFFNESS = 10  # of a sum that is held: a tenth of its range costs as much as the whole trace
_LONGEST = 2**22  # samples of a transform


class LayerMisfit:
    """A trial `x` holds the free thicknesses as shares of their ranges, the delay in periods, and the gain."""

    def __init__(self, measured: Pulse, reference: Pulse, setup: Setup, ranges: np.ndarray, scales: bool) -> None:
        from scipy.fft import next_fast_len

        self.measured = measured
        self.reference = reference
        self.ranges = ranges
        self.free = np.flatnonzero(ranges[:, 1] > ranges[:, 0])
        self.shifts = setup.reflects and not setup.mirror
        self.scales = scales
        step, count = measured.step, len(measured.time)
        f, size = reference.spectrum
        self.frequency = float(f @ size**2 / (size @ size))
        rich = f[size > _FAINTEST]
        lowest, highest = rich[0], min(rich[-1], 2 * reference.band[1], 0.45 / step)
        own = np.fft.rfftfreq(count, step)
        self.band = (own > max(lowest, own[1] / 2)) & (own < highest)
        if np.count_nonzero(self.band) < len(ranges) + 2:
            raise InputError(
                "the trace is too short, or too coarsely sampled, for the reference's band; check its times"
            )

        self.slowness = setup.at(np.array([self.frequency])).wavenumbers[1 : len(ranges) + 1, 0].real
        self.round_trip = float(self.slowness @ ranges[:, 1]) / (np.pi * self.frequency)
        self.offset = 0.0 if self.shifts else float(reference.time[0] - measured.time[0])
        span = np.ptp(measured.time) + np.ptp(reference.time) + abs(self.offset) + _ROUND_TRIPS * self.round_trip
        if span / step > _LONGEST or abs(self.offset) > np.ptp(measured.time) + np.ptp(reference.time):
            raise InputError(
                f"a trace of {pretty(np.ptp(measured.time), 's')} does not suit these layers and this reference;"
                " check the thicknesses' unit, and that both pulses are on one clock"
            )
        self.size = next_fast_len(math.ceil(span / step), real=True)
        sent = Pulse(reference.record, reference.baseline, 0.6 / step).curve(
            np.arange(reference.time[0], reference.time[-1], step)
        )
        f = np.fft.rfftfreq(self.size, step)
        self.f = f[1:][f[1:] < min(1.3 * highest, f[-1])]
        self.sent = np.fft.rfft(sent, self.size)[1 : len(self.f) + 1] * np.exp(-2j * np.pi * self.f * self.offset)
        self.layers = setup.at(self.f)
        self.target = self.rows(measured.values)

    def thicknesses(self, x: np.ndarray) -> np.ndarray:
        """As (trial, layer)."""
        found = np.tile(self.ranges[:, 0], (len(x), 1))
        found[:, self.free] += x[:, : len(self.free)] * np.ptp(self.ranges[self.free], axis=1)
        return found

    def _spectra(self, x: np.ndarray) -> np.ndarray:
        delays = np.exp(-2j * np.pi * np.outer(x[:, -2] * self.shifts / self.frequency, self.f))
        return self.sent * self.layers.response(self.thicknesses(x)) * delays * (x[:, -1:] if self.scales else 1)

    def _in_time(self, spectra: np.ndarray) -> np.ndarray:
        return np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))), self.size)[:, : len(self.measured.time)]

    def traces(self, x: np.ndarray) -> np.ndarray:
        return self._in_time(self._spectra(x))

    def rows(self, traces: np.ndarray) -> np.ndarray:
        """Their squares add up to those of the samples within the band."""
        spectra = np.ascontiguousarray(np.fft.rfft(traces)[..., self.band])
        return spectra.view(float) * math.sqrt(2 / traces.shape[-1])

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """As (value, sample)."""
        nudges = NUDGE * np.eye(len(x))[:-2]
        spectra = self._spectra(np.vstack([x + nudges, x - nudges, [*x[:-1], 1]]))
        thicker, thinner = np.split(spectra[:-1], 2)
        later = -2j * np.pi * self.f / self.frequency * spectra[-1] * self.shifts * (x[-1] if self.scales else 1)
        return self._in_time(np.vstack([(thicker - thinner) / (2 * NUDGE), later, spectra[-1] * self.scales]))

    def refined(
        self, start: np.ndarray, held: np.ndarray | None = None, steps: int = _MOST_STEPS
    ) -> tuple[float, np.ndarray]:
        """The sum of squares, and the trial. Its product with `held` stays the start's."""
        from scipy.optimize import least_squares

        scale = float(np.linalg.norm(self.target))
        units = np.append(np.ones(len(start) - 1), start[-1] or 1)
        lower = [0] * len(self.free) + [-np.inf, 0]
        upper = [1] * len(self.free) + [np.inf, np.inf]
        tether = np.eye(len(start))[-2:][[not self.shifts, not self.scales]]  # what is not fitted stays where it is
        if held is not None:
            tether = np.vstack([tether, _STIFFNESS * held / np.linalg.norm(held)])

        def misfit(x: np.ndarray) -> np.ndarray:
            return np.append((self.rows(self.traces(x[None] * units))[0] - self.target) / scale, tether @ (x - start))

        def slopes(x: np.ndarray) -> np.ndarray:
            return np.vstack([self.rows(self.slopes(x * units)).T * units / scale, tether])

        first = np.clip(start / units, lower, upper)
        fit = least_squares(misfit, first, slopes, bounds=(lower, upper), max_nfev=steps, ftol=1e-6, gtol=1e-12)
        return 2 * fit.cost * scale**2, fit.x * units
