"""Tables as instruments, databases and spreadsheets save them."""

import numpy as np
import pytest
from running import solve, wave

import parfdtd
from parfdtd import InputError
from parfdtd.constants import C0, EPS0
from parfdtd.readers.tables.table import read_table
from parfdtd.reference import LayeredCylinder

F = np.linspace(1e9, 12e9, 12)
GHZ = F / 1e9


def water(f, hertz=17e9):
    return 5 + 73 / (1 + 1j * f / hertz)


EPS = water(F)
MU = 1 + 4 / (1 + 1j * F / 3e9)
N, K = np.sqrt(EPS).real, -np.sqrt(EPS).imag
E1, E2, M1, M2 = EPS.real, -EPS.imag, MU.real, -MU.imag
SIGMA = 2 * np.pi * F * EPS0 * E2
MICRONS = 1e6 * C0 / F
COUNT = np.arange(12) + 1


def text(header, *columns, gap=","):
    rows = zip(*np.broadcast_arrays(*map(np.asarray, columns)), strict=True)
    return "\n".join([header, *(gap.join(x if isinstance(x, str) else f"{x:.9g}" for x in row) for row in rows)]) + "\n"


@pytest.fixture
def save(tmp_path):
    def save(content, name="t.csv"):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return str(tmp_path / name)

    return save


def read(path, columns=None):
    table = read_table(path, columns, None, {})
    order = np.argsort(table.readings.frequency)
    mu = table.permeability.values[order] if table.permeability else None
    return table.readings.frequency[order], table.permittivity.values[order], mu


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (text("Frequency (Hz),Permittivity,Conductivity (S/m)", F, E1, SIGMA), None),
        (text("Frequency (Hz)\tPermittivity\tElec. Cond. (S/m)", F, E1, SIGMA, gap="\t"), None),
        (text("f/GHz;eps_r;σ [mS/cm]", GHZ, E1, 10 * SIGMA, gap=";"), None),
        (text("Probe 1.0\nDate:,\"May 2, 2020\"\n\nfrequency,Tr 1  Data(e'),(e'')", F, E1, E2), None),
        (text("# freq, ref_ind, kappa, alpha", F, N, K, K), None),
        (text("f GHz,n,-k", GHZ, N, -K), None),
        (text("Freq (GHz),Permittivity (real part),Permittivity (imaginary part)", GHZ, E1, E2), None),
        (
            text("Index,Energy (meV),Refractive index (n),Extinction coefficient (k)", COUNT, F / 2.417989242e11, N, K),
            None,
        ),
        (text("omega (rad/s),er',er''", 2 * np.pi * F, E1, E2), None),
        (
            text("Points,Power,Averages\n12,-10,4\n\nf (GHz),e',e''", GHZ, E1, E2) + "\nSweep,Time,Drift,Cal\n1,2,3,4",
            None,
        ),
        (text("wl,n", MICRONS, N) + "\n" + text("wl,k", MICRONS, K), None),
        (text("# wl n", MICRONS, N, gap=" ") + text("# wl k", MICRONS, K, gap=" "), None),
        (text("wl,n", 1e3 * MICRONS, N) + text("wl,k", 1e3 * MICRONS, K), ["wavelength nm", "n", "k"]),
        (text("f/GHz,n,k", GHZ[:6], N[:6], K[:6]) + text("Page 2\nf/GHz,n,k", GHZ[6:], N[6:], K[6:]), None),
        (text("f,n,k", GHZ, N, K), ["frequency GHz"]),
        (text("A,B,C,D,E", GHZ, E1, E2, N, K), ["frequency GHz", "eps1", "eps2"]),
        (text("", GHZ, E1, E2, N), ["frequency GHz", "eps1", "eps2"]),
        (text("No,Freq,e',e''", COUNT, GHZ, E1, E2), ["frequency GHz", "eps1", "eps2"]),
        (text("f/GHz,n,k,eps1,eps2", GHZ, 2 * N, K, E1, E2), ["eps1", "eps2"]),
        (text("f/GHz,n,k,n,k,T", GHZ, 2 * N, K, N, K, 20), ["frequency", "skip", "skip", "n", "k"]),
        (text("Date:\tMay 02, 2020 10:00\nfrequency\tTr 1  Data(e')\t(e'')", F, E1, E2, gap="\t"), None),
        (text("# Frequency (GHz) n k", GHZ, N, K, gap="\t"), None),
        (text("FREQUENCY (MHZ),N,K,NOTES", F / 1e6, N, K, ""), None),
        (text("WL,N", MICRONS, N) + text("WL,K", MICRONS, K), None),
        (text("No,f/GHz,n,k", COUNT, GHZ, N, K) + "Total,78,90,12\n", None),
        (text("Frequency / GHz,Eps' (Fit),Eps'' (Fit)", GHZ, E1, E2), None),
        (text("f/GHz,n (20 °C),k (20 °C)", GHZ, N, K), None),
        (text("f/GHz,n (wet),k (wet),n (dry),k (dry)", GHZ, N, K, N / 2, K), ["frequency", "n", "k"]),
    ],
    ids=range(28),
)
def test_forms(save, content, columns):
    frequency, permittivity, _ = read(save(content), columns)
    assert frequency == pytest.approx(F) and permittivity == pytest.approx(EPS)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (text("Frequency (GHz), eps1, eps2, mu1, mu2", GHZ, E1, E2, M1, M2), None),
        (text("frequency\te'\te''\tu'\tu''", F, E1, E2, M1, M2, gap="\t"), None),
        (text("f/GHz,µ′,tan δm,ε′,tan δe", GHZ, M1, M2 / M1, E1, E2 / E1), None),
        (text("f/GHz,n,k,Re(mu),Im(mu)", GHZ, np.sqrt(EPS * MU).real, -np.sqrt(EPS * MU).imag, M1, M2), None),
        (text("", GHZ, E1, E2, M1, -M2), ["frequency GHz", "eps1", "eps2", "mu1", "-mu2"]),
        (text("x,a,b,mu_r',mu_r''", GHZ, E1, E2, M1, M2), ["frequency GHz", "eps1", "eps2"]),
    ],
    ids=range(6),
)
def test_permeability_is_fitted(save, content, columns):
    fit = parfdtd.fit(save(content), columns=columns)
    assert fit.material.complex_permeability(F) == pytest.approx(MU, rel=1e-3)
    assert fit.material.complex_permittivity(F) == pytest.approx(EPS, rel=1e-3)
    assert len(fit.material.poles(True)) == 1 and not fit.warnings


def test_a_magnetic_resonance_alone_takes_its_permittivity_from_the_keys(save):
    f = np.linspace(0.5e9, 10e9, 25)
    mu = 1 + 3 / (1 - (f / 3e9) ** 2 + 1j * f / 4e9)
    path = save(text("f/Hz,mu1,mu2", f, mu.real, -mu.imag))
    material = parfdtd.fit(path, permittivity=12).material
    assert material.complex_permeability(f) == pytest.approx(mu, rel=0.01)
    assert material.complex_permittivity(1e9) == 12
    assert "its permittivity is 1" in parfdtd.fit(path).warnings[0]


def test_what_is_not_used_is_said(save):
    path = save(text("f/GHz,eps1,eps2,S11,A_mu,B_mu", GHZ, E1, E2, N, M1, M2))
    fit = parfdtd.fit(path)
    assert "does not use the columns 'S11', 'A_mu', 'B_mu'" in fit.notes
    assert "may be a permeability" in fit.warnings[0]
    assert not parfdtd.fit(path, columns=["frequency GHz", "eps1", "eps2", "skip", "skip", "skip"]).warnings
    fit = parfdtd.fit(save(text("f/GHz,eps1,eps2,mu1,mu2", GHZ, E1, E2, M1, M2)), permeability=2)
    assert fit.material.complex_permeability(1e9) == 2 and "since permeability is given" in fit.warnings[0]


def sweep(header, f, hertz, *labels):
    return text(header, f / 1e9, water(f, hertz).real, -water(f, hertz).imag, *labels)


TITLES = "f/GHz,eps1,eps2"
WARM = 19e9  # five kelvin more than 17 GHz


@pytest.mark.parametrize(
    "content",
    [
        sweep(TITLES + ",tissue", F, 17e9, "lean") + sweep("", F, 5e9, "lard"),
        sweep(TITLES + ",T (°C)", np.repeat(F, 2), np.tile([17e9, WARM], 12), np.tile([20, 25], 12)),
        sweep(TITLES + ",Temperature", F[:3], 17e9, 20) + sweep("", F[:3], WARM, 25),
        sweep(TITLES, np.repeat(F, 2), np.tile([17e9, WARM], 12)),
        sweep(TITLES, F, 17e9) + sweep("# 25 °C", F + 3e8, WARM),
        sweep("20 °C\n" + TITLES, F, 17e9) + sweep("25 °C\n" + TITLES, F, WARM),
        sweep(TITLES, F, 17e9) + sweep("", F[::-1] - 3e8, WARM),
        sweep(TITLES, F[-2:], 17e9) + sweep("", F[-2:], 5e9),
    ],
    ids=range(8),
)
def test_several_materials_or_temperatures_are_refused(save, content):
    with pytest.raises(InputError, match=r"lines \d+ and \d+ disagree.*several materials"):
        parfdtd.fit(save(content))


def test_where_picks_one_and_survives_copying(save):
    path = save(sweep(TITLES + ",T (°C)", F, 17e9, 20) + sweep("", F, WARM, 25))
    material = parfdtd.Material(table=path, where={"t": 25})
    assert material.complex_permittivity(F) == pytest.approx(water(F, WARM), rel=1e-4)
    assert hash(parfdtd.Material(**material.model_dump())) == hash(material)
    with pytest.raises(InputError, match=r"no row has T = 30.*'20', '25'"):
        parfdtd.fit(path, where={"T": 30})


def test_where_ignores_case_and_kinds_of_space(save):
    path = save(sweep(TITLES + ",tissue", F, 17e9, ["Lean meat", "lean\xa0meat"] * 6) + sweep("", F, 5e9, "lard"))
    fit = parfdtd.fit(path, where={"tissue": "lean meat"})
    assert fit.data.frequency == pytest.approx(F) and "takes 12 of 24 rows" in fit.notes


def test_a_coated_rod_from_a_table_with_permeability(save):
    f = np.array([1, 2, 2.5, 3, 4, 5, 6])
    mu = 1 + 4 / (1 + 1j * f / 3)
    table = save(text("Frequency (GHz), eps1, eps2, mu1, mu2", f, 17, 0.35, mu.real, -mu.imag))
    layers = (0.102, "m"), (0.1, "pec")
    model = parfdtd.Model(
        grid={"x": [-0.11, 0.11], "y": [-0.11, 0.11], "spacing": 1e-3},
        time={"stop": 4e-9},
        materials={"m": {"table": table}},
        objects=[parfdtd.Cylinder(center=[0, 0], radius=radius, material=name) for radius, name in layers],
        sources=[wave([1, 0], waveform=parfdtd.Ricker(frequency=2.4e9))],
        monitors=[{"type": "far_field", "name": "far", "frequencies": [3e9], "phi": [180]}],
    )
    coat = parfdtd.Material(permittivity=17 - 0.35j, permeability=3 - 2j, frequency=3e9)
    exact = LayeredCylinder([0.1, 0.102], ["pec", coat], 3e9, "TM").rcs(180)
    assert 10 * np.log10(solve(model)["far"].rcs.item() / exact) == pytest.approx(0, abs=0.2)


def test_sets_that_cannot_be_compared_are_warned_of(save):
    apart = sweep(TITLES + ",Sample", F[:6], 17e9, "A") + sweep("", F[6:], 17.01e9, "B")
    assert "every 'Sample'" in parfdtd.fit(save(apart)).warnings[0]
    mixed = sweep(TITLES, np.linspace(1e9, 12e9, 60), np.tile([17e9, 8e9], 30))
    assert parfdtd.fit(save(mixed)).warnings


@pytest.mark.parametrize("seed", range(3))
def test_repeats_of_one_material_are_averaged(save, seed):
    random = np.random.default_rng(seed)
    f = np.tile(np.linspace(1e9, 12e9, 40), 3)
    noisy = water(f) + 0.4 * ([1, 1j] @ random.normal(size=(2, len(f))))
    order = random.permutation(len(f)) if seed else np.arange(len(f))
    fit = parfdtd.fit(save(text(TITLES, *(column[order] for column in (f / 1e9, noisy.real, -noisy.imag)))))
    assert not fit.warnings and fit.material.complex_permittivity(F) == pytest.approx(EPS, rel=0.01)


def test_a_coarse_sweep_and_a_fine_one_are_one_material(save):
    coarse, fine = np.geomspace(1e8, 1e11, 7), np.geomspace(2e9, 5e10, 6)
    assert not parfdtd.fit(save(sweep(TITLES, coarse, 17e9) + sweep("", fine, 17e9))).warnings


@pytest.mark.parametrize(("size", "period", "phase"), [(0.003, 0.2, 0), (0.003, 0.5, 4), (0.02, 0.13, 2)])
def test_ripple_about_no_loss_is_not_fitted(save, size, period, phase):
    f = np.linspace(0.3, 1, 120)
    index = 2.11 + size * np.exp(1j * (2 * np.pi * f / period + phase))
    fit = parfdtd.fit(save(text("Frequency (THz),n,k", f, index.real, -index.imag)))
    assert fit.material.complex_index(1e12 * f) == pytest.approx(np.full(120, 2.11), abs=size)
    assert not fit.material.lorentz and len(fit.warnings) == (size > 0.01)


@pytest.mark.parametrize(
    ("cells", "gap"),
    [
        (["500", "1,000", "2,500", "1,000,000"], "\t"),
        (["500", '"1,000"', '"2,500"', '"1,000,000"'], ","),
        (["500.0", "1,000.0", "2,500.0", "1,000,000.0"], "\t"),
        (["500", "1'000", "2 500", "1\xa0000\xa0000"], ";"),
        (["500", "1.000", "2.500", "1.000.000"], ";"),
    ],
)
def test_thousands_are_read_where_the_file_shows_its_decimal_mark(save, cells, gap):
    real = "55,5" if "1.000" in cells else "55.5"
    frequency, permittivity, _ = read(save(text(gap.join(["f (MHz)", "eps1", "eps2"]), cells, real, 1, gap=gap)))
    assert list(frequency) == [5e8, 1e9, 2.5e9, 1e12] and (permittivity == 55.5 - 1j).all()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("100\t66\t127\n500\t56\t30\n1,000\t55\t18\n2,000\t53\t13", "line 4: frequency = '1,000'.*thousands"),
        ("100;66;127\n500;56;30\n1.000;55;18", "line 4: frequency = '1.000'.*thousands"),
        ("0.5\t1,612\t0.1\n0.7\t1,609\t0.1", "line 2: eps1 = '1,612'.*thousands"),
        ("500,56,30\n1,000,55,18", "line 3.*thousands"),
    ],
)
def test_a_doubtful_mark_is_refused(save, rows, message):
    gap = next(mark for mark in "\t;," if mark in rows)
    with pytest.raises(InputError, match=message):
        parfdtd.fit(save(gap.join(["Frequency (MHz)", "eps1", "eps2"]) + "\n" + rows))


def record(*entries):
    return 'REFERENCES: "A. Author: <i>Title</i>"\nDATA:\n' + "".join(entries) + "SPECS:\n    temperature: 20 °C\n"


def tabulated(kind, *columns):
    return (
        f"  - type: tabulated {kind}\n    data: |"
        + text("", *columns, gap=" ").rstrip().replace("\n", "\n        ")
        + "\n"
    )


def formula(number, coefficients, span="0.4 1.6"):
    return f"  - type: formula {number}\n    wavelength_range: {span}\n    coefficients: {coefficients}\n"


def test_a_database_record_of_tables(save):
    assert read(save(record(tabulated("nk", MICRONS, N, K)), "a.yml"))[1] == pytest.approx(EPS)
    f = np.linspace(2e9, 14e9, 30)
    content = record(tabulated("n", MICRONS, N), tabulated("k", 1e6 * C0 / f, -np.sqrt(water(f)).imag))
    frequency, permittivity, _ = read(save(content, "saved.txt"))
    assert frequency[[0, -1]] == pytest.approx([2e9, 12e9])
    assert permittivity == pytest.approx(water(frequency), rel=1e-3)


def test_fused_silica_by_its_formula(save):
    # Malitson, Interspecimen comparison of the refractive index of fused silica (1965): 1.45846 at 587.56 nm.
    silica = formula(1, "0 0.6961663 0.0684043 0.4079426 0.1162414 0.8974794 9.896161", "0.21 6.7")
    fit = parfdtd.fit(save(record(silica), "Malitson.yml"), band=[2e14, 7e14], tolerance=1e-4)
    assert fit.material.complex_index(C0 / 587.56e-9) == pytest.approx(1.45846, abs=1e-4) and not fit.warnings


@pytest.mark.parametrize(
    ("number", "coefficients", "square"),
    [
        (2, "0.5 1.5 1", 3.5),
        (3, "2 0.5 2 4 -2", 5),
        (4, "2 1 2 3 1 0 0 0 0 0.5 1", 7),
        (5, "1.5 2 -2", 4),
        (6, "0.5 1 2.25", 4),
        (7, "1 3.972 0 0.25", 9),
        (8, "0.2 0.15 2 0.025", 5.5),
        (9, "2 3 1 4 1 1", 5),
    ],
)
def test_the_other_formulas_at_two_microns(save, number, coefficients, square):
    assert read(save(record(formula(number, coefficients, "2 2.1")), "a.yml"))[1][-1] == pytest.approx(square)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (record(formula(12, "1")), "line 3: type = 'formula 12'"),
        (record(tabulated("k", MICRONS, K)), "gives k; choose"),
        (record(tabulated("nk", MICRONS, N)), "line 5.*give 3 numbers"),
        (record(tabulated("n", [1, 2], 2), tabulated("k", [3, 4], 0)), "shared range"),
        ("DATA: [", "not valid YAML"),
        ("- 1", "under DATA"),
    ],
    ids=range(6),
)
def test_bad_records(save, content, message):
    with pytest.raises(InputError, match=message):
        parfdtd.fit(save(content, "a.yml"))
