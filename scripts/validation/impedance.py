"""Real metals and thin layers on metal, against the series, on cells of a twentieth of a wavelength."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import parfdtd
from parfdtd.constants import C0, ETA0
from parfdtd.reference import LayeredCylinder, LayeredSphere
from validation.harness import decibels, solve
from validation.shorthand import grid, wave

FREQUENCY = 3e9
WAVELENGTH = C0 / FREQUENCY
PULSE = parfdtd.Ricker(frequency=0.8 * FREQUENCY)
MATERIALS = {
    "copper": parfdtd.Material(conductivity=5.8e7),
    "steel": parfdtd.Material(conductivity=5e6, permeability=200),
    "graphite": parfdtd.Material(conductivity=300),
    "plasma": parfdtd.Material(drude=[{"plasma_frequency": 20 * FREQUENCY, "damping": FREQUENCY / 5}]),
    "low": parfdtd.Material(permittivity=2.5),
    "high": parfdtd.Material(permittivity=10),
    "lossy": parfdtd.Material(permittivity=4.5 - 4.5j, frequency=FREQUENCY),
    "absorber": parfdtd.Material(permittivity=17 - 0.353j, permeability=3.33 - 1.72j, frequency=FREQUENCY),
    "thick absorber": parfdtd.Material(permittivity=16.9 - 0.39j, permeability=2.46 - 1.95j, frequency=FREQUENCY),
}
Coat = Sequence[tuple[str, float]]  # each layer's material, and its thickness in wavelengths


class Errors(NamedTuple):
    pattern: float  # dB RMS over the top 30 dB
    absorption: float  # in percent, or NaN if nothing is lossy
    warnings: Any


def round_body(
    mode: str, radius: float, metal: str, coat: Coat = (), cells: float = 20, as_mesh: bool = False, **settings: Any
) -> Errors:
    """A cylinder in "TM" or "TE", or else a sphere. It is off the grid's lines, and in 2D lit at an angle."""
    count = 2 if mode in ("TM", "TE") else 3
    centre = np.array([0.013, 0.021, 0.008][:count]) * WAVELENGTH
    radii = (radius + np.cumsum([0, *(thickness for _, thickness in coat)])) * WAVELENGTH
    media = [MATERIALS.get(name, name) for name in (metal, *(name for name, _ in coat))]
    layers = [{"material": name, "thickness": thickness * WAVELENGTH} for name, thickness in coat]
    body = {"shape": "cylinder" if count == 2 else "sphere", "center": centre, "radius": radii[0]}
    if count == 2:
        angle, phi = 0.37, np.arange(0, 360, 2.0)
        along = [np.cos(angle), np.sin(angle)]
        source = wave(along, [0, 0, 1] if mode == "TM" else [-along[1], along[0], 0], PULSE)
        series: Any = LayeredCylinder(radii, media, FREQUENCY, mode)
        angles, expected = {"phi": phi}, series.rcs(phi - np.degrees(angle))
    else:
        theta, phi = np.arange(0, 181, 4.0), np.array([0, 45, 90.0])
        source, series = wave([0, 0, 1], [1, 0, 0], PULSE), LayeredSphere(radii, media, FREQUENCY)
        angles, expected = {"theta": theta, "phi": phi}, series.rcs(theta[:, None], phi)
    with tempfile.TemporaryDirectory() as folder:
        result = solve(
            grid=grid(
                WAVELENGTH / cells, *[np.ceil(20 * radii[-1] / WAVELENGTH + 3) / 20 * WAVELENGTH] * count, **settings
            ),
            time={"stop": (12 + 14 * radius) / FREQUENCY},
            materials=MATERIALS,
            objects=[(_mesh_of(body, Path(folder)) if as_mesh else body) | {"material": metal, "layers": layers}],
            sources=[source],
            monitors=[
                parfdtd.FarField(name="far", frequencies=[FREQUENCY], **angles),
                parfdtd.Absorption(name="loss", frequencies=[FREQUENCY]),
            ],
        )
    absorbed = 2 * ETA0 * result["loss"].absorbed_power.item()
    error = 100 * abs(absorbed / series.absorption - 1) if series.absorption else np.nan
    return Errors(decibels(result["far"].rcs, expected, 30), error, result["attrs"].get("warnings"))


def _mesh_of(body: dict[str, Any], folder: Path) -> dict[str, Any]:
    import trimesh

    radius = body["radius"]
    if body["shape"] == "sphere":
        mesh = trimesh.creation.icosphere(4, radius)
    else:
        mesh = trimesh.creation.cylinder(radius, radius, 360)
    mesh.export(folder / "body.stl")
    return {"shape": "stl", "file": folder / "body.stl", "unit": 1, "offset": body["center"]}
