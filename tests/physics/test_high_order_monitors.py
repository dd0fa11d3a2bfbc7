"""Every monitor at orders 4 and 8, on coarse cells and off the grid, against closed forms and series."""

import numpy as np
import pytest
from running import INF, current, error, grid, order, probes, solve, wave

import parfdtd
from parfdtd.constants import C0, EPS0, ETA0, MU0
from parfdtd.model.directions import spherical
from parfdtd.reference import LayeredCylinder, LayeredSphere, LayerStack, synthesize

CELL = 1e-3
DENSITY = 1000
RESIN = parfdtd.Material(permittivity=2, debye=[{"delta": 0.6, "tau": 1e-11}], density=DENSITY)
MATERIALS = {"resin": RESIN, "wet": parfdtd.Material(permittivity=20, conductivity=4, density=DENSITY)}
INDEX = 1.5  # the resin's, roughly

orders = pytest.mark.parametrize("grid_order", [4, 8])


def ricker(cells):
    """With so many cells in a wavelength in vacuum, at 2.5 times its peak frequency."""
    return parfdtd.Ricker(frequency=C0 / (2.5 * cells * CELL))


def heating(frequency, field):
    """The resin's, in W/m³."""
    return -np.pi * frequency * EPS0 * RESIN.complex_permittivity(frequency).imag * abs(field) ** 2


def errors_after_a_long_path(grid_order, spacing):
    pulse, source, point, stop = ricker(8), 0.0103, 0.2507, 0.3 / C0
    result = solve(
        grid=grid(spacing, (0, 0.34), order=grid_order),
        time={"stop": stop},
        sources=[current([source], waveform=pulse)],
        monitors=[
            parfdtd.Snapshot(name="late", times=[0.9 * stop, stop], min=[0.02]),
            parfdtd.Snapshot(name="film", every=stop / 97.3, min=[0.02]),
            *probes([point]),
            parfdtd.Receiver(name="receiver", position=[point], direction=[-1], polarization=[0, 0, 1]),
        ],
    )
    assert result["p0"].time[-1] == pytest.approx(stop, abs=result["attrs"]["time_step"])
    assert len(result["film"].time) > 97

    def exact(data):
        return -ETA0 / 2 * pulse(data.time - (data.coords.get("x", point) - source) / C0)

    found = [error(result["receiver"].signal, exact(result["receiver"]))]
    for data in result["late"], result["film"], result["p0"]:
        found += [error(data.Ez, exact(data)), error(-ETA0 * data.Hy, exact(data))]
    return np.array(found)


def test_a_pulse_keeps_its_shape_in_snapshots_probes_and_receivers():
    assert errors_after_a_long_path(8, CELL).max() < 3e-4
    coarse, fine = (errors_after_a_long_path(4, spacing) for spacing in (CELL, CELL / 2))
    assert min(map(order, zip(coarse, fine, strict=True))) > 3.8


@pytest.mark.parametrize(("grid_order", "tolerance"), [(4, 3e-3), (8, 1e-4)])
def test_a_tilted_receiver_takes_the_wave_that_faces_it_and_not_the_one_that_leaves(grid_order, tolerance):
    pulse, position, polarization = ricker(8), [0.0013, -0.0006], [-0.48, 0.64, 0.6]
    aperture = {"position": position, "diameter": 0.011, "polarization": polarization}
    result = solve(
        grid=grid(CELL, 0.02, 0.02, order=grid_order),
        time={"stop": 3e-10},
        sources=[wave([4, 3], polarization, pulse, origin=position, min=[-0.013] * 2, max=[0.013] * 2)],
        monitors=[
            parfdtd.Receiver(name="facing", direction=[-4, -3], **aperture),
            parfdtd.Receiver(name="away", direction=[4, 3], **aperture),
        ],
    )
    assert error(result["facing"].signal, pulse(result["facing"].time)) < tolerance
    assert abs(result["away"].signal).max() < tolerance


@pytest.mark.parametrize(("grid_order", "tolerance"), [(4, 0.02), (8, 0.006)])
@pytest.mark.parametrize("case", ["open", "on metal", "sine"])
def test_a_lossy_slab_has_the_fields_and_powers_of_its_stack(case, grid_order, tolerance):
    front, back = 0.0003, 0.02 if case == "on metal" else 0.0196
    waveform = ricker(6 * INDEX)
    frequencies = waveform.frequency * np.array([0.5, 1, 2])
    if case == "sine":
        frequencies = frequencies[-1:]
        waveform = parfdtd.Sine(frequency=frequencies[0])
    objects = [parfdtd.Box(min=[front], max=[back], material="resin")]
    if case == "on metal":
        objects.append(parfdtd.Box(min=[back], max=[INF], material="pec"))
    planes = {"before": -0.0013, "within": 0.0187, "behind": 0.0303}
    points = np.array([0.0104, -0.0047])
    result = solve(
        grid=grid(CELL, (-0.02, 0.04), order=grid_order),
        time={"stop": 4e-9},
        materials=MATERIALS,
        objects=objects,
        sources=[wave([1], waveform=waveform, origin=[front])],
        monitors=[
            *(parfdtd.Flux(name=name, frequencies=frequencies, min=[x], max=[x]) for name, x in planes.items()),
            parfdtd.Absorption(name="all", frequencies=frequencies),
            parfdtd.Absorption(name="rest", frequencies=frequencies, min=[planes["within"]]),
            parfdtd.Phasor(name="line", frequencies=frequencies, min=[-0.005], max=[0.018]),
            parfdtd.Phasor(name="points", frequencies=frequencies, points=points[:, None]),
        ],
    )
    stack = LayerStack([back - front], [1, RESIN, "pec" if case == "on metal" else 1], frequencies)
    reflected, passed = result["before"].reflectance, result["behind"].transmittance
    assert abs(reflected - stack.reflectance).max() < tolerance / 4
    assert abs(passed - stack.transmittance).max() < tolerance / 4
    assert abs(reflected + passed + result["all"].absorptance - 1).max() < 1e-5
    assert abs(result["within"].transmittance - passed - result["rest"].absorptance).max() < 1e-5

    assert error(result["line"].Ez, stack.fields(result["line"].x.values - front)[0]) < tolerance
    assert error(result["points"].Ez, stack.fields(points - front)[0]) < tolerance
    inside = result["all"].sel(x=slice(front, back - CELL / 10))
    exact = heating(frequencies[:, None], stack.fields(inside.x.values - front)[0])
    assert error(inside.power_density[:, 2:-2], exact[:, 2:-2]) < tolerance
    assert error(inside.sar, exact / DENSITY) < tolerance


ROD_CENTER, ROD_RADIUS = np.array([0.0023, -0.0014]), 0.0117
ROD_FREQUENCIES = ricker(6 * INDEX).frequency * np.array([1, 2])
PHI = np.arange(0, 360, 15)


def rod(grid_order, mode, material):
    box = {"frequencies": ROD_FREQUENCIES, "min": [-0.0173, -0.0181], "max": [0.0192, 0.0165]}
    return solve(
        grid=grid(CELL, 0.028, 0.028, order=grid_order),
        time={"stop": 2e-9},
        materials=MATERIALS,
        objects=[parfdtd.Cylinder(center=ROD_CENTER, radius=ROD_RADIUS, material=material)],
        sources=[wave([4, 3], [0, 0, 1] if mode == "TM" else [-0.6, 0.8, 0], ricker(6 * INDEX), origin=ROD_CENTER)],
        monitors=[
            parfdtd.FarField(name="far", frequencies=ROD_FREQUENCIES, phi=PHI),
            parfdtd.Absorption(name="heat", **box),
            parfdtd.Flux(name="flux", **box),
        ],
    )


@orders
@pytest.mark.parametrize(("mode", "worst_sar"), [("TM", 0.02), ("TE", 0.1)])
def test_a_rod_scatters_and_absorbs_as_the_series(mode, worst_sar, grid_order):
    result = rod(grid_order, mode, "resin")
    far, heat = result["far"], result["heat"]
    from_center = np.stack(np.meshgrid(heat.x, heat.y, indexing="ij"), axis=-1) - ROD_CENTER
    inside = np.linalg.norm(from_center, axis=-1) < ROD_RADIUS
    along_the_wave = from_center[inside] @ [[0.8, -0.6], [0.6, 0.8]]
    for number, frequency in enumerate(ROD_FREQUENCIES):
        exact = LayeredCylinder([ROD_RADIUS], [RESIN], frequency, mode)
        shift = np.exp(2j * np.pi * frequency / C0 * spherical(90, PHI)[0, :, :2] @ ROD_CENTER)
        field = -far.E_theta if mode == "TM" else far.E_phi
        assert error(field[number], shift * exact.far_field(PHI - np.degrees(np.arctan2(3, 4)))) < 0.01
        assert error(far.scattering_cross_section[number], exact.scattering) < 0.01
        assert error(far.extinction_cross_section[number], exact.extinction) < 0.01
        assert error(2 * ETA0 * heat.absorbed_power[number], exact.absorption) < 0.01
        sar = heating(frequency, np.linalg.norm(exact.fields(along_the_wave)[0], axis=1)) / DENSITY
        assert error(heat.sar.values[number][inside], sar) < worst_sar
    entering = -result["flux"].power
    assert error(2 * ETA0 * entering, far.extinction_cross_section - far.scattering_cross_section) < 1e-5
    assert error(heat.absorbed_power, entering) < (1e-5 if mode == "TM" else 2e-3)  # TE has tensor couplings
    assert not any("its sar" in warning for warning in result["attrs"]["warnings"])


@pytest.mark.parametrize("mode", ["TM", "TE"])
def test_the_sar_is_warned_of_where_e_crosses_a_curved_surface_of_high_contrast(mode):
    warnings = rod(4, mode, "wet")["attrs"]["warnings"]
    assert any("'wet' at high contrast" in warning for warning in warnings) == (mode == "TE")


@pytest.mark.parametrize("wall", ["pec", "pmc", "periodic"])
def test_no_power_is_lost_in_a_box_whose_sides_cut_metal_beside_a_wall_and_graded_cells(wall):
    """The first box holds the source."""
    frequencies = [1e10, 2e10]
    result = solve(
        grid=grid(
            CELL, 0.02, (0, 0.014), order=8, refine=[{"axis": "x", "min": -0.004, "max": 0.004, "spacing": 6e-4}]
        ),
        boundary={"y": wall} if wall == "periodic" else {"y_min": wall},
        time={"stop": 18e-9},
        materials={"gel": {"conductivity": 0.3}},
        objects=[
            parfdtd.Box(min=[-INF, 0.011], max=[INF, 0.013], material="gel"),
            parfdtd.Cylinder(center=[0.0063, 0.0042], radius=0.0024, material="pec"),
            parfdtd.Box(min=[-0.006, 0.0013], max=[-0.003, 0.002], material="pec"),
        ],
        sources=[current([-0.013, 0.006], (1, 1, 1), ricker(8))],
        monitors=[
            parfdtd.Flux(name="around", frequencies=frequencies, min=[-0.016, 0.003], max=[-0.01, 0.009]),
            parfdtd.Flux(name="beside", frequencies=frequencies, min=[-0.0047, 0.0006], max=[0.0062, 0.0075]),
        ],
    )
    assert abs(result["beside"].power / result["around"].power).max() < 1e-5


@pytest.mark.parametrize(("grid_order", "tolerance"), [(4, 4e-3), (8, 1e-4)])
def test_a_dipole_far_from_the_origin_has_its_far_pulse_and_its_power(grid_order, tolerance):
    pulse, position, moment = ricker(7), np.array([0.2523, -0.001, 0.0031]), np.array([1, 2, -2])
    result = solve(
        grid=grid(CELL, (0.249, 0.256), 0.004, (0, 0.007), order=grid_order),
        time={"stop": 2e-10},
        sources=[current(position, moment, pulse, amplitude=3)],
        monitors=[
            parfdtd.FarPulse(name="pulse", directions=[[90, 0], [70, 190]]),
            parfdtd.FarField(name="far", frequencies=[2 * pulse.frequency], theta=[30], phi=[20]),
        ],
    )
    found = result["pulse"]
    radial, *transverse = spherical(found.theta.values, found.phi.values)
    time, instant = found.time.values + (radial @ position / C0)[:, None], 1e-15
    slope = (pulse(time + instant) - pulse(time - instant)) / (2 * instant)
    exact = [-MU0 / (4 * np.pi) * (unit @ moment)[:, None] * slope for unit in transverse]
    assert error([found.E_theta, found.E_phi], exact) < tolerance
    k = 4 * np.pi * pulse.frequency / C0
    assert error(result["far"].radiated_power, ETA0 * (3 * k) ** 2 / (12 * np.pi)) < tolerance


@orders
def test_a_quarter_of_a_small_sphere_has_the_far_field_and_pulse_of_the_series(grid_order):
    pulse, radius, height = ricker(8 * INDEX), 0.0053, 0.0307
    frequencies = pulse.frequency * np.array([1, 2])
    theta, directions = np.array([0, 50, 120, 180]), np.array([[180, 0], [50, 140]])
    result = solve(
        grid=grid(CELL, (0, 0.008), (0, 0.008), (0.022, 0.039), order=grid_order),
        boundary={"x_min": "pec", "y_min": "pmc"},
        time={"stop": 6e-10},
        materials=MATERIALS,
        objects=[parfdtd.Sphere(center=[0, 0, height], radius=radius, material="resin")],
        sources=[wave([0, 0, 1], [1, 0, 0], pulse)],
        monitors=[
            parfdtd.FarField(name="far", frequencies=frequencies, theta=theta, phi=[0]),
            parfdtd.FarPulse(name="pulse", directions=directions),
        ],
    )

    def exact(frequencies, theta, phi):
        """As (frequency, theta or phi, direction)."""
        fields = np.array([LayeredSphere([radius], [RESIN], own).far_field(theta, phi) for own in frequencies])
        return fields * np.exp(2j * np.pi * frequencies[:, None, None] / C0 * height * (np.cos(np.radians(theta)) - 1))

    assert error(result["far"].E_theta[..., 0], exact(frequencies, theta, 0)[:, 0]) < 0.01
    found = result["pulse"]
    pulses = synthesize(lambda own: exact(own, *directions.T), pulse, found.time.values, 8 * pulse.frequency)
    assert error([found.E_theta, found.E_phi], np.moveaxis(pulses, 0, -1)) < 0.01


@pytest.mark.parametrize(("grid_order", "fewest"), [(4, 4.5), (8, 4)])
def test_a_frequency_is_right_or_warned_of_or_refused(grid_order, fewest):
    def run(cells):
        return solve(
            grid=grid(CELL, 0.012, order=grid_order),
            time={"stop": 1e-9},
            sources=[wave([1], waveform=ricker(3), min=[-0.006], max=[0.006])],
            monitors=[parfdtd.Phasor(name="p", frequencies=[C0 / (cells * CELL)], points=[[0]])],
        )

    enough, too_few = run(1.01 * fewest), run(0.97 * fewest)
    assert error(enough["p"].Ez, 1) < 0.01
    assert not any("asks for" in warning for warning in enough["attrs"]["warnings"])
    assert any(f"under {fewest} cells" in warning for warning in too_few["attrs"]["warnings"])
    with pytest.raises(parfdtd.InputError, match=r"monitors\[0\].frequencies = .* carry nothing above"):
        run(1.2)


def test_decay_ends_a_run_only_once_its_traces_are_whole():
    pulse = parfdtd.Ricker(frequency=1e9)
    keys = {"grid": grid(0.02, (-0.2, 40), order=8), "sources": [current([0], waveform=pulse)]}
    result = solve(time={"stop": 1e-6, "decay": 1e-3}, monitors=probes([39.9]), **keys)
    trace = result["p0"].Ez
    assert trace.time[-1] < 5e-7 and not result["attrs"]["warnings"]
    assert abs(trace[-20:]).max() < 1e-3 * abs(trace).max()
    assert abs(trace).max() == pytest.approx(376.73 / 2, rel=0.03)
