"""The monostatic monitor, against series, against direct runs, and against itself under symmetry."""

import numpy as np
import pytest
from running import grid, solve, wave

import parfdtd
from parfdtd import analysis
from parfdtd.constants import C0
from parfdtd.model.directions import spherical
from parfdtd.reference import LayeredCylinder, LayeredSphere
from parfdtd.sweep.incidences import Waves

GLASS = {"glass": {"permittivity": 2.5}}
BAR = parfdtd.Box(name="bar", min=[-0.3, -0.05], max=[0.35, 0.1], material="pec", rotate={"angle": 12})


def radar(*objects, half=(0.5, 0.35), spacing=0.05, frequencies=(C0,), model=None, **keys):
    return parfdtd.Model(
        **{"grid": grid(spacing, *half), "boundary": {"pml_cells": 6}, **(model or {})},
        materials=GLASS,
        objects=objects,
        monitors=[parfdtd.Monostatic(name="cut", frequencies=frequencies, **keys)],
    )


def test_interpolation_gives_the_echoes_of_dipoles_that_light_one_another():
    """Any symmetric matrix between fields in the box is a reciprocal target."""
    random = np.random.default_rng(0)
    sizes = np.array([3, 1, 0.5])
    points = random.uniform(-0.5, 0.5, (20, 3)) * sizes
    coupling = random.normal(size=(60, 60)) + 1j * random.normal(size=(60, 60))
    basis = spherical(np.linspace(60, 90, 7)[:, None], np.linspace(0, 180, 181)).reshape(3, -1, 3)
    waves = Waves(basis, sizes + 0.25)
    chosen = waves.picked(C0, 1000)
    assert len(chosen) < waves.count / 15
    for frequency in C0, 0.3 * C0:
        phases = np.exp(2j * np.pi * frequency / C0 * basis[0] @ points.T)
        fields = np.einsum("dn,pdc->dpnc", phases, basis[1:]).reshape(waves.count, -1)
        bistatic = fields @ (coupling + coupling.T) @ fields.T
        exact = np.einsum("dadb->dab", bistatic.reshape(-1, 2, waves.count // 2, 2))
        found = waves.backscatter(chosen, frequency, bistatic[:, chosen])
        assert abs(found - exact).max() < 3e-5 * abs(exact).max()
        rough = waves.backscatter(few := chosen[:30], frequency, bistatic[:, few])
        assert waves.change(few, frequency, bistatic[:, few], rough) > 0.1 * abs(rough - exact).max() / abs(exact).max()


def test_a_cut_is_that_of_direct_runs_and_takes_far_fewer():
    model = radar(BAR, frequencies=[0.6 * C0, C0], phi={"start": 10, "stop": 40, "count": 121})
    result = solve(model)
    cut = result["cut"]
    assert result["attrs"]["runs"] < 242 / 25 and f"take {result['attrs']['runs']} runs" in str(parfdtd.survey(model))
    assert cut.S_vv.dims == ("frequency", "theta", "phi") and cut.rcs_hh.units == "m"
    assert not cut.S_vh.any() and cut.interpolation_error.max() < 1e-3
    phi = 21.5
    radial, along_v, along_h = spherical(90, phi)
    far = parfdtd.FarField(name="far", frequencies=cut.frequency.values, phi=[phi])
    source = wave(-radial, along_v + along_h, model.radar.pulse, amplitude=np.sqrt(2))
    direct = solve(model.replace(sources=[source], monitors=[far], time={"stop": 1.5e-7}))["far"]
    np.testing.assert_allclose(direct.rcs_theta + direct.rcs_phi, direct.rcs, rtol=1e-12)
    for name, part in ("vv", "theta"), ("hh", "phi"):
        found = cut.sel(theta=90, phi=[phi])
        np.testing.assert_allclose(found[f"S_{name}"], np.sqrt(2 * np.pi) * direct[f"E_{part}"], rtol=1e-3)
        np.testing.assert_allclose(found[f"rcs_{name}"], 2 * direct[f"rcs_{part}"], rtol=2e-3)


def test_a_rod_has_the_echo_of_the_series_with_the_phase_of_its_place():
    rod = parfdtd.Cylinder(center=[0.11, -0.03], radius=0.13, material="glass")
    cut = solve(radar(rod, half=(0.3, 0.25), spacing=0.02, phi=[10, 100]))["cut"].squeeze()
    centred = cut[["S_vv", "S_hh"]] * np.exp(-4j * np.pi * (spherical(90, cut.phi.values)[0, :, :2] @ rod.center))
    for name, mode in ("vv", "TM"), ("hh", "TE"):
        exact = LayeredCylinder([0.13], [2.5], C0, mode).rcs(180)
        np.testing.assert_allclose(cut[f"rcs_{name}"], exact, rtol=0.05)
        assert abs(np.angle(centred[f"S_{name}"][0] / centred[f"S_{name}"][1])) < 0.02


def test_half_a_sphere_has_the_echo_of_the_whole_and_reverses_the_hand():
    ball = parfdtd.Sphere(center=[0, 0, 0], radius=0.14, material="glass")
    cut = solve(radar(ball, half=(0.2, 0.2, (0, 0.2)), spacing=0.025, theta=90, phi=25, symmetry="z_min"))["cut"]
    turned = analysis.circular(cut)
    assert turned.rcs_rl.item() == pytest.approx(LayeredSphere([0.14], [2.5], C0).rcs(180, 0), rel=0.06)
    assert turned.rcs_rr < 1e-3 * turned.rcs_rl and cut.rcs_vv.units == "m^2"


def test_a_slanted_rod_turns_the_polarization_reciprocally():
    turn = {"about": "x", "angle": 35}
    rod = parfdtd.Cylinder(center=[0.02, 0, 0], radius=0.07, length=0.4, material="pec", rotate=turn)
    cut = solve(radar(rod, half=(0.2, 0.25, 0.3), theta=80, phi=15))["cut"]
    assert abs(cut.S_vh) > 0.3 * abs(cut.S_vv) and abs(cut.S_vh / cut.S_hv - 1) < 1e-3


def test_shares_and_a_sweep_over_the_target_give_the_same_bits(tmp_path):
    model = radar(BAR, phi=40)
    assert parfdtd.loads(model.to_toml()) == model and "time" not in model.to_toml()
    assert parfdtd.simulate(model, tmp_path / "a.h5", share=(1, 2)).cases == 1 and not (tmp_path / "a.h5").exists()
    swept = solve(model.replace(sweep={"name": "tilt", "key": "objects.bar.rotate.angle", "values": [12]}))["cut"]
    with parfdtd.simulate(model, tmp_path / "a.h5", share=(0, 2)).open() as result:
        np.testing.assert_array_equal(result["cut"].S_hh, swept.S_hh.sel(tilt=12))
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]


@pytest.mark.mpi
def test_ranks_share_the_runs(shared_path):
    from mpi4py import MPI

    model = radar(BAR, phi=[0, 40])
    alone = parfdtd.simulate(model, shared_path / f"{MPI.COMM_WORLD.rank}.h5", comm=MPI.COMM_SELF)
    with parfdtd.simulate(model, shared_path / "r.h5").open() as found, alone.open() as expected:
        np.testing.assert_array_equal(found["cut"].S_vv, expected["cut"].S_vv)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": {"sources": [wave([1, 0])]}}, "remove the sources"),
        ({"model": {"grid": grid(0.05, 1, 1, mode="TM")}}, "remove grid.mode"),
        ({"model": {"boundary": {"x": "periodic"}}}, "has no far field"),
        ({"model": {"boundary": {"y_min": "pec"}}}, "phi = 0 the radar is not above the pec face at y_min"),
        ({"theta": 30}, "in 2D the far field lies in the plane"),
        ({"symmetry": "y_min"}, "phi = 40 the radar is off that plane"),
        ({"symmetry": "z_min"}, "no z axis"),
    ],
)
def test_a_model_that_the_radar_cannot_light_is_refused(keys, message):
    with pytest.raises(parfdtd.InputError, match=message):
        radar(BAR, phi=[0, 40], **keys)


def test_warnings_name_the_radar_and_not_a_source(tmp_path):
    glass = parfdtd.Cylinder(center=[0, 0], radius=0.3, material="glass")
    model = radar(glass, half=(0.5, 0.5), spacing=0.1, phi=[0])
    for warnings in parfdtd.survey(model).warnings, parfdtd.simulate(model, tmp_path / "r.h5").warnings:
        said = " ".join(warnings)
        assert "the radar" in said
        assert "use lower frequencies" in said
        assert "sources[" not in said
