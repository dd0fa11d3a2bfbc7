"""What drives one polarization at one frequency. The unknown u is Ez in TM, and η₀Hz in TE."""

from dataclasses import dataclass

import numpy as np

from parfdtd.constants import C0, ETA0
from parfdtd.discretize.sources.apertures import Disc, field_parts
from parfdtd.discretize.sources.beam_spectrum import beam_profile
from parfdtd.discretize.sources.huygens import mirrors
from parfdtd.fem.plan import FemPlan, points_across
from parfdtd.fem.sampling import Sampler
from parfdtd.fem.space import Space
from parfdtd.model import Antenna, Beam, Current, PlaneWave
from parfdtd.model.incidence import grounds, vectors
from parfdtd.model.sources import Source


def vanishes_on(mode: str) -> str:
    """The kind of wall on which u is zero."""
    return "pec" if mode == "TM" else "pmc"


def images(plan: FemPlan, walls: list[tuple[int, str]], mode: str) -> list[tuple[np.ndarray, np.ndarray, int]]:
    """For each combination of walls, x becomes flip * x + shift and u takes a sign: the (flip, shift, sign)."""
    planes = plan.bounds[plan.absorbs[0].astype(int), [0, 1]]
    return [
        (flip[:2], (1 - flip[:2]) * planes, parity * (1 if mode == "TM" else int(flip.prod())))
        for flip, parity in mirrors(walls)
    ]


def _phasor(plan: FemPlan, source: Source, frequency: float) -> complex:
    """Phases are relative to the first source's waveform."""
    delay = source.waveform.delay - plan.model.sources[0].waveform.delay
    return source.strength(2) * np.exp(-2j * np.pi * frequency * delay)


@dataclass(frozen=True, eq=False)
class Incident:
    """A plane wave with its reflections in the ground: the sum of amplitudes * exp(-j vectors . x)."""

    amplitudes: np.ndarray
    vectors: np.ndarray  # (wave, axis)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """At (..., axis) points, u and its gradient as (3, ...)."""
        waves = self.amplitudes * np.exp(-1j * (points @ self.vectors.T))
        return np.moveaxis(waves @ np.column_stack([np.ones(len(self.vectors)), -1j * self.vectors]), -1, 0)


def incident_waves(plan: FemPlan, frequency: float, mode: str) -> dict[int, Incident]:
    found = {}
    for number, source in enumerate(plan.model.sources):
        if isinstance(source, PlaneWave):
            direction, polarization = vectors(source)
            k = 2 * np.pi * frequency / C0 * direction[:2]
            part = polarization[2] if mode == "TM" else np.cross(direction, polarization)[2]
            amplitude = _phasor(plan, source, frequency) * part * np.exp(1j * k @ (source.origin or (0, 0)))
            copies = images(plan, grounds(source, plan.model.boundary, 2), mode)
            found[number] = Incident(
                np.array([sign * amplitude * np.exp(-1j * k @ shift) for _, shift, sign in copies]),
                np.array([flip * k for flip, _, _ in copies]),
            )
    return found


def _aperture(space: Space, source: Antenna | Beam, disc: Disc) -> tuple[np.ndarray, np.ndarray]:
    """The distances across it and the weights of a quadrature, which ends at its rim or at the bounds."""
    across = points_across(disc, 1)[0] - disc.center
    radius = min(disc.radius, (getattr(source, "diameter", None) or np.inf) / 2)
    moving = abs(across) > 1e-12
    limits = np.sort((space.domain.plan.bounds - disc.center)[:, moving] / across[moving], axis=0)
    low = max(-radius, limits[0].max())
    high = min(radius, limits[1].min())
    sizes = space.domain.sizes
    count = 256 + int(64 * (high - low) / sizes[sizes > 1e-3 * (high - low)].min(initial=space.domain.size))
    return low + (high - low) * (np.arange(count) + 0.5) / count, np.full(count, (high - low) / count)


class Currents:
    """The currents, antennas and beams, as electric and magnetic currents at points."""

    def __init__(self, space: Space) -> None:
        self._space = space
        plan = space.domain.plan
        self._parts: list[tuple[Current | Antenna | Beam, Sampler, np.ndarray, np.ndarray, Disc | None]] = []
        for number, source in enumerate(plan.model.sources):
            if isinstance(source, Current):
                sampler = Sampler(space, np.clip([source.position], *plan.bounds))
                self._parts.append((source, sampler, np.zeros(1), plan.moment(source), None))
            elif isinstance(source, Antenna | Beam):
                disc = plan.discs[number]
                offsets, weights = _aperture(space, source, disc)
                sampler = Sampler(space, points_across(disc, offsets))
                self._parts.append((source, sampler, offsets[sampler.inside], weights[sampler.inside], disc))

    def load(self, frequency: float, mode: str, media: np.ndarray) -> np.ndarray:
        space = self._space
        k = 2 * np.pi * frequency / C0
        load = np.zeros(len(space.positions), complex)
        for source, sampler, offsets, weights, disc in self._parts:
            if not len(sampler.inside):
                continue
            if isinstance(source, Current):
                electric, magnetic = ETA0 * weights[None], np.zeros((1, 3))  # η₀J and M
            else:
                assert disc
                epsilon, mu = abs(media[:, sampler.materials[abs(offsets).argmin()]])
                if isinstance(source, Beam):
                    distance = float((source.focus - disc.center) @ disc.normal)
                    profile = beam_profile(k * np.sqrt(epsilon * mu), source.waist, distance, offsets, dimensions=2)
                else:
                    profile = np.exp(-((offsets / (source.waist or np.inf)) ** 2))
                electric, magnetic = np.split(-np.outer(profile * weights, field_parts(source)), 2, axis=1)
                electric = electric * np.sqrt(epsilon / mu)
            axial, planar = (electric, -magnetic) if mode == "TM" else (magnetic, electric)
            gradients = sampler.shape_gradients()
            alpha = 1 / media[int(mode == "TM"), sampler.materials, None]
            curls = planar[:, :1] * gradients[..., 1] - planar[:, 1:2] * gradients[..., 0]
            terms = alpha * curls - 1j * k * axial[:, 2:] * sampler.shapes
            np.add.at(load, sampler.nodes, _phasor(space.domain.plan, source, frequency) * terms)
        return load
