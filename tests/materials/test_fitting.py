"""Reading measured tables, and fitting them."""

import pickle

import numpy as np
import pytest

import parfdtd
from parfdtd import InputError
from parfdtd.constants import C0

F = np.linspace(0.2e12, 2e12, 10)
EPS = 2.4 + 0.3 / (1 + 1j * F / 5e11)
N, K = np.sqrt(EPS).real, -np.sqrt(EPS).imag
ALPHA = 4 * np.pi * F * K / C0


def text(header, *columns, gap=","):
    return "\n".join([header, *(gap.join(f"{x:.9g}" for x in row) for row in zip(*columns, strict=True))]) + "\n"


CLEAN = text("f (THz),n,k", F / 1e12, N, K)
LINES = CLEAN.splitlines()


@pytest.fixture
def fit(tmp_path):
    def fit(content, encoding="utf-8", **keys):
        (tmp_path / "t.csv").write_text(content, encoding=encoding)
        return parfdtd.fit(tmp_path / "t.csv", **keys)

    return fit


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (CLEAN, {"encoding": "utf-16"}),
        (CLEAN.replace(",", ";").replace(".", ","), {}),
        (CLEAN.replace(",", " ").replace(".", ","), {}),
        ("\n".join(["Sample 3, 20 mm", "", LINES[0], "0,0,0", *LINES[:0:-1], ",,", "# again", LINES[3], "End"]), {}),
        (text("# Freq/GHz\tε′\tε″", F / 1e9, EPS.real, -EPS.imag, gap="\t"), {}),
        (text("Wavelength [µm]  n  alpha (cm⁻¹)", 1e6 * C0 / F, N, ALPHA / 100, gap="  "), {"encoding": "utf-8-sig"}),
        (text("Wavenumber,Refractive index,Absorption\ncm-1,,1/mm", F / C0 / 100, N, ALPHA / 1e3), {}),
        (text("frequency_Hz,eps',tan δ,n_error", F, EPS.real, -EPS.imag / EPS.real, K), {}),
        (text("", F, K, EPS.real, EPS.imag), {"columns": ["frequency Hz", "skip", "eps1", "-eps2"]}),
    ],
    ids=range(9),
)
def test_every_form_of_a_table_gives_the_pole_that_made_it(fit, content, keys):
    material = fit(content, **keys).material
    assert material.band == pytest.approx((2e11, 2e12))
    assert material.permittivity == pytest.approx(2.4, rel=1e-4)
    (pole,) = material.poles(False)
    assert (pole.delta, 2 * np.pi * pole.tau * 5e11) == pytest.approx((0.3, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("f (THz)", "f"), "line 1: the column 'f' has no unit"),
        (CLEAN.replace(",k", ",alpha"), "'alpha' has no unit"),
        (CLEAN.replace(",k", ",k (1/cm)"), "is unclear"),
        (CLEAN.replace(",k", ",absorbance"), "do not name n and k"),
        (text("f (Hz),n,k,n", F, N, K, 2 * N), "2 columns hold n"),
        ("\n".join(LINES[1:]), "no titles.*columns = "),
        (CLEAN + "3,1.5,-0.1", "line 12: k = -0.1: that is gain"),
        (text("f (Hz),eps1,eps2", F, EPS.real, EPS.imag / 1e3), 'line 2.*"-eps2"'),
        (CLEAN + "3,-1.5,0.1", "line 12: n = -1.5"),
        (CLEAN + "-3,1.5,0.1", "line 12: frequency = -3"),
        (CLEAN + "3,nan,0.1", "line 12: n = nan"),
        (CLEAN + "3,,0.1", "line 12: n = ''"),
        (CLEAN + "Second sample\n" + LINES[1], "line 12.*not a row of numbers"),
        (CLEAN.replace(",", "\t") + "1,000\t1.5\t0.1", "decimal mark"),
        (CLEAN + "#DIV/0!,1.5,0.1", "line 12: frequency = '#DIV/0!'"),
        ("", "no rows"),
        (CLEAN + "3,1,0\n" * 100_000, "100,000 lines"),
    ],
    ids=range(17),
)
def test_refusals_name_the_line(fit, content, message):
    with pytest.raises(InputError, match=message):
        fit(content)


def test_a_band_leaves_bad_rows_out(fit):
    assert fit(CLEAN + "3,nan,-1", band=[1e11, 1e12]).material.band == (2e11, 1e12)


@pytest.mark.parametrize("noise", [0, 2e-3])
def test_resonances_are_found_and_noise_is_not_fitted(fit, noise):
    f = np.linspace(0.1, 3, 400)
    lines = [(0.05, 0.53, 0.025), (0.03, 1.37, 0.05)]
    exact = 2.4 + 0.1 / (1 + 2j * f) + sum(d * f0**2 / (f0**2 - f**2 + 1j * f * g) for d, f0, g in lines)
    index = np.sqrt(exact) + noise * ([1, 1j] @ np.random.default_rng(1).normal(size=(2, 400)))
    found = fit(text("f/THz,n,k", f, index.real, -index.imag))
    assert not found.warnings and len(found.material.poles(False)) == 3
    assert [pole.frequency for pole in found.material.lorentz] == pytest.approx([0.53e12, 1.37e12], rel=1e-3)
    assert abs(found.material.complex_permittivity(1e12 * f) / exact - 1).max() < 0.01


def test_a_small_loss_is_fitted_for_its_own_sake(fit):
    loss = 1e-3 * (F / 1e12) ** 0.5
    material = fit(text("f/Hz,eps1,eps2", F, 2.33 + 0 * F, loss)).material
    assert -material.complex_permittivity(F).imag == pytest.approx(loss, rel=0.01)


def test_data_that_are_not_causal_give_a_passive_fit_and_a_warning(fit):
    found = fit(text("f/Hz,eps1,eps2", F, 2 + F / 1e12, 0.3 + 0 * F))
    assert "misses its tolerance of 1%" in found.warnings[0]
    assert (found.material.complex_permittivity(np.geomspace(1, 1e18, 500)).imag <= 0).all()


def test_the_path_starts_at_the_model_and_the_fit_travels_with_it(tmp_path):
    (tmp_path / "t.csv").write_text(CLEAN)
    (tmp_path / "m.toml").write_text("""
        grid = { x = [0, 1], spacing = 0.1 }
        time.steps = 1
        materials.m.table = "t.csv"
        [[sources]]
        type = "current"
        position = [0]
        polarization = [0, 0, 1]
        waveform = { type = "ramp", rise = 1 }
    """)
    model = parfdtd.load(tmp_path / "m.toml")
    changed = model.replace(title="Changed")
    assert parfdtd.loads(changed.to_toml()) == changed
    assert parfdtd.loads(model.to_toml(), folder=tmp_path) == model
    (tmp_path / "t.csv").unlink()
    assert pickle.loads(pickle.dumps(model)).replace(title="Sent").material("m") == model.material("m")
    with pytest.raises(InputError, match=r"m.toml: materials.m: .*t.csv: cannot read it"):
        parfdtd.load(tmp_path / "m.toml")
