import numpy as np
import pytest
import xarray as xr
from running import error

import parfdtd
from parfdtd import InputError, analysis
from parfdtd.constants import C0

PS = 1e-12
PULSE = parfdtd.Ricker(frequency=0.8e12)
TIME = np.arange(-5, 30, 0.05) * PS


def trace(*copies, time=TIME, pulse=PULSE):
    return xr.DataArray(sum(size * pulse(time - delay * PS) for delay, size in copies), {"time": time})


SENT = trace((0, 1), time=np.arange(-4.01, 4, 0.037) * PS)


def test_a_pulse_is_read_with_its_own_times_and_values(tmp_path):
    (path := tmp_path / "a.csv").write_text("t/ps;Sample;Ref\n4;1,5;0\n3;2;0\n1;3;1\n0;4;0\n")
    found = analysis.read_pulse(path, column="Sample")
    assert (found.time / PS).values == pytest.approx([0, 1, 3, 4])
    assert found.values.tolist() == [4, 3, 2, 1.5]
    with pytest.raises(InputError, match="set column"):
        analysis.read_pulse(path)


@pytest.mark.parametrize("frequencies", [None, [0, "0.3 THz", 1e12]])
def test_the_spectrum_of_a_gaussian(frequencies):
    found = analysis.spectrum(trace((3, 1), pulse=parfdtd.Gaussian(width=0.3 * PS)), frequencies)
    w = 2 * np.pi * found.frequency * PS
    assert error(found, np.sqrt(2 * np.pi) * 0.3 * PS * np.exp(-((0.3 * w) ** 2) / 2 - 3j * w)) < 1e-9


def test_the_envelope_of_a_burst():
    found = analysis.envelope(trace((9, 2), pulse=parfdtd.Gaussian(width=PS, frequency=1e12)))
    assert error(found, trace((9, 2), pulse=parfdtd.Gaussian(width=PS))) < 1e-6


def test_subtraction_on_another_time_axis():
    found = analysis.subtract(trace((0, 1), (2, 0.01)), SENT)
    assert found.time[[0, -1]].values / PS == pytest.approx([-4, 3.95])
    assert error(found, 0.01 * PULSE(found.time - 2 * PS)) < 1e-4


def test_deconvolution_gives_heights_at_delays():
    found = analysis.deconvolve(trace((5, 0.5), (20, -0.2)), SENT)
    assert [found.idxmax() / PS, found.idxmin() / PS] == pytest.approx([5, 20], abs=0.025)
    assert [found.max(), found.min()] == pytest.approx([0.5, -0.2], rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_overlapping_echoes_are_found_between_samples(seed):
    random = np.random.default_rng(seed)
    delays = np.cumsum(np.array([2, 1, 10]) + random.uniform(0, 0.5, 3))
    sizes = random.uniform(0.3, 1, 3) * random.choice([-1, 1], 3)
    noisy = trace(*zip(delays, sizes, strict=True)) + random.normal(0, 1e-3, len(TIME))
    found = analysis.echoes(noisy, SENT)
    assert found.time.values / PS == pytest.approx(delays, abs=0.003)
    assert found.amplitude.values == pytest.approx(sizes, abs=0.005)


@pytest.mark.parametrize("reference", [None, SENT])
def test_other_axes_are_kept_and_missing_cases_stay_missing(reference):
    cases = [trace((1.013, -1), (12.34, 0.3)), trace((1.013, -1)), np.nan * trace((0, 1))]
    scan = xr.concat(cases, xr.DataArray([1, 2, 3], dims="x", name="x")).T
    found = analysis.echoes(scan, reference).transpose("x", "echo")
    assert found.time.values.ravel() / PS == pytest.approx([1.013, 12.34, 1.013, *[np.nan] * 3], abs=3e-3, nan_ok=True)
    assert found.amplitude.sel(x=1).values == pytest.approx([-1, 0.3], rel=3e-3)
    for work in analysis.envelope, lambda t: analysis.deconvolve(t, SENT), lambda t: analysis.subtract(t, SENT):
        assert work(scan).dims == scan.dims
        assert error(work(scan).sel(x=2), work(cases[1])) < 1e-9
        assert work(scan).sel(x=3).isnull().all()
    assert analysis.spectrum(scan).dims == ("frequency", "x")


@pytest.mark.parametrize("angle", [0, 40])
def test_depths_follow_the_rays(angle):
    sine, index, path = np.sin(np.radians(angle)), np.array([1.5, 2.2]), np.array([1e-3, 0.4e-3])
    inside = np.arcsin(sine / index)
    # The ray's optical length, less the head start of a front that leaves further along the surface.
    delays = np.cumsum(2 * path * (index / np.cos(inside) - np.tan(inside) * sine)) / C0
    media = [1.5, parfdtd.Material(permittivity=2.2**2)]
    assert analysis.depths([delays[0] / 2, *delays], media, ["1 mm"], angle) == pytest.approx([0.5e-3, 1e-3, 1.4e-3])


def test_depths_use_the_group_delay():
    plasma = parfdtd.Material(drude=[{"plasma_frequency": 0.6e12}])
    assert analysis.depths(PS, plasma, frequency="1 THz") == pytest.approx(0.8 * C0 * PS / 2)


@pytest.mark.parametrize(
    ("work", "words"),
    [
        (lambda: analysis.envelope(TIME), "no real trace"),
        (lambda: analysis.spectrum(SENT, ["1 PHz"]), "up to"),
        (lambda: analysis.subtract(SENT, trace((0, 1), time=TIME + 1e-9)), "no time there"),
        (lambda: analysis.deconvolve(SENT, 0 * SENT), "zero throughout"),
        (lambda: analysis.subtract(SENT.expand_dims(x=[1]), SENT.expand_dims(x=[2])), "same cases"),
        (lambda: analysis.depths(PS, [1.5, 2]), "but the last"),
        (lambda: analysis.depths(PS, parfdtd.Material(conductivity=1)), "frequency is missing"),
    ],
)
def test_refusals(work, words):
    with pytest.raises(InputError, match=words):
        work()


def painted(thicknesses, index, noise, random):
    """The echo of layers on metal, with all its repeats, by Airy's formula from the metal outward."""
    f = np.fft.rfftfreq(4096, TIME[1] - TIME[0])
    reflection = -1
    for d, inner, outer in zip(thicknesses[::-1], index[::-1], [1, *index[:-1]][::-1], strict=True):
        face, behind = (outer - inner) / (outer + inner), reflection * np.exp(-4j * np.pi * f * inner * d / C0)
        reflection = (face + behind) / (1 + face * behind)
    values = np.fft.irfft(np.fft.rfft(PULSE(TIME), 4096) * reflection)[: len(TIME)]
    return xr.DataArray(values + random.normal(0, noise, len(TIME)), {"time": TIME})


@pytest.mark.parametrize("seed", range(8))
def test_echoes_of_thin_paint_are_said_to_be_unresolved_and_none_is_invented(seed):
    random = np.random.default_rng(seed)
    layers = random.uniform(20e-6, 40e-6, 4), random.uniform(1.5, 2.4, 4)
    with pytest.warns(UserWarning, match="too closely to be told apart"):
        found = analysis.echoes(painted(*layers, 1e-3 * (seed % 2), random), SENT)
    assert not found.resolved.all()
    assert abs(found.amplitude).max() < 1.1


def test_only_the_echoes_that_overlap_are_unresolved():
    scan = xr.concat([trace((1, 0.5), (1.15, 0.4), (1.4, -0.6), (15, 0.3)), trace((1, 0.5), (15, 0.3))], "x")
    with pytest.warns(UserWarning, match="in 1 of 2 traces"):
        found = analysis.echoes(scan, SENT)
    assert (found.resolved == ~((found.time < 2 * PS) & (found.x == 0))).all()


def test_thick_paint_is_resolved():
    found = analysis.echoes(painted([200e-6], [2], 1e-3, np.random.default_rng(0)), SENT, threshold=0.2)
    assert found.resolved.all()
    assert found.amplitude.values == pytest.approx([-1 / 3, -8 / 9, 8 / 27], abs=2e-3)
