"""Where the TF/SF box, the NTFF surface and the CPML lie."""

import numpy as np
import pytest
from running import INF, grid, probes, wave

import parfdtd
from parfdtd.discretize.plan import make_plan
from parfdtd.parallel.partition import Block

BLOCK = parfdtd.Box(min=[-0.0047, -0.002], max=[0.0072, 0.0081], material="glass")
SNUG = {"min": [-0.006, -0.009], "max": [0.009, 0.009]}


def planned(order, source, monitors=(), objects=(BLOCK,), bounds=(0.02, 0.01), **keys):
    model = parfdtd.Model(
        grid=grid(1e-3, *bounds, order=order),
        time={"steps": 10},
        materials={"glass": {"permittivity": 2.3}},
        objects=objects,
        sources=[source],
        monitors=monitors or probes([0] * len(bounds)),
        **keys,
    )
    return make_plan(model)


def box_in_mm(plan):
    return np.round(plan.zones.total[0].corners(plan.mesh) * 1000).tolist()


@pytest.mark.parametrize(("order", "clear"), [(2, 1), (4, 5), (8, 5)])
def test_the_boxes_nest_by_the_reach_of_the_differences(order, clear):
    plan = planned(order, wave([3, 4]), [parfdtd.FarField(name="far", frequencies=[1e9], phi=[0])])
    assert box_in_mm(plan) == [[-5 - clear, -2 - clear], [8 + clear, 9 + clear]]
    total, far = np.array(plan.zones.total[0]), np.array(plan.zones.far)
    assert (abs(far - total) == order // 2).all()
    for patch in plan.zones.far.patches(plan.mesh, plan.fields):
        line = plan.mesh.lines[patch.normal]
        at = patch.indices[patch.normal] + patch.field.position[patch.normal]
        assert line.layers[0] < at.min() <= at.max() < line.cells - line.layers[1]


def test_a_snug_box_is_kept_at_order_2_and_widened_above_it():
    assert box_in_mm(planned(2, wave([3, 4], **SNUG))) == [[-6, -9], [9, 9]]
    plan = planned(8, wave([3, 4], **SNUG))
    assert box_in_mm(plan) == [[-10, -9], [13, 14]]
    assert any("has its box widened" in note for note in plan.diagnostics.notes)


def test_a_box_that_is_widened_to_a_periodic_face_is_opened_at_both():
    plan = planned(4, wave([1, 0], **SNUG), boundary={"y": "periodic"})
    assert box_in_mm(plan) == [[-10, -INF], [13, INF]]


@pytest.mark.parametrize(
    "monitor",
    [
        parfdtd.Probe(name="behind", position=[-0.008, 0]),
        parfdtd.Flux(name="behind", min=[-0.008, -0.01], max=[0.018, 0.01], frequencies=[1e9]),
    ],
)
def test_a_box_is_not_widened_past_a_monitor_of_the_scattered_field(monitor):
    with pytest.raises(parfdtd.InputError, match=r"sources\[0\].*'behind'.*no longer lie outside"):
        planned(8, wave([3, 4], **SNUG), [monitor])
    assert box_in_mm(planned(8, wave([3, 4], **SNUG), probes([-0.015, 0])))[0][0] == -10


def test_a_wave_enters_a_guide_out_of_reach_of_its_far_wall():
    plan = planned(8, wave([1], min=[0.019], max=[0.02]), objects=(), bounds=[0.02], boundary={"x_max": "pec"})
    assert box_in_mm(plan) == [[16], [INF]]


@pytest.mark.parametrize(("direction", "terms"), [([3, 4], 4 * 2 * 16), ([1, 0], 2 * 2 * 16 + 2 * 7)])
def test_injections_are_counted_truly_and_merged_along_the_wave(direction, terms):
    plan = planned(8, wave(direction, min=[-0.005] * 2, max=[0.005] * 2), objects=())
    (drive,) = plan.waves
    x, y, z = plan.mesh.shape
    blocks = [Block((0, 0, 0), (x // 2 + 6, y, z)), Block((x // 2 + 6, 0, 0), (x, y, z))]
    counts = [sum(len(injection.cells) for injection in drive.connect(block, plan.clock)[0]) for block in blocks]
    assert counts == [drive.injections(block) for block in blocks]
    assert sum(counts) == 11 * terms
