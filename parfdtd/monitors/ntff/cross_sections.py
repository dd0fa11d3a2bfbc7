"""RCS, cross sections and directivity, from the far field and the powers that either solver has found."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from parfdtd.constants import ETA0
from parfdtd.model import Model, PlaneWave
from parfdtd.model.incidence import grounds, walls
from parfdtd.storage.data import Array


class Powers(NamedTuple):
    """In watts, or watts per metre in 2D."""

    isotropic: np.ndarray  # what would be radiated if all directions were like this one, as (frequency, *angles)
    outward: np.ndarray  # through the part of the surface that lies in the grid, as (frequency,)
    extinguished: np.ndarray | None  # taken from the plane wave within that part, as (frequency,); None over layers
    # Over vacuum's: those of the media that the directions lead into, and of the one that the wave arrives through.
    admittances: np.ndarray | None = None
    incident_admittance: float = 1.0


def cross_sections(model: Model, powers: Powers, fields: Mapping[str, Array]) -> dict[str, Array]:
    """A lone plane wave gives the RCS and the cross sections, and sources with no plane wave give the directivity.

    `fields` holds E_theta and E_phi. `powers.isotropic` may be very large, so it is divided in place.
    """
    dims = fields["E_theta"].dims
    waves = [source for source in model.sources if isinstance(source, PlaneWave)]
    # A plane of symmetry stands for the rest of the scene. A ground that a wave strikes does not.
    struck = len(grounds(waves[0], model.boundary, model.dimensions)) if waves else 0
    copies = 2 ** (len(walls(model.boundary, model.dimensions)) - struck)
    outward = powers.outward * copies
    pattern = powers.isotropic
    if not waves:
        with np.errstate(divide="ignore", invalid="ignore"):
            pattern /= outward.reshape(-1, *[1] * (pattern.ndim - 1))
        return {
            "radiated_power": Array(outward, ("frequency",), "W" if model.dimensions == 3 else "W/m"),
            "directivity": Array(pattern, dims, "1"),
        }
    if len(model.sources) > 1:
        return {}
    intensity = waves[0].strength(model.dimensions) ** 2 * powers.incident_admittance / (2 * ETA0)
    area = "m^2" if model.dimensions == 3 else "m"
    pattern /= intensity
    per_field = (4 if model.dimensions == 3 else 2) * np.pi / (2 * ETA0 * intensity)
    if powers.admittances is not None:
        per_field = per_field * powers.admittances.reshape(pattern.shape)
    found = {
        "rcs": Array(pattern, dims, area),
        **{
            f"rcs_{part}": Array(per_field * abs(fields[f"E_{part}"].values) ** 2, dims, area)
            for part in ("theta", "phi")
        },
        "scattering_cross_section": Array(outward / intensity, ("frequency",), area),
    }
    if powers.extinguished is not None:
        found["extinction_cross_section"] = Array(powers.extinguished * copies / intensity, ("frequency",), area)
    return found
