"""The estimated error of the model as given, against its true error."""

import numpy as np
import pytest
from running import INF, current, grid, probes, wave

import parfdtd
from parfdtd.constants import C0, ETA0, MU0
from parfdtd.reference import LayeredCylinder, LayeredSphere, LayerStack, synthesize

PULSE = parfdtd.Ricker(frequency=1e9)


def l2(found, exact):
    return np.linalg.norm(np.asarray(found) - exact) / np.linalg.norm(exact)


def given_result(study):
    return parfdtd.open(next(run.path for run in study.runs if run.scale == 1))


def check(study, monitor, quantity, found, exact, within=2):
    (estimate,) = [own for own in study.estimates if (own.monitor, own.quantity) == (monitor, quantity)]
    assert 1 / within < estimate.error / l2(found, exact) < within
    return estimate


def slab(cells, time=None, **keys):
    return parfdtd.Model(
        grid={"x": [-0.2, 0.4013], **cells},
        time=time or {"stop": 5e-9},
        materials={"m": {"permittivity": 4, "conductivity": 0.01}},
        objects=[parfdtd.Box(min=[0], max=[0.2037], material="m")],
        sources=[wave([1])],
        **{"monitors": probes([0.3171], fields=["Ez"])} | keys,
    )


def stack(frequency):
    return LayerStack([0.2037], [1, parfdtd.Material(permittivity=4, conductivity=0.01), 1], frequency)


def transmitted(times):
    return synthesize(lambda f: stack(f).transmission * np.exp(-2j * np.pi * f * (0.3171 - 0.2037) / C0), PULSE, times)


@pytest.mark.parametrize(
    ("cells", "time", "scales"),
    [
        ({"spacing": 0.002}, None, None),
        ({"spacing": 0.007}, None, None),
        ({"spacing": 0.003}, {"steps": 900, "step": 7e-12}, None),
        ({"spacing": 0.003}, {"stop": 1e-7, "decay": 1e-3, "courant": 0.6}, None),
        ({"spacing": 0.002}, None, (3, 1.4)),
        ({"spacing": 0.002}, None, (1.3, 0.3)),
        ({"spacing": 0.006, "refine": [{"min": 0.05, "max": 0.15, "spacing": 0.002}]}, None, None),
        ({"cells_per_wavelength": 25}, {"stop": 5e-9, "courant": 0.5}, None),
    ],
)
def test_a_pulse_through_a_slab_however_its_grid_and_time_are_given(cells, time, scales):
    study = parfdtd.converge(slab(cells, time), scales=scales)
    with given_result(study) as result:
        trace = result["p0"].Ez
        estimate = check(study, "p0", "Ez", trace, transmitted(trace.time.values), within=1.25)
    assert estimate.order == pytest.approx(2, abs=0.35)
    assert study.converging


def test_powers_and_regions_in_a_slab():
    frequencies = [0.8e9, 1.3e9, 1.9e9]
    monitors = [
        parfdtd.Flux(name="flux", min=[0.3], max=[0.3], frequencies=frequencies),
        parfdtd.Absorption(name="heat", min=[-0.05], max=[0.25], frequencies=frequencies),
        parfdtd.Phasor(name="region", min=[-0.1], max=[0.3], stride=3, frequencies=[1.9e9], fields=["Ez"]),
    ]
    study = parfdtd.converge(slab({"spacing": 0.002}, {"stop": 3e-8}, monitors=monitors), scales=(1.45, 0.7))
    exact = stack(np.array(frequencies))
    with given_result(study) as result:
        check(study, "flux", "transmittance", result["flux"].transmittance, exact.transmittance)
        check(study, "heat", "absorptance", result["heat"].absorptance, exact.absorptance)
        field = result["region"].Ez[0]
        check(study, "region", "Ez", field, np.ravel(stack(1.9e9).fields(field.x.values)[0]))


def test_a_wall_that_has_rounded_up_stays_where_it_is():
    """It lies at 0.303 m, and so does the end of the glass that reaches it."""
    model = parfdtd.Model(
        grid=grid(0.003, (0, 0.301)),
        boundary={"x_max": "pec"},
        time={"stop": 5e-9},
        materials={"glass": {"permittivity": 4}},
        objects=[parfdtd.Box(min=[0.2], max=[0.301], material="glass")],
        sources=[wave([1], origin=[0.2])],
        monitors=probes([0.1], fields=["Ez"]),
    )
    study = parfdtd.converge(model)

    def response(f):
        way = np.exp(2j * np.pi * f * 0.1 / C0)
        return way + LayerStack([0.103], [1, 4, "pec"], f).reflection / way

    with given_result(study) as result:
        trace = result["p0"].Ez
        estimate = check(study, "p0", "Ez", trace, synthesize(response, PULSE, trace.time.values), within=1.25)
    assert estimate.order == pytest.approx(2, abs=0.35)


def rod(mode, spacing=0.004, **keys):
    frequencies = [1.5e9]
    return parfdtd.Model(
        grid=grid(spacing, 0.1, 0.1),
        time={"stop": 1e-8},
        materials={"m": {"permittivity": 2.5}},
        objects=[parfdtd.Cylinder(center=[0, 0], radius=0.0613, material="m")],
        sources=[wave([1, 0], (0, 0, 1) if mode == "TM" else (0, 1, 0))],
        monitors=[
            parfdtd.FarField(name="far", frequencies=frequencies, phi={"start": 0, "stop": 180, "count": 19}),
            parfdtd.Phasor(name="map", frequencies=frequencies, min=[-0.08, -0.08], max=[0.08, 0.08]),
        ],
    ).replace(**keys)


@pytest.mark.parametrize(
    ("mode", "keys"), [("TM", {}), ("TE", {}), ("TM", {"solver": "fem", "fem": {"elements_per_wavelength": 6}})]
)
def test_a_rod(mode, keys):
    study = parfdtd.converge(rod(mode, **keys))
    exact = LayeredCylinder([0.0613], [2.5], 1.5e9, mode)
    name = "Ez" if mode == "TM" else "Hz"
    with given_result(study) as result:
        check(study, "far", "rcs", result["far"].rcs[0], exact.rcs(result["far"].phi.values))
        field = result["map"][name][0]
        points = np.stack(np.meshgrid(field.x, field.y, indexing="ij"), -1).reshape(-1, 2)
        check(study, "map", name, field.values.ravel(), exact.fields(points)[mode == "TE"][:, 2])
    assert study.converging


def test_a_sphere():
    model = parfdtd.Model(
        grid=grid(0.008, (0, 0.056), (0, 0.056), 0.056),
        boundary={"x_min": "pec", "y_min": "pmc", "pml_cells": 6},
        time={"stop": 3e-9},
        materials={"m": {"permittivity": 2.5}},
        objects=[parfdtd.Sphere(center=[0, 0, 0], radius=0.0413, material="m")],
        sources=[wave([0, 0, 1], (1, 0, 0))],
        monitors=[parfdtd.FarField(name="far", frequencies=[2e9], theta=np.linspace(0, 180, 13), phi=[20])],
    )
    study = parfdtd.converge(model)
    with given_result(study) as result:
        rcs = result["far"].rcs[0, :, 0]
        check(study, "far", "rcs", rcs, LayeredSphere([0.0413], [2.5], 2e9).rcs(rcs.theta.values, 20))


def test_snapshots_are_compared_between_nodes():
    model = parfdtd.Model(
        grid=grid(0.005, 1.0),
        time={"stop": 2.5e-9, "courant": 0.5},
        sources=[current([0.0012])],
        monitors=[parfdtd.Snapshot(name="s", every=0.5e-9, stride=4, fields=["Ez"])],
    )
    study = parfdtd.converge(model, scales=(1.37, 0.71))
    with given_result(study) as result:
        field = result["s"].Ez
        exact = -ETA0 / 2 * PULSE(field.time.values[:, None] - abs(field.x.values - 0.0012) / C0)
        assert check(study, "s", "Ez", field, exact).order == pytest.approx(2, abs=0.2)


def test_a_probe_on_a_current_is_judged_by_its_echo():
    from scipy.special import hankel2

    model = parfdtd.Model(
        grid=grid(0.006, (-0.06, 0.6), (0, 0.18)),
        boundary={"x_max": "pec", "y_min": "pmc"},
        time={"stop": 5.5e-9},
        sources=[current([0, 0])],
        monitors=probes([0, 0], fields=["Ez"]),
    )
    study = parfdtd.converge(model)
    assert "at a current" in study.notes[0]
    with given_result(study) as result:
        trace = result["p0"].Ez.sel(time=slice(2.5e-9, None))
        image = synthesize(
            lambda f: np.pi * f * MU0 / 2 * hankel2(0, 2 * np.pi * f * 1.2 / C0), PULSE, trace.time.values
        )
        assert check(study, "p0", "Ez", trace, image).verdict == "converging"


def test_a_thin_periodic_axis_does_not_disturb_the_order():
    model = slab({"spacing": 0.003}).replace(
        grid=grid(0.003, (-0.2, 0.4), (0, 0.003)),
        boundary={"y": "periodic"},
        objects=[parfdtd.Box(min=[0, -INF], max=[0.2037, INF], material="m")],
        sources=[wave([1, 0])],
        monitors=probes([0.3171, 0], fields=["Ez"]),
    )
    study = parfdtd.converge(model)
    with given_result(study) as result:
        trace = result["p0"].Ez
        assert check(study, "p0", "Ez", trace, transmitted(trace.time.values)).order == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("order", [4, 8])
def test_wide_differences_show_their_order(order):
    model = parfdtd.Model(
        grid=grid(0.02, (-0.2, 6.2), order=order, precision="double"),
        time={"stop": 2.2e-8},
        sources=[current([0])],
        monitors=[*probes([6.0], fields=["Ez"]), parfdtd.Snapshot(name="s", times=[1.7e-8], min=[1], fields=["Ez"])],
    )
    study = parfdtd.converge(model, scales=(0.8, 0.6))
    with given_result(study) as result:
        trace, frame = result["p0"].Ez, result["s"].Ez[0]
        in_time = check(study, "p0", "Ez", trace, -ETA0 / 2 * PULSE(trace.time.values - 6 / C0), within=1.25)
        in_space = check(study, "s", "Ez", frame, -ETA0 / 2 * PULSE(1.7e-8 - frame.x.values / C0), within=1.25)
    assert [in_time.order, in_space.order] == pytest.approx([order, order], rel=0.15)
