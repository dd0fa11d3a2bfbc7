"""A dielectric strip, by Galerkin's method on the volume integral equation, with polynomials over the whole section.

In TE the polarization is the curl of a polynomial, so that charge lies only on the surface, as it must.
"""

import numpy as np
from scipy import linalg, sparse

from parfdtd.errors import InputError
from parfdtd.reference.arguments import positive
from parfdtd.reference.legendre import Side, interactions, products
from parfdtd.reference.media import Medium, penetrable
from parfdtd.reference.strip import Strip, green

MOST_UNKNOWNS, MOST_PER_SIDE = 2500, 220


class DielectricStrip(Strip):
    """Non-magnetic, with its length along x and centred on the origin. The incident wave is ConductingStrip's.

    `refinement` multiplies the number of polynomials along each side, to check convergence.
    """

    def __init__(
        self,
        length: float,
        thickness: float,
        medium: Medium,
        frequency: float,
        mode: str,
        incidence: float = 270,
        *,
        refinement: float = 1,
    ) -> None:
        super().__init__(frequency, mode, incidence)
        k = self._wavenumber
        permittivity = _permittivity(medium, frequency, mode)
        sizes = np.array([positive("length", length), positive("thickness", thickness)])
        waves = 0.6 * k * sizes * max(1, abs(permittivity) ** 0.5)
        corners = np.minimum(2 * np.sqrt(sizes / sizes.min()), 40)
        counts = np.maximum(2, np.ceil(positive("refinement", refinement) * (waves + corners + 3)))
        if counts.prod() > MOST_UNKNOWNS or counts.max() > MOST_PER_SIDE:
            raise InputError(
                f"length = {length!r} and thickness = {thickness!r} need {counts[0]:g} × {counts[1]:g} polynomials, "
                f"over {MOST_PER_SIDE} a side or {MOST_UNKNOWNS} in all: lower the size, permittivity or refinement"
            )
        x, y = self._sides = [Side(size, int(count)) for size, count in zip(sizes, counts, strict=True)]
        coupling = interactions(x, y, lambda distance: green(k * distance))
        if self._electric:
            self._components = [products(x.values, y.values)]
        else:  # without the constant, which has no curl
            self._components = [products(x.values, y.slopes)[:, 1:], -products(x.slopes, y.values)[:, 1:]]
        matrix = sum(k**2 * (part.T @ coupling @ part) for part in self._components)
        if not self._electric:
            charge = (products(x.jumps, y.slopes) - products(x.slopes, y.jumps))[:, 1:]
            matrix -= charge.T @ coupling @ charge
        norms = sparse.diags_array(np.kron(x.norms, y.norms))
        overlap = np.sum([(part.T @ norms @ part).toarray() for part in self._components], axis=0)
        scale = overlap.diagonal() ** -0.5
        susceptibility = permittivity - 1
        factors = linalg.lu_factor(scale[:, None] * (overlap - susceptibility * matrix) * scale, overwrite_a=True)
        self._coefficients = susceptibility * scale * linalg.lu_solve(factors, scale * self._incident())

    def _moments(self, phi: np.ndarray) -> np.ndarray:
        cos, sin = np.cos(phi)[:, None], np.sin(phi)[:, None]
        x, y = (side.transform(self._wavenumber * part) for side, part in zip(self._sides, (cos, sin), strict=True))
        waves = (x[:, :, None] * y[:, None]).reshape(len(phi), x.shape[1] * y.shape[1])
        if self._electric:
            return waves @ self._components[0]
        return cos * (waves @ self._components[1]) - sin * (waves @ self._components[0])


def _permittivity(medium: Medium, frequency: float, mode: str) -> complex:
    if isinstance(medium, str):
        raise InputError(f"medium = {medium!r}: give a permittivity, a function or a Material, or use ConductingStrip")
    constants = penetrable("medium", medium, np.array(frequency, float))
    if constants.permeability != 1:
        raise InputError(f"medium has permeability {constants.permeability:g}: give a non-magnetic one")
    if mode == "TE" and constants.permittivity.real < 0:
        raise InputError(
            f"medium has permittivity {constants.permittivity:g}: in TE, give a real part that is not negative, "
            "since plasmons at the sharp corners do not converge"
        )
    return complex(constants.permittivity)
