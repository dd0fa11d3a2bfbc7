"""Oblique waves between periodic sides. `python -m validation periodic` has the longer checks."""

import numpy as np
import pytest
from run.scenes import contents, pause
from running import INF, current, error, grid, solve, wave
from validation.periodic import FREQUENCY, WAVELENGTH, grating, layers_error, lit, planes

import parfdtd
from parfdtd.reference import LayerStack

CELL = 2e-3
LOSSY = parfdtd.Material(permittivity=5, conductivity=0.8, density=1000)
# By the coupled-wave package inkstone, as `validation.periodic.coupled_waves` calls it: orders -2 to 1.
EFFICIENCIES = [[0.0004, 0.007, 0.0141, 0.0], [0.0078, 0.1143, 0.752, 0.1029]]


def panel(dimensions=2, order=2, start=0.0, frequencies=(FREQUENCY,), **keys):
    """Cut metal, a dielectric, a film and a wire lie across the plane y = 0."""
    sides = [(start, start + 8 * CELL)] * (dimensions - 1)
    ball = parfdtd.Sphere if dimensions == 3 else parfdtd.Cylinder
    shell = {"material": "air", "layers": [{"material": "lossy", "thickness": 3e-4}]}
    objects = [
        ball(center=[-0.005, 0.0007, 0.0004][:dimensions], radius=0.0043, material="lossy"),
        ball(center=[0.006, -0.0005, 0.0009][:dimensions], radius=0.0031, material="pec"),
    ]
    if order == 2:
        path = [[0.0123, -0.005, -0.002], [0.0131, 0.004, 0.003]] if dimensions == 3 else [[0.0123, 0.0003]]
        objects += [parfdtd.Wire(path=path, radius=1e-4, material="pec")]
        objects += [ball(center=[0.021, 0.0011, 0.0][:dimensions], radius=0.0052, **shell)] * (dimensions == 2)
    s, p = (np.array(lit(30, kind, 40 * (dimensions == 3), dimensions).polarization) for kind in "sp")
    return parfdtd.Model(
        grid=grid(CELL, (-0.024, 0.034), *sides, order=order),
        boundary={"all": "periodic", "x": "pml"},
        materials={"lossy": LOSSY},
        objects=objects,
        sources=[lit(30, "s", 40 * (dimensions == 3), dimensions).replace(polarization=s + p)],
        monitors=[
            *planes(dimensions, -0.02, 0.031, frequencies),
            parfdtd.Absorption(name="heat", frequencies=frequencies),
            parfdtd.Phasor(name="points", frequencies=frequencies, points=[[-0.0113, 0.0003, 0.0005][:dimensions]]),
        ],
        **keys,
    )


def test_layers_converge_to_the_transfer_matrix_at_second_order():
    coarse, fine = (layers_error(lit(55, "p"), 55, "p", cell) for cell in (8e-4, 4e-4))
    assert fine < 0.002
    assert coarse / fine > 3


def test_fields_hold_the_angle_at_each_frequency_on_a_graded_grid():
    frequencies, points = np.array([1.2e10, 8e9]), np.array([[-0.004, 0.0], [-0.0031, 0.0029], [0.0022, 0.0001]])
    refine = [
        {"axis": "x", "min": 0, "max": 0.004, "spacing": 2e-4},
        {"axis": "y", "min": 0, "max": 8e-4, "spacing": 3e-4},
    ]
    found = solve(
        grid=grid(5e-4, (-0.006, 0.008), (0, 0.003), refine=refine),
        boundary={"y": "periodic"},
        materials={"lossy": LOSSY},
        objects=[parfdtd.Box(min=[0, -INF], max=[INF, INF], material="lossy")],
        sources=[lit(-40, "s")],
        monitors=[
            parfdtd.Phasor(name="points", frequencies=frequencies, points=points),
            parfdtd.Phasor(name="region", frequencies=frequencies[1:], min=[-0.004, 0], max=[-0.004, 0.003]),
        ],
    )
    k = 2 * np.pi * np.array(frequencies)[:, None] / (WAVELENGTH * FREQUENCY)
    along = -k * np.sin(np.radians(40))
    exact = LayerStack([], [parfdtd.Material(), LOSSY], frequencies, 40)
    across = np.sqrt(k**2 * np.where(points[:, 0] > 0, LOSSY.complex_permittivity(frequencies)[:, None], 1) - along**2)
    onward = np.exp(-1j * across * points[:, 0])
    reflection = exact.reflection[:, None]
    expected = np.where(points[:, 0] > 0, (1 + reflection) * onward, onward + reflection / onward)
    expected *= np.exp(-1j * along * points[:, 1])
    assert error(found["points"].Ez.values, expected) < 0.005
    line = found["region"].Ez[0, 0]
    assert error(line.values, expected[1, 0] * np.exp(-1j * along[1] * line.y.values)) < 0.005
    assert found["attrs"]["runs"] == 2


def test_a_grating_s_orders_are_those_of_coupled_waves():
    orders, found = grating(lit(35, "p"), 30)
    assert abs(found[:, (orders >= -2) & (orders <= 1)] - EFFICIENCIES).max() < 0.01
    assert found.sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("order", [2, 4])
def test_it_does_not_matter_what_crosses_the_periodic_face(order):
    crossing, clear = (solve(panel(order=order, start=start)) for start in (0, -4 * CELL))
    ratios = [
        [own["front"].reflectance.item(), own["back"].transmittance.item(), own["heat"].absorptance.item()]
        for own in (crossing, clear)
    ]
    assert error(*ratios) < 1e-4
    assert sum(ratios[0]) == pytest.approx(1, abs=2e-3)
    assert error(crossing["heat"].sar[0, :, :4].values, clear["heat"].sar[0, :, 4:8].values) < 1e-3
    assert error(*(abs(own["points"].Hz.values) for own in (crossing, clear))) < 1e-4


def assert_alike(one, other):
    assert one.keys() == other.keys()
    for key, values in one.items():
        assert abs(values - other[key]).max() <= 1e-5 * abs(values).max(), key


def test_the_runs_go_on_from_a_checkpoint(tmp_path):
    model = panel(frequencies=[9e9, 1e10])
    pause(model, tmp_path / "paused.h5", 100)
    resumed = parfdtd.simulate(model, tmp_path / "paused.h5", resume=True)
    assert_alike(contents(resumed.path), contents(parfdtd.simulate(model, tmp_path / "whole.h5").path))
    names = {path.name for path in parfdtd.export(resumed.path, "csv", tmp_path / "tables")}
    assert {"front.csv", "front.orders.csv"} <= names


@pytest.mark.mpi
@pytest.mark.parametrize(("dimensions", "order"), [(3, 2), (2, 4)])
def test_ranks_change_nothing(dimensions, order, world, shared_path):
    from mpi4py import MPI

    model = panel(dimensions, order)
    if order > 2:
        model = model.replace(grid=model.grid.replace(y=(0, 12 * CELL)))
    together = parfdtd.simulate(model, shared_path / "together.h5").path
    if world.rank == 0:
        alone = parfdtd.simulate(model, shared_path / "alone.h5", comm=MPI.COMM_SELF).path
        assert_alike(contents(together), contents(alone))


def test_a_grazing_order_is_warned_of():
    def kinds(angle):
        model = parfdtd.Model(
            grid=grid(WAVELENGTH / 10, 0.02, (0, 0.7 * WAVELENGTH)),
            boundary={"y": "periodic"},
            sources=[lit(angle, "s")],
            monitors=planes(2, -0.01, 0.01),
        )
        return {warning.kind for warning in parfdtd.survey(model).warnings}

    assert "a grazing wave" in kinds(89.9)
    assert "a grazing wave" not in kinds(80)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"monitors": [parfdtd.Probe(name="p", position=[0, 0])]}, "each frequency takes a run"),
        ({"sources": [wave([1, 1]), current([0, 0])]}, "remove the other sources"),
        ({"sources": [wave([0, 1])]}, "never arrives"),
        ({"sources": [wave([1, 1], min=[-0.02, 0.004], max=[0.03, 0.008])]}, "must span y"),
        ({"boundary": {"y": "periodic", "x": "mur"}}, 'use "pml"'),
        ({"solver": "fem"}, "finite elements"),
    ],
)
def test_what_it_cannot_serve_is_refused(changes, reason):
    with pytest.raises(parfdtd.InputError, match=reason):
        panel().replace(**changes)
