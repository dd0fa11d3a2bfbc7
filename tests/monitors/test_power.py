"""Flux and absorption."""

import numpy as np
import pytest
from running import INF, current, error, grid, solve, wave

import parfdtd
from parfdtd import Material
from parfdtd.constants import EPS0, ETA0
from parfdtd.reference import LayerStack

FREQUENCIES = np.array([1e9, 2e9, 3e9])
WET = Material(permittivity=4, debye=[{"delta": 20, "tau": 2e-10}], density="1.1 g/cm^3")
FERRITE = Material(permittivity=3, magnetic_debye=[{"delta": 3, "tau": 1e-10}], density=5000)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(
    ("across", "sides", "keys"),
    [(0, {}, {}), (0, {}, {"cells_per_wavelength": 60}), (1, {"y": "periodic"}, {}), (2, {"y": "pmc", "z": "pec"}, {})],
)
def test_reflected_transmitted_and_absorbed_power_match_the_transfer_matrix(across, sides, keys, sense):
    def slab(start, stop):
        lower, upper = sorted([sense * start, sense * stop])
        return {"min": [lower] + [-INF] * across, "max": [upper] + [INF] * across}

    front, middle, back = 0.0002, 0.0071, 0.0134
    result = solve(
        grid=grid(5e-4, 0.03, *[(0, 1e-3)] * across, **keys),
        boundary=sides,
        time={"stop": 8e-9},
        materials={"wet": WET, "ferrite": FERRITE},
        objects=[
            parfdtd.Box(material="ferrite", **slab(front, middle)),
            parfdtd.Box(material="wet", **slab(middle, INF)),
        ],
        sources=[wave([sense, 0, 0], waveform=parfdtd.Ricker(frequency=2e9), amplitude=10)],
        monitors=[
            parfdtd.Flux(name="before", frequencies=FREQUENCIES, **slab(-0.01, -0.01)),
            parfdtd.Flux(name="face", frequencies=FREQUENCIES, **slab(middle, middle)),
            parfdtd.Flux(name="after", frequencies=FREQUENCIES, **slab(back, back)),
            parfdtd.Absorption(name="heat", frequencies=FREQUENCIES, **slab(-0.005, back)),
        ],
    )
    exact = LayerStack([middle - front, back - middle], [1, FERRITE, WET, WET], FREQUENCIES)
    parts = result["before"].reflectance, result["after"].transmittance, result["heat"].absorptance
    assert abs(np.array(parts) - [exact.reflectance, exact.transmittance, exact.absorptance]).max() < 3e-3
    assert abs(sum(parts) - 1).max() < 5e-4
    entering = LayerStack([middle - front], [1, FERRITE, WET], FREQUENCIES).transmittance
    assert error(result["face"].transmittance, entering) < 3e-3
    assert result["before"].incident_power.values == pytest.approx(50 / ETA0 * 1e-3**across, rel=1e-3)

    heat = result["heat"].sel({"x": sense * 0.01} | dict.fromkeys("yz"[:across], 0), method="nearest")
    field = 10 * exact.fields(np.array([abs(heat.x.item()) - front]))[0][:, 0]
    density = -np.pi * FREQUENCIES * EPS0 * WET.complex_permittivity(FREQUENCIES).imag * abs(field) ** 2
    assert error(heat.power_density, density) < 5e-3
    assert error(heat.sar, density / 1100) < 5e-3
    assert not result["heat"].sar.sel(x=sense * -0.003, method="nearest").any()


def test_the_flux_out_of_a_box_is_what_a_dipole_radiates():
    result = solve(
        grid=grid(1e-3, 0.008, 0.008, 0.008),
        time={"stop": 1e-9},
        sources=[current([0.0003, 0, 0], (1, 2, 3), parfdtd.Ricker(frequency=5e9))],
        monitors=[
            parfdtd.Flux(name="box", frequencies=[8e9], min=[-0.0053, -0.006, -0.0045], max=[0.007, 0.0061, 0.005]),
            parfdtd.FarField(name="far", frequencies=[8e9], theta=[90], phi=[0]),
        ],
    )
    assert result["box"].power.item() == pytest.approx(result["far"].radiated_power.item(), rel=1e-3)
    assert list(result["box"]) == ["power"]
