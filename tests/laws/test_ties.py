"""Scenes in which something lies exactly on a node or a face, where neither side may be favoured."""

import pytest
from validation.laws.examples import box, current, example, place, plate
from validation.laws.motions import Motion
from validation.laws.scene import CELL
from validation.laws.search import measure
from validation.laws.symmetry import moved

WAVEFORM = current()["waveform"]
DOWNWARD = {"direction": [0, -1, 0], "polarization": [0, 0, 1]}
BEAM = {"type": "beam", "focus": place(5, 9), "waist": 3 * CELL, "distance": 2 * CELL, "waveform": WAVEFORM, **DOWNWARD}
ANTENNA = {"type": "antenna", "position": place(8, 7), "waist": 1.5 * CELL, "waveform": WAVEFORM, **DOWNWARD}
RECEIVER = {"type": "receiver", "name": "in", "position": place(3, 2), "waist": 3 * CELL, **DOWNWARD}
SHELL = {"shape": "cylinder", "center": place(8.9, 8.3), "radius": 4.2 * CELL, "material": "air"}
SHELL |= {"layers": [{"material": "glass", "thickness": 0.3 * CELL}]}
ROUGHNESS = {"faces": ["x_min"], "rms": 0.2 * CELL, "correlation_length": 2 * CELL, "seed": 1}


def refined_along_y(scene):
    stretch = {"axis": "y", "min": 7 * CELL, "max": 9 * CELL, "spacing": 0.5 * CELL}
    return scene | {"grid": scene["grid"] | {"refine": [stretch]}}


MIRRORED = {
    "a beam between conducting walls": example(x="pec", sources=[BEAM]),
    "a beam across periodic faces": example(x="periodic", sources=[BEAM]),
    "a receiver on a conducting wall": example(x="pec", monitors=[RECEIVER]),
    "an antenna between cells of two sizes": refined_along_y(example(sources=[ANTENNA])),
    "a probe between media of one index": example(objects=[box((7.2, 1.3), (11.4, 12.2), "carbon")]),
    "a probe on the rim of a film": example(objects=[plate("sheet", (4.3, 5.2), (11.4, 5.2))]),
    "a shell among cells of two sizes": refined_along_y(example(objects=[SHELL])),
    "a probe on a node in a coating": example(
        objects=[plate("coating", (3.7, 5), (13.2, 5), side="+y")],
        monitors=[{"type": "probe", "name": "probe", "position": place(5, 5.2)}],
    ),
}


@pytest.mark.parametrize("name", MIRRORED)
def test_a_tie_is_broken_alike_in_a_mirror(name):
    breach = moved(MIRRORED[name], Motion(2, signs=(-1, -1, 1)))
    assert breach.holds, breach


def test_a_rough_face_may_end_on_a_periodic_one():
    scene = example(y="periodic", objects=[box((7.3, 11.2), (10.4, 16)) | {"roughness": ROUGHNESS}])
    breach = measure("periodic_origin", scene, 0)
    assert breach.holds, breach


def test_a_ply_wholly_beyond_a_periodic_face_comes_back_in():
    plies = [{"material": "glass", "thickness": 3 * CELL}, {"material": "carbon", "thickness": 3 * CELL}]
    laminate = {"shape": "laminate", "min": place(13.2, 7), "max": place(19.2, 12), "normal": "x", "plies": plies}
    breach = measure("periodic_origin", example(x="periodic", objects=[laminate]), 0)
    assert breach.holds, breach


def test_a_wide_stencil_sees_an_object_across_a_periodic_face():
    rod = {"shape": "cylinder", "center": place(10.4, 8.2), "radius": 2.3 * CELL, "material": "glass"}
    scene = example(x="periodic", objects=[rod], monitors=[{"type": "probe", "name": "p", "position": place(0.2, 8.4)}])
    scene["grid"] |= {"order": 8}
    assert measure("periodic_origin", scene, 0).holds


@pytest.mark.parametrize("film", [box((3, -0.15), (13, 0.15)), plate("sheet", (11, 1.1), (11, 7))], ids=["in", "near"])
def test_a_film_at_a_plane_of_symmetry_is_half_of_the_whole(film):
    scene = example(y="pec", objects=[film])
    scene["monitors"][0]["position"] = place(11.4, 1.6)
    breach = measure("half", scene | {"grid": scene["grid"] | {"y": place(0, 8)}}, 0)
    assert breach.holds, breach
