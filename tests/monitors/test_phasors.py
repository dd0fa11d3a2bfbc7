import numpy as np
import pytest
from running import INF, current, error, grid, solve, wave

import parfdtd
from parfdtd.reference import LayeredCylinder, LayerStack

GLASS = parfdtd.Material(permittivity=4, conductivity=0.02)
POINTS = np.array([[-0.05], [0.0123], [0.08]])


def slab(waveform, frequencies=(1e9,), stop=2e-8, **keys):
    return solve(
        grid=grid(1e-3, 0.1),
        time={"stop": stop},
        materials={"glass": GLASS},
        objects=[parfdtd.Box(min=[0], max=[0.05], material="glass")],
        monitors=[parfdtd.Phasor(name="p", frequencies=frequencies, points=POINTS)],
        **{"sources": [wave([1], waveform=waveform, amplitude=3)]} | keys,
    )


@pytest.mark.parametrize(
    "waveform",
    [
        parfdtd.Gaussian(width=1e-10, delay=1e-9),
        parfdtd.Gaussian(width=1e-9, frequency=1.1e9),
        parfdtd.Ricker(frequency=1e9),
        parfdtd.Ramp(rise=4e-10),
        parfdtd.Emp(alpha=1e9, beta=5e9),
        parfdtd.Sine(frequency=1e9, delay=3e-10),
    ],
    ids=lambda waveform: waveform.type,
)
def test_a_phasor_is_the_same_whichever_waveform_drove_it(waveform):
    result = slab(waveform)
    e, h = LayerStack([0.05], [1, GLASS, 1], 1e9).fields(POINTS[:, 0])
    assert error(result["p"].Ez[0], 3 * e) < 1e-3
    assert error(result["p"].Hy[0], -3 * h) < 1e-3
    assert not list(result["attrs"]["warnings"])


@pytest.mark.parametrize("stop", [1.1e-8, 1.237e-8, 7.77e-8])
def test_a_sine_is_fitted_over_any_length_of_window(stop):
    found, expected = slab(parfdtd.Sine(frequency=1e9), stop=stop), slab(parfdtd.Ricker(frequency=1e9))
    assert error(found["p"].Ez, expected["p"].Ez) < 1e-4


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ((parfdtd.Ricker(frequency=1e9), [1e9], 1e-9), "had not decayed"),
        ((parfdtd.Sine(frequency=1e9), [1e9], 4e-9), "had not settled"),
        ((parfdtd.Ricker(frequency=1e9), [1e9, 5e9]), "asks for 5 GHz: the source has almost no energy"),
        ((parfdtd.Ricker(frequency=1e9), [1e13]), "under 5 cells"),
    ],
)
def test_a_doubtful_phasor_gets_a_warning(arguments, warning):
    assert any(warning in text for text in slab(*arguments)["attrs"]["warnings"])


def test_a_phasor_without_one_waveform_to_divide_by_is_refused():
    with pytest.raises(parfdtd.InputError, match="only its own frequency"):
        slab(parfdtd.Sine(frequency=1e9), [2e9])
    with pytest.raises(parfdtd.InputError, match="the same one"):
        slab(None, sources=[current([0]), current([0], waveform=parfdtd.Ricker(frequency=2e9))])


@pytest.mark.parametrize(("mode", "polarization"), [("TM", (0, 0, 1)), ("TE", (0, 1, 0))])
def test_lines_and_regions_match_the_series_inside_and_outside_a_cylinder(mode, polarization):
    result = solve(
        grid=grid(2e-3, 0.1, 0.1),
        time={"stop": 4e-8, "decay": 1e-5},
        materials={"glass": GLASS},
        objects=[parfdtd.Cylinder(center=[0, 0], radius=0.06, material="glass")],
        sources=[wave([1, 0], polarization, parfdtd.Ricker(frequency=1.5e9))],
        monitors=[
            parfdtd.Phasor(
                name="line", frequencies=[2e9], line={"start": [-0.1, 0.01], "stop": [0.1, 0.01], "count": 9}
            ),
            parfdtd.Phasor(name="region", frequencies=[1e9, 2e9], min=[-INF, 0.01], max=[INF, 0.02], stride=[25, 1]),
        ],
    )
    e, h = LayeredCylinder([0.06], [GLASS], 2e9, mode).fields(result["line"].position.values)
    for name, values in result["line"].items():
        assert error(values[0], (e if name[0] == "E" else h)[:, "xyz".index(name[1])]) < 0.015
        assert error(result["region"][name][1, :, 0], values[0, ::2]) < 1e-5
