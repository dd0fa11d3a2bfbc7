"""A trace as a sum of shifted copies of a pulse, and which of those the trace can tell apart."""

from typing import NamedTuple

import numpy as np

_LIKENESS = 0.005  # no echo is taken to have the reference's shape more exactly than this, in relative L2 norm
_OVERLAPPING = 2.0  # times as sensitive to a misfit as a lone copy
_UNCERTAIN = 0.25  # of an amplitude: a copy that the misfit could change by more is not resolved
_APART = 0.25  # periods: echoes that are closer than this may pass for one
_NOISE = 2 / 0.6745  # times the median size of Gaussian noise: twice its standard deviation


class Echoes(NamedTuple):
    places: np.ndarray  # in samples
    sizes: np.ndarray
    resolved: np.ndarray


class _Fit(NamedTuple):
    places: np.ndarray
    sizes: np.ndarray  # as factors of a pulse of unit norm
    rest: np.ndarray  # of the trace


class _Copies:
    def __init__(self, values: np.ndarray, pulse: np.ndarray) -> None:
        from scipy.fft import next_fast_len, rfft

        self.values = values
        self.size = next_fast_len(len(values) + len(pulse), real=True)
        self.sent = rfft(pulse / np.linalg.norm(pulse), self.size)
        f = np.fft.rfftfreq(self.size)
        power = abs(self.sent) ** 2
        self.rate = -2j * np.pi * f
        self.period = float(np.sqrt(power.sum() / (f**2 @ power)))  # in samples, at the RMS frequency
        self.peak = int(np.argmax(abs(pulse)))

    def _shifted(self, places: np.ndarray, weight: np.ndarray | float = 1) -> np.ndarray:
        from scipy.fft import irfft

        return irfft(self.sent * weight * np.exp(self.rate * places[:, None]), self.size)[:, : len(self.values)]

    def refined(self, places: np.ndarray, sizes: np.ndarray) -> _Fit:
        from scipy.optimize import least_squares

        def misfit(x: np.ndarray) -> np.ndarray:
            places, sizes = x.reshape(2, -1)
            return sizes @ self._shifted(places) - self.values

        def slopes(x: np.ndarray) -> np.ndarray:
            places, sizes = x.reshape(2, -1)
            return np.vstack([sizes[:, None] * self._shifted(places, self.rate), self._shifted(places)]).T

        fit = least_squares(misfit, np.append(places, sizes), slopes, method="lm", x_scale="jac", max_nfev=30)
        return _Fit(fit.x[: len(places)], fit.x[len(places) :], -fit.fun)

    def sizes_at(self, places: np.ndarray) -> np.ndarray:
        """Those that fit best, but for what would need copies to cancel."""
        return np.linalg.lstsq(self._shifted(places).T, self.values, rcond=_LIKENESS)[0]

    def best_match(self, rest: np.ndarray) -> tuple[int, float]:
        """The place and size of the one copy that takes most from a trace."""
        from scipy.fft import irfft, rfft

        match = irfft(rfft(rest, self.size) * self.sent.conj(), self.size)
        at = int(np.argmax(abs(match)))
        return at - self.size * (at >= len(rest)), float(match[at])

    def sensitivities(self, fit: _Fit) -> np.ndarray:
        """The most that a change of unit norm in the trace alters each size, over what it would if that were alone."""
        slopes = np.vstack([self._shifted(fit.places), self.period * self._shifted(fit.places, self.rate)])
        gram = slopes @ slopes.T
        inverse = np.linalg.inv(gram + 1e-13 * np.eye(len(gram)))
        return np.sqrt(abs(inverse.diagonal() * gram.diagonal()))[: len(fit.places)]

    def near(self, trace: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The norm of a trace within a period of each copy's peak."""
        energy = np.append(0, np.cumsum(trace**2))
        ends = np.clip(places + self.peak + self.period * np.array([[-1], [1]]), 0, len(trace)).astype(int)
        return np.sqrt(energy[ends[1]] - energy[ends[0]])

    def suspicion(self, fit: _Fit, weakest: float) -> np.ndarray:
        """Above 1 for a copy whose size hangs on how its overlap with others is shared out."""
        sensitivity = self.sensitivities(fit)
        signal = self.near(self.values, fit.places)
        error = sensitivity * np.maximum(self.near(fit.rest, fit.places), _LIKENESS * signal)
        allowed = _UNCERTAIN * np.maximum(np.minimum(abs(fit.sizes), signal), weakest)
        return error / allowed * (sensitivity > _OVERLAPPING)

    def may_hide(self, places: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The size of an echo that could lie beside each copy, and leave only the misfit that is found there.

        The copies, by moving and growing, take up most of such an echo; the closer they crowd, the more.
        """
        shifted = self._shifted(places)
        rest = self.values - sizes @ shifted
        noise = self.near(np.full(len(rest), _NOISE * np.median(abs(rest))), places)
        misfit = np.sqrt(np.maximum(self.near(rest, places) ** 2 - noise**2, 0))
        basis = np.linalg.qr(np.vstack([shifted, self._shifted(places, self.rate)]).T)[0]
        reach = np.minimum(np.diff(places, prepend=-np.inf, append=np.inf) / 2, _APART * self.period)
        hidden = self._shifted(np.append(places - reach[:-1], places + reach[1:]))
        shown = np.linalg.norm(hidden - hidden @ basis @ basis.T, axis=1).reshape(2, -1).min(axis=0)
        return misfit / np.maximum(shown, _LIKENESS)


def find_copies(values: np.ndarray, pulse: np.ndarray, level: float, most: int) -> Echoes:
    """Copies are added one at a time, and all are then fitted together, so that they may overlap.

    Close copies can be large and nearly cancel, and so fit almost any shape. Those that the trace does not determine
    are taken out again, until the rest are. The copies that are left in their place are `resolved` only if
    they leave nothing but noise; others, if the misfit beside them leaves no room for another that would matter.
    """
    scale = abs(values).max()
    copies = _Copies(values / scale, pulse)
    fit = _Fit(np.zeros(0), np.zeros(0), copies.values)
    strongest = 0.0
    for _ in range(min(most, len(values) // 2)):
        place, size = copies.best_match(fit.rest)
        if abs(size) < level / 4 * (strongest := max(strongest, abs(size))):
            break
        fit = copies.refined(np.append(fit.places, place), np.append(fit.sizes, size))
    blurred = []
    while len(fit.places) > 1 and (suspicion := copies.suspicion(fit, level * strongest)).max() > 1:
        suspect = np.flatnonzero(suspicion > 1)
        blurred += fit.places[suspect].tolist()
        places = np.delete(fit.places, suspect[np.argmin(abs(fit.sizes[suspect]))])
        fit = copies.refined(places, copies.sizes_at(places))
    order = np.argsort(fit.places)
    strong = order[abs(fit.sizes[order]) >= level * abs(fit.sizes).max()]
    places, sizes = fit.places[strong], fit.sizes[strong]
    distances = abs(places[:, None] - np.array(blurred)).min(axis=1, initial=np.inf)
    allowed = _UNCERTAIN * abs(sizes) * (distances > copies.period / 2)
    resolved = copies.may_hide(places, sizes) <= allowed
    return Echoes(places, sizes * scale / np.linalg.norm(pulse), resolved)
