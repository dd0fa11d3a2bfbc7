"""Band-limited media and conductors at orders 4 and 8, off the grid, against exact pulses. Errors are in percent."""

import numpy as np
import pytest
from validation.high_order import AIR, DEBYE, PLASTIC, PULSE, body_error, gap_error, phase_error, plate_error
from validation.shorthand import current, grid, order

import parfdtd
from parfdtd.constants import EPS0
from parfdtd.discretize.media.high_order.sinc_filter import sinc_integral


@pytest.mark.parametrize("stated", [4, 8])
def test_the_phase_converges_at_the_stated_order(stated):
    assert order([phase_error(cells, stated) for cells in (6, 12)]) == pytest.approx(stated, abs=0.3)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "medium",
    [
        PLASTIC,
        DEBYE,
        parfdtd.Material(permittivity=1.2, permeability=2),
        parfdtd.Material(permittivity=2.3, conductivity=5e-5),
        parfdtd.Material(permittivity=2, lorentz=[{"delta": 0.02, "frequency": 1.5e8, "damping": 3e7}]),
    ],
    ids=["plastic", "debye", "magnetic", "conducting", "resonant"],
)
def test_the_back_of_a_thick_plate(medium, seed):
    assert plate_error(seed, [medium, AIR], 30, 6, 8) < 1


def test_where_order_2_is_far_off():
    assert plate_error(0, [PLASTIC, AIR], 30, 6, 2) > 50
    assert plate_error(0, [PLASTIC, AIR], 30, 16, 4) < 1


def test_a_plate_in_3d():
    assert plate_error(3, [DEBYE, AIR], 10, 6, 8, dimensions=3) < 1


@pytest.mark.parametrize("seed", range(3))
def test_a_plate_on_metal_converges_at_third_order(seed):
    coarse, fine = (plate_error(seed, [PLASTIC, "pec"], 10, cells, 8) for cells in (6, 12))
    assert coarse < 2 and fine < 2 / 2**3


@pytest.mark.parametrize("part", [0, 0.3, 0.6, 0.9])
def test_a_delamination_anywhere_in_a_cell(part):
    assert gap_error(part, 8) < 2


@pytest.mark.parametrize(("mode", "angle"), [("TM", 17), ("TE", 0), ("TE", 33)])
def test_a_rod(mode, angle):
    assert body_error(PLASTIC, 6, 6, 8, mode, seed=angle, angle=angle) < 0.5


def test_the_field_across_a_rods_surface_needs_the_whole_tensor(monkeypatch):
    whole = body_error(PLASTIC, 6, 6, 8, "TE")
    monkeypatch.setattr("parfdtd.discretize.media.high_order.corrections.Corrections.tensor_couplings", lambda *_: [])
    assert body_error(PLASTIC, 6, 6, 8, "TE") > 4 * whole


@pytest.mark.parametrize("mode", ["TM", "TE"])
def test_a_conducting_rod_converges_at_better_than_second_order(mode):
    errors = [body_error("pec", 4, cells, 8, mode, angle=20) for cells in (6, 12)]
    assert order(errors) > 2 and errors[1] < 1


def test_a_sphere():
    assert body_error(PLASTIC, 1.5, 6, 8, "3D") < 1


@pytest.mark.parametrize("face", ["mur", "reynolds"])
def test_one_way_faces_are_refused(face):
    keys = {"time": {"steps": 5}, "sources": [current([0])]}
    model = parfdtd.Model(grid=grid(0.01, 0.2, order=4), boundary={"x_max": face}, **keys)
    with pytest.raises(parfdtd.InputError, match=f'grid.order = 4: a .{face}. face.*use "pml"'):
        parfdtd.survey(model)


def test_the_sinc_has_no_second_moment():
    offsets = np.linspace(-3, 3, 6001)
    weights = np.diff(sinc_integral(offsets))
    assert abs(weights @ (offsets[1:] + offsets[:-1]) ** 2 / 4) < 0.01 / 12  # a hundredth of the box's


@pytest.mark.parametrize("loss_tangent", [1e-7, 0.02])
def test_a_weak_conductivity_costs_a_curved_surface_no_accuracy(loss_tangent):
    material = parfdtd.Material(permittivity=6.5, conductivity=6.5 * loss_tangent * 2 * np.pi * PULSE.frequency * EPS0)
    assert body_error(material, 2, 6, 8, "TE") < 1.2 * body_error(material.replace(conductivity=0), 2, 6, 8, "TE")


def test_a_curved_surface_that_can_take_no_couplings_is_named():
    def warnings(waveform):
        model = parfdtd.Model(
            grid=grid(0.02, 0.4, 0.4, order=8),
            time={"steps": 5},
            materials={"m": {"permittivity": 4, "conductivity": 2e-3}},
            objects=[parfdtd.Cylinder(center=[0, 0], radius=0.2, material="m")],
            sources=[current([0.3, 0], (0, 1, 0), waveform)],
        )
        return [warning.kind for warning in parfdtd.survey(model).warnings]

    assert warnings(parfdtd.Ricker(frequency=4e8)) == []
    assert warnings(parfdtd.Ramp(rise=2e-9)) == ["a curved conducting surface"]


@pytest.mark.parametrize("given", [6, "8"])
def test_an_order_that_does_not_exist(given):
    with pytest.raises(parfdtd.InputError, match="use 2, 4 or 8"):
        parfdtd.Grid(x=(0, 1), spacing=0.1, order=given)
