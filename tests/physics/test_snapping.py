"""A plate stays where it is. Feeds and probes go with a wire that is moved to the grid."""

import numpy as np
import pytest
from running import INF, current, error, grid, probes, solve

import parfdtd
from parfdtd.constants import C0
from parfdtd.discretize.plan import make_plan

H = 3e-3


def metal(low, high):
    return parfdtd.Box(min=low, max=high, material="pec")


def test_a_dipole_between_grid_lines_has_a_half_wave_dipole_s_impedance():
    """A quarter of it. The feed is one edge, so its current is the moment over the cell."""
    x = 1e-3
    result = solve(
        grid=grid(H, 0.012, (0, 0.012), (0, 0.09)),
        boundary={"y_min": "pmc", "z_min": "pec", "pml_cells": 8},
        time={"stop": 1.2e-8},
        objects=[metal([x, 0, H], [x, 0, 0.075])],
        sources=[current([x, 0, H / 2], amplitude=H)],
        monitors=[parfdtd.Phasor(name="gap", frequencies=[9.3e8], points=[[x, 0, H / 2]], fields=["Ez"])],
    )
    assert abs(-2 * H * result["gap"].Ez.item() - 73) < 15


@pytest.mark.parametrize(("axis", "radius", "gap"), [(0, 0, 1), (1, 0.2, 1), (2, 0, 7)])
def test_a_wire_s_feed_and_its_probes_go_with_it(axis, radius, gap):
    def traces(offset, radius):
        def at(u, v, along):
            return np.roll([along, u + offset[0], v + offset[1]], axis) * H

        arms = (-7, -(gap // 2)), (gap - gap // 2, 8)
        result = solve(
            grid=grid(H, *np.roll([9, 3, 3], axis) * H),
            boundary={"pml_cells": 4},
            time={"steps": 120},
            objects=[metal(at(-radius, -radius, low), at(radius, radius, high)) for low, high in arms],
            sources=[
                current(at(0, 0, arms[0][1] + n + 0.5), np.eye(3)[axis], parfdtd.Ricker(frequency=5e9))
                for n in range(gap)
            ],
            monitors=probes(at(0, 0, 0.5), at(0.5, 0, 5.5), at(0, -1.5, 5.5)),
        )
        names = ("p0", "E", axis), ("p1", "H", axis + 2), ("p2", "H", axis + 1)
        return [result[probe][field + "xyz"[along % 3]] for probe, field, along in names]

    for off, on in zip(traces((0.33, -0.41), radius), traces((0, 0), 0), strict=True):
        assert error(off, on) < 1e-4


@pytest.mark.parametrize("y", [-0.4 * H, 0.2 * H])
def test_a_current_keeps_its_height_over_a_coated_plate_between_grid_planes(y):
    """Moving the plate alone to a grid plane would more than double the field, or take two thirds of it away."""
    plate = parfdtd.Coating(min=[-INF, y], max=[INF, y], side="+y", layers=[{"material": "paint", "thickness": H / 10}])
    keys = {
        "grid": grid(H, 0.024, 0.018),
        "materials": {"paint": {"permittivity": 3}},
        "objects": [plate],
        "sources": [current([0, y + 0.3 * H], waveform=parfdtd.Ricker(frequency=3e9))],
        "monitors": [parfdtd.Phasor(name="p", frequencies=[3e9], points=[[5 * H, y + 1.4 * H], [0, y + 4 * H]])],
    }
    found, exact = (solve(**keys, **own)["p"].Ez.values for own in ({"time": {"stop": 2e-9}}, {"solver": "fem"}))
    assert found == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("plate", ["foil", "thin box", "sheet"])
@pytest.mark.parametrize("order", [2, 4])
def test_a_plate_between_grid_planes_reflects_a_plane_wave_from_where_it_is(plate, order):
    """Moving it to a grid plane would turn the phase by 0.25 radian."""
    x, frequency = 0.4 * H, 5e9
    pulse = parfdtd.Ricker(frequency=frequency)
    shape = {
        "foil": metal([x, -INF], [x, INF]),
        "thin box": metal([x, -INF], [x + 0.2 * H, INF]),
        "sheet": parfdtd.Sheet(layers=[{"material": "pec"}], min=[x, -INF], max=[x, INF]),
    }[plate]
    result = solve(
        grid=grid(H, 8 * H, H) | {"order": order},
        boundary={"y": "periodic"},
        time={"stop": 2e-9},
        objects=[shape],
        sources=[parfdtd.PlaneWave(direction=[1, 0], polarization=[0, 0, 1], waveform=pulse)],
        monitors=[parfdtd.Phasor(name="p", frequencies=[frequency], points=[[-H, 0], [-4 * H, 0], [H, 0]])],
    )
    near, far, behind = result["p"].Ez[0]
    k = 2 * np.pi * frequency / C0
    assert near / far == pytest.approx(np.sin(k * (x + H)) / np.sin(k * (x + 4 * H)), rel=0.01)
    assert abs(behind) < 1e-6 * abs(far)
    assert not len(result["attrs"]["warnings"])


def placed(objects, *points, **keys):
    """In cells."""
    model = parfdtd.Model(
        grid=grid(1, 8, 8),
        time={"steps": 1},
        materials={"m": {"permittivity": 4}},
        objects=objects,
        sources=[current([5, 5], waveform=parfdtd.Ricker(frequency=1e7))],
        monitors=probes(*points),
        **keys,
    )
    plan = make_plan(model)
    return plan.thin.carried(plan.mesh, np.array(points))[:, 0].tolist(), plan.diagnostics.notes


def wire(x):
    return metal([x, 0], [x, 0])


def test_a_point_follows_the_nearest_conductor_and_a_far_one_stays():
    found, notes = placed([wire(0.4), wire(2)], [0.6, 0], [1.9, 0], [1.2, 0], [-2, 0], [0.6, 5])
    assert found == pytest.approx([0.2, 1.9, 1.0, -2, 0.6])
    assert [note.split()[0] for note in notes] == ["monitors[0]", "monitors[2]"]


def test_a_point_stays_in_its_material():
    block = parfdtd.Box(min=[-4, -4], max=[-1, 4], material="m")
    assert placed([block, wire(0.4)], [-0.8, 0], [-1, 0], [-1.2, 0], [-0.5, 0])[0] == pytest.approx(
        [-0.8, -1, -1.6, -0.9]
    )
    substrate = parfdtd.Box(min=[-4, -4], max=[0.4, 4], material="m")
    assert placed([substrate, wire(0.4)], [0.3, 0], [0.5, 0], [-0.2, 0])[0] == pytest.approx([-0.1, 0.1, -0.6])


def test_a_point_stays_on_a_wall_and_goes_round_a_period():
    assert placed([wire(-7.4)], [-8, 0], [-7.5, 0], boundary={"x_min": "pmc"})[0] == pytest.approx([-8, -7.1])
    assert placed([wire(7.7)], [7.9, 0], [-7.5, 0], boundary={"x": "periodic"})[0] == pytest.approx([-7.8, -7.2])
