"""The scenes that are timed, for parfdtd and for gprMax. Cells are 1 mm, and sizes include the absorbing layer."""

from pathlib import Path
from typing import Any

import parfdtd

INPUTS = Path(__file__).parents[2] / "inputs"
CELL = 1e-3
FREQUENCY = 5e9


def sphere(side: int = 256, steps: int = 240, **changes: Any) -> parfdtd.Model:
    half = (side - 20) * CELL / 2
    keys = {
        "grid": {"x": (-half, half), "y": (-half, half), "z": (-half, half), "spacing": CELL},
        "time": {"steps": steps},
        "materials": {"glass": {"permittivity": 4}},
        "objects": [parfdtd.Sphere(center=(0, 0, 0), radius=side * CELL / 4, material="glass")],
        "sources": [
            parfdtd.Current(position=(0, 0, 0), polarization=(0, 0, 1), waveform=parfdtd.Ricker(frequency=FREQUENCY))
        ],
        "monitors": [parfdtd.Probe(name="probe", position=(5 * CELL, 0, 0))],
    }
    return parfdtd.Model(**keys | changes)


def scattering(side: int = 256) -> parfdtd.Model:
    """The sphere under an oblique wave, with the largest box and far-field surface that the grid holds."""
    corner = [(side - 24) * CELL / 2] * 3
    wave = parfdtd.PlaneWave(
        direction=(3, 2, 1),
        polarization=(1, -2, 1),
        waveform=parfdtd.Ricker(frequency=FREQUENCY),
        min=[-c for c in corner],
        max=corner,
    )
    frequencies = {"start": FREQUENCY / 2, "stop": 2 * FREQUENCY, "count": 20}
    far = parfdtd.FarField(name="far", frequencies=frequencies, theta=[90], phi={"start": 0, "stop": 350, "count": 36})
    return sphere(side, sources=[wave], monitors=[far])


def debye(side: int = 256) -> parfdtd.Model:
    corner = [side * CELL / 4] * 3
    tissue = {"permittivity": 4, "debye": [{"delta": 10, "tau": 1e-10}, {"delta": 20, "tau": 1e-9}]}
    cube = parfdtd.Box(min=[-c for c in corner], max=corner, material="tissue")
    return sphere(side, materials={"tissue": tissue}, objects=[cube])


def _gprmax(*lines: str) -> str:
    common = [
        "#domain: 0.256 0.256 0.256",
        "#dx_dy_dz: 0.001 0.001 0.001",
        "#time_window: 30",
        f"#waveform: ricker 1 {FREQUENCY} pulse",
        "#hertzian_dipole: z 0.128 0.128 0.128 pulse",
        "#rx: 0.133 0.128 0.128",
        "#material: 4 0 1 0 glass",
    ]
    return "\n".join([*common, *lines, ""])


GPRMAX_SPHERE = _gprmax("#sphere: 0.128 0.128 0.128 0.064 glass")
GPRMAX_DEBYE = _gprmax(
    "#add_dispersion_debye: 2 10 1e-10 20 1e-9 glass", "#box: 0.064 0.064 0.064 0.192 0.192 0.192 glass"
)


def terahertz() -> parfdtd.Model:
    return parfdtd.load(INPUTS / "thz/inspection_2d.toml")


def finite_elements() -> parfdtd.Model:
    return parfdtd.load(INPUTS / "thz/fem_lens.toml")
