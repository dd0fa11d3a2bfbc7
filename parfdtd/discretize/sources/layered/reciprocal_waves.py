"""The waves on the layers that far sources would send. By reciprocity they give the far fields at those sources."""

import numpy as np

from parfdtd.components import Component, Half, other_axes
from parfdtd.discretize.sources.layered.background import LEAST_COSINE
from parfdtd.discretize.sources.layered.equations import Incidence, LayerEquations
from parfdtd.engine.extras import field_tag

_LOSSLESS = 1e-10  # the loss tangent that rounding may give
_SAME_ANGLE = 12  # decimals of its cosine


class ReciprocalWaves:
    """At one frequency, of `phase` radians a step. Incident waves alone have no phase at `center` along the normal."""

    def __init__(self, equations: LayerEquations, phase: float, center: float) -> None:
        self._equations = equations
        self._phase = phase
        self._center = center
        self._normal = equations.column.normal
        media = np.array([equations.medium(end, np.array([phase]))[:, 0] for end in range(2)])
        is_clear = ((media.real > 0) & (abs(media.imag) <= _LOSSLESS * media.real)).all(axis=1)
        # By end. Nothing gets far through a medium with loss, and both are zero there.
        self.indices = np.sqrt(abs(media).prod(axis=1)) * is_clear
        self.admittances = self.indices / np.where(is_clear, media[:, Half.H].real, 1)

    def ends(self, outward: np.ndarray) -> np.ndarray:
        """That (n, 3) directions lead to. One along the layers is in the clear half-space of the lower index."""
        below, above = np.where(self.indices > 0, self.indices, np.inf)
        cosines = np.round(outward[:, self._normal], _SAME_ANGLE)
        return np.where(cosines == 0, above <= below, cosines > 0).astype(int)

    def _solved(self, end: int, outward: np.ndarray, polarizations: np.ndarray) -> np.ndarray:
        inward = -outward
        grazes = abs(inward[:, self._normal]) < LEAST_COSINE
        inward[grazes] *= np.sqrt((1 - LEAST_COSINE**2) / (1 - inward[grazes, self._normal, None] ** 2))
        inward[grazes, self._normal] = (1 - 2 * end) * LEAST_COSINE
        along = inward[:, None]
        electric = polarizations - along * (along * polarizations).sum(axis=-1, keepdims=True)
        amplitudes = np.concatenate([electric, self.admittances[end] * np.cross(along, electric)], axis=-1)
        waves = Incidence(end, np.full(len(inward), self._phase), self.indices[end] * inward, amplitudes)
        return self._equations.solve(waves, self._center)

    def _turned(self, end: int, outward: np.ndarray, polarizations: np.ndarray) -> np.ndarray:
        """Likewise, with one solution for each angle from the normal."""
        first, second = other_axes(self._normal)
        _, kept, which = np.unique(np.round(outward[:, self._normal], _SAME_ANGLE), True, True)
        sines = np.hypot(outward[:, first], outward[:, second])
        azimuths = np.arctan2(outward[:, second], outward[:, first])
        cosine, sine = np.cos(azimuths)[:, None], np.sin(azimuths)[:, None]
        radial = np.zeros((len(kept), 3))
        radial[:, first] = sines[kept]
        radial[:, self._normal] = outward[kept, self._normal]
        across = np.broadcast_to(np.eye(3)[second], radial.shape)
        basis = np.stack([across, np.cross(across, radial)], axis=1)
        back = polarizations.copy()
        back[..., first] = cosine * polarizations[..., first] + sine * polarizations[..., second]
        back[..., second] = cosine * polarizations[..., second] - sine * polarizations[..., first]
        solutions = (back @ basis[which].swapaxes(1, 2)) @ self._solved(end, radial, basis)[which]
        cosine, sine = cosine[..., None], sine[..., None]
        for half in Half:
            tags = [field_tag(Component.of(half, axis)) for axis in (first, second)]
            rows = [[n for n, name in enumerate(self._equations.names) if name.tag == tag] for tag in tags]
            one, two = (solutions[..., own] for own in rows)
            solutions[..., rows[0]] = cosine * one - sine * two
            solutions[..., rows[1]] = sine * one + cosine * two
        return np.asarray(solutions)

    def __call__(self, outward: np.ndarray, polarizations: np.ndarray) -> np.ndarray:
        """From (n, 3) directions with (n, 2, 3) unit E, as `LayerEquations.solve` gives them."""
        solutions = np.zeros((len(outward), 2, len(self._equations.names) + 1), complex)
        ends = self.ends(outward)
        for end in np.flatnonzero(self.indices).tolist():
            if (own := ends == end).any():
                solve = self._turned if self._equations.is_axisymmetric else self._solved
                solutions[own] = solve(end, outward[own], polarizations[own])
        return solutions
