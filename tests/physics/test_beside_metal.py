"""Currents and probes within a cell or two of a foil, and conductors that the grid misses."""

import numpy as np
import pytest
import trimesh
from running import current, error, grid, order, probes, solve
from validation.beside_metal import over_foil

import parfdtd
from parfdtd.components import Component
from parfdtd.constants import C0
from parfdtd.discretize.plan import make_plan

PULSE = parfdtd.Ricker(frequency=C0 / 20)  # for cells of 1 m
FOIL = [{"material": "pec"}]


@pytest.mark.parametrize("kind", ["z", "normal", "along"])
def test_a_current_just_over_a_tilted_foil_radiates_as_it_would_with_its_image(kind):
    (coarse, behind), (fine, _) = (over_foil(cells, 1, 0.3, kind) for cells in (10, 20))
    assert fine < 0.02
    assert order([coarse, fine]) > 1
    assert behind < 1e-3


def around_shell(source, polarization, *points, **keys):
    return solve(
        **{"grid": grid(1, 9, 9)} | keys,
        time={"steps": 150},
        objects=[parfdtd.Cylinder(center=[0.3, -0.2], radius=6.1, material="air", layers=FOIL)],
        sources=[current(source, polarization, PULSE)],
        monitors=[*probes(*points), parfdtd.Snapshot(name="all", times=[10 / C0])],
    )


def at(height, angle):
    return np.array([0.3, -0.2]) + (6.1 + height) * np.array([np.cos(angle), np.sin(angle)])


@pytest.mark.parametrize("stated", [2, 8])
def test_nothing_passes_a_closed_foil_to_a_probe_or_a_snapshot(stated):
    inside = [at(-height, 0.7 + height) for height in (0.01, 0.3, 1.2)]
    result = around_shell(at(0.02, 0.7), [1, 2, 3], at(0.5, 1), *inside, grid=grid(1, 9, 9, order=stated))
    # Wide differences cancel across a foil only to within rounding.
    most = 1e-6 * (stated > 2) * abs(result["p0"].to_array()).max()
    assert abs(result["p0"].to_array()).max() > 0
    assert all(abs(result[f"p{n}"].to_array()).max() <= most for n in (1, 2, 3))
    snapshot = result["all"]
    is_inside = np.hypot(snapshot.x - 0.3, snapshot.y + 0.2) < 6.09
    assert abs(snapshot.to_array().where(is_inside, 0)).max() <= most


def test_a_current_and_a_probe_beside_a_foil_are_reciprocal():
    ends = (at(0.05, 0.4), [1, 0.5, 0.2]), (at(0.6, 1.3), [-0.3, 1, 0.7])
    found = []
    for (source, polarization), (point, direction) in ends, ends[::-1]:
        probe = around_shell(source, polarization, point, boundary={"all": "pec"})["p0"]
        found.append(sum(part * probe["E" + axis] for part, axis in zip(direction, "xyz", strict=True)))
        found[-1] /= np.linalg.norm(direction)
    assert error(*found) < 1e-4


def test_a_current_along_a_foil_that_it_lies_on_is_reported():
    warnings = around_shell(at(0, 0.7), [0, 0, 1], at(1, 1))["attrs"]["warnings"]
    assert any("shorted" in text for text in warnings)


@pytest.mark.parametrize("face", ["pmc", "pec"])
def test_points_beside_a_foil_and_a_plane_of_symmetry_read_what_they_do_in_the_whole(face):
    def traces(y, boundary):
        sign = 1 if face == "pmc" else -1
        sources = [current([7.2, 0.4], [1, 1, 1], PULSE), current([7.2, -0.4], [sign, -sign, sign], PULSE)]
        result = solve(
            grid=grid(1, 9, y),
            boundary=boundary,
            time={"steps": 80},
            objects=[parfdtd.Cylinder(center=[0.45, 0], radius=6.1, material="air", layers=FOIL)],
            sources=sources[: 1 if boundary else 2],
            monitors=probes([6.6, 0.2], [6.5, 1.3]),
        )
        return np.array([result[name][["Ex", "Ey", "Ez"]].to_array() for name in ("p0", "p1")])

    assert error(traces((0, 9), {"y_min": face}), traces(9, {})) < 1e-4


@pytest.mark.parametrize("polarization", [[0, 1, 0], [0, 0, 1]])
def test_a_flux_box_that_foils_pass_through_holds_all_the_power(polarization):
    """The current lies in a tilted guide, whose ends are between the two boxes."""
    walls = [parfdtd.Box(min=[-8, y], max=[8, y], material="pec", rotate={"angle": 17}) for y in (-3.3, 3.4)]
    result = solve(
        grid=grid(1, 13, 13),
        time={"steps": 5000},
        objects=walls,
        sources=[current([0.2, 0.1], polarization, PULSE)],
        monitors=[
            parfdtd.Flux(name=name, min=[-x, -11], max=[x, 11], frequencies=[C0 / 11])
            for name, x in (("through", 4.3), ("around", 11))
        ],
    )
    assert result["through"].power.item() == pytest.approx(result["around"].power.item(), rel=1e-4)


def planned(shape, **keys):
    source = current([3.5, 3.5, 3.5], waveform=parfdtd.Ricker(frequency=C0 / 40))
    return make_plan(parfdtd.Model(grid=grid(1, 4, 4, 4), time={"steps": 1}, objects=[shape], sources=[source], **keys))


def mesh_of(tmp_path, *parts):
    trimesh.util.concatenate(parts).export(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.stl")
    return parfdtd.Stl(file=path, unit="m", material="pec")


def square(half, tilt, height):
    corners = [[x, y, height + tilt * x] for x in (-half, half) for y in (-half, half)]
    return trimesh.Trimesh(corners, [[0, 1, 3], [0, 3, 2]])


def speck(center, size=0.4):
    return trimesh.creation.box([size] * 3).apply_translation(center)


def test_metal_that_crosses_no_edge_is_reported(tmp_path):
    turn = {"about": [1, 2, 3], "angle": 40}
    for shape, fault in [
        (mesh_of(tmp_path, speck([-2, 0, 0], 3), speck([2.5, 0.5, 0.5])), "(2.5 m, 500 mm, 500 mm) that crosses no"),
        (parfdtd.Box(min=[0.3, 0.3, 0.5], max=[0.7, 0.7, 0.5], material="pec", rotate=turn), "crosses no edge"),
        (parfdtd.Box(min=[0.3] * 3, max=[0.6] * 3, material="pec"), "crosses no edge"),
        (
            mesh_of(tmp_path, speck([-2, 0, 0], 3), trimesh.creation.cylinder(0.2, segment=[[1, -3, -3], [2, 3, 2]])),
            "bits",
        ),
    ]:
        assert any(fault in text for text in planned(shape).diagnostics.warnings)


def test_no_foil_is_called_empty(tmp_path):
    turns = [{"about": about, "angle": 25} for about in ("z", [1, 2, 3])]
    shapes = [parfdtd.Box(min=[-2, -2, 0.4], max=[2, 2, 0.4], material="pec", rotate=turn) for turn in turns]
    shapes += [parfdtd.Sphere(center=[0, 0, 0], radius=2, material="air", layers=FOIL)]
    for shape in [*shapes, mesh_of(tmp_path, square(2, 0, 0.4))]:
        assert not planned(shape).diagnostics.warnings


@pytest.mark.parametrize("face", ["periodic", "pmc", "pec", "pml"])
def test_an_open_mesh_that_reaches_the_bounds_is_tight_there(tmp_path, face):
    plan = planned(mesh_of(tmp_path, square(4, 0, 0.4)), boundary={"x": face, "y": face, "pml_cells": 4})
    conformal = plan.media.conformal([np.arange(line.size) for line in plan.mesh.lines])
    level = plan.mesh.lines[2].index_below(np.array([0.4])).item()
    for field in Component.Ez, Component.Hx, Component.Hy:
        gains = np.asarray(conformal.cell_factors(field)).transpose(np.argsort(plan.axis_order))
        assert not gains[..., level].any()
