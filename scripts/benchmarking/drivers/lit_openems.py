"""A layered sphere under a plane wave, in openEMS: two mirrors, its own TF/SF source, and its `nf2ff` program.

Its magnetic wall lies midway between the first two lines of the grid, so those along y are half a cell off the centre.
"""

import math
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from xml.etree.ElementTree import Element, ElementTree

import h5py
import numpy as np
from exchange import answer, read_scene, ricker_spectrum
from run_openems import add, add_pulse, add_solid

E_SPECTRUM, H_SPECTRUM = 10, 11  # kinds of dump
AS_STORED, AT_NODES = 0, 1  # modes of dump
PLANE_WAVE = 10


def listed(values: object) -> str:
    return ",".join(map(str, np.ravel(values)))


def add_dump(properties: Element, name: str, scene: SimpleNamespace, corners: dict, kind: int, mode: int) -> None:
    dump = add(properties, "DumpBox", Name=name, DumpType=kind, DumpMode=mode, FileType=1)
    add(dump, "FD_Samples").text = listed(scene.frequencies)
    add_solid(dump, "Box", corners)


def faces(half: int) -> dict[str, dict[str, list[float]]]:
    """The four that are not mirrors."""
    low, high = [0, 0, -half], [half, half + 0.5, half]
    return {
        "x": {"P1": [high[0], *low[1:]], "P2": high},
        "y": {"P1": [low[0], high[1], low[2]], "P2": high},
        "top": {"P1": [*low[:2], high[2]], "P2": high},
        "bottom": {"P1": low, "P2": [*high[:2], low[2]]},
    }


def document(scene: SimpleNamespace) -> Element:
    root, half, absorbing = Element("openEMS"), scene.reach + scene.layer, f"PML_{scene.layer}"
    fdtd = add_pulse(root, scene)
    add(fdtd, "BoundaryCond", xmin="PEC", ymin="PMC", **dict.fromkeys(("xmax", "ymax", "zmin", "zmax"), absorbing))
    structure = add(root, "ContinuousStructure", CoordSystem=0)
    grid = add(structure, "RectilinearGrid", DeltaUnit=scene.cell, CoordSystem=0)
    for axis, lines in {"X": np.arange(half + 1), "Y": np.arange(-0.5, half + 1), "Z": range(-half, half + 1)}.items():
        add(grid, f"{axis}Lines").text = listed(lines)
    properties = add(structure, "Properties")
    for number, shell in enumerate(scene.shells):
        material = add(properties, "Metal" if shell.metal else "DebyeMaterial", Name=f"medium{number}")
        if not shell.metal:
            pole = {"EpsilonDelta_1": shell.delta, "EpsilonRelaxTime_1": shell.tau}
            add(material, "Property", Epsilon=shell.permittivity, Kappa=shell.conductivity, **pole)
        add_solid(material, "Sphere", {"Center": [0, 0, 0]}, Radius=shell.radius / scene.cell, Priority=number + 1)
    aim = {"Excite": "1,0,0", "PropDir": "0,0,1", "Frequency": scene.frequency}
    wave = add(properties, "Excitation", Name="wave", Type=PLANE_WAVE, **aim)
    add_solid(wave, "Box", {"P1": [0, -0.5, -scene.lit], "P2": [scene.lit, scene.lit + 0.5, scene.lit]})
    if scene.backscatter:
        for name, corners in faces(scene.surface).items():
            add_dump(properties, f"E{name}", scene, corners, E_SPECTRUM, AT_NODES)
            add_dump(properties, f"H{name}", scene, corners, H_SPECTRUM, AT_NODES)
    else:
        line = {"P1": [0, 0.5, -scene.depth], "P2": [0, 0.5, scene.depth]}
        add_dump(properties, "axis", scene, line, E_SPECTRUM, AS_STORED)
    return root


def spectra(group: h5py.Group, count: int) -> np.ndarray:
    return np.array([np.hypot(group[f"f{number}_real"], group[f"f{number}_imag"]) for number in range(count)])


def far_field(scene: SimpleNamespace, program: Path) -> np.ndarray:
    root = Element("nf2ff", freq=listed(scene.frequencies), Outfile="far.h5", Radius="1", NumThreads="1")
    add(root, "theta").text, add(root, "phi").text = str(math.pi), "0"
    for axis, kind in enumerate(("PEC", "PMC")):
        add(root, "Mirror", Dir=axis, Type=kind, Pos=0)
    for name in faces(scene.surface):
        add(root, "Planes", E_Field=f"E{name}.h5", H_Field=f"H{name}.h5")
    ElementTree(root).write("far.xml")
    subprocess.run([program, "far.xml"], check=True)
    with h5py.File("far.h5") as file:
        return spectra(file["nf2ff/E_theta/FD"], len(scene.frequencies)).ravel()


def main() -> None:
    scene = read_scene()
    ElementTree(document(scene)).write("scene.xml")
    command = [sys.argv[1], "scene.xml", "--engine=fastest", "--numThreads=1"]
    said = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    label = "openEMS " + re.findall(r"version v?(\S+)", said)[0]
    incident = 2 * ricker_spectrum(np.array(scene.frequencies), scene.frequency)  # its spectra are one-sided
    if scene.backscatter:
        return answer(label, 4 * math.pi * (far_field(scene, Path(sys.argv[1]).with_name("nf2ff")) / incident) ** 2)
    with h5py.File("axis.h5") as file:
        along = spectra(file["FieldData/FD"], len(incident))[:, 0, :, 0, 0]
        points = [(scene.cell / 2, scene.cell / 2, z) for z in file["Mesh/z"][:].tolist()]
    answer(label, along / incident[:, None], points)


if __name__ == "__main__":
    main()
