import numpy as np
import pytest
from running import grid, solve, wave

import parfdtd
from parfdtd.reference import LayeredCylinder

STEEL = parfdtd.Material(conductivity=1e6, permeability=200)


@pytest.mark.parametrize(("mode", "polarization"), [("TM", [0, 0, 1]), ("TE", [0, 1, 0])])
def test_a_painted_steel_rod_scatters_and_absorbs_as_the_series(mode, polarization):
    paint = parfdtd.Material(permittivity=3)
    rod = {"shape": "cylinder", "center": [0, 0], "radius": 0.03, "material": "steel"}
    phi = np.arange(0, 360, 30.0)
    far = solve(
        solver="fem",
        grid=grid(5e-3, [-0.06, 0.06], [-0.06, 0.06]),
        fem={"elements_per_wavelength": 10},
        materials={"steel": STEEL, "paint": paint},
        objects=[rod | {"layers": [{"material": "paint", "thickness": 3e-3}]}],
        sources=[wave([1, 0], polarization, parfdtd.Ricker(frequency=3e9))],
        monitors=[parfdtd.FarField(name="far", frequencies=[3e9], phi=phi)],
    )["far"]
    exact = LayeredCylinder([0.03, 0.033], [STEEL, paint], 3e9, mode)
    assert far.rcs.values.ravel() == pytest.approx(exact.rcs(phi), rel=5e-3)
    absorbed = (far.extinction_cross_section - far.scattering_cross_section).item()
    assert absorbed == pytest.approx(exact.absorption, rel=5e-3)
