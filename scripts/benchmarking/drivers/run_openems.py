"""openEMS, with its fastest engine: SSE, a compressed operator, and a thread for each core.

Its Python API has neither Debye media nor a waveform of one's own, so this writes the XML that its program reads.
"""

import math
import os
import re
import resource
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

from exchange import EPSILON0, peak_bytes, read_scene, report


def add(parent: Element, tag: str, **keys: Any) -> Element:
    return SubElement(parent, tag, {key: str(value) for key, value in keys.items()})


def add_solid(owner: Element, tag: str, points: dict[str, list[float]], **keys: Any) -> None:
    solid = add(add(owner, "Primitives"), tag, **{"Priority": 0} | keys)
    for name, point in points.items():
        add(solid, name, **dict(zip("XYZ", point, strict=True)))


def edge(point: list[float]) -> dict[str, list[float]]:
    x, y, z = point
    return {"P1": [x, y, z - 0.5], "P2": [x, y, z + 0.5]}


def add_pulse(root: Element, scene: SimpleNamespace) -> Element:
    """Returns the element of the time stepping."""
    delay = math.sqrt(2) / scene.frequency
    # The probe is read at the Nyquist rate of f_max, times OverSampling.
    options = {"TimeStep": scene.step, "TimeStepMethod": 1, "f_max": 3 * scene.frequency, "OverSampling": 4}
    fdtd = add(root, "FDTD", NumberOfTimesteps=scene.steps, endCriteria=1e-30, **options)
    a = f"({math.pi * scene.frequency}*(t-{delay}))^2"
    add(fdtd, "Excitation", Type=10, f0=3 * scene.frequency, Function=f"(1-2*{a})*exp(-({a}))")
    return fdtd


def document(scene: SimpleNamespace) -> Element:
    root = Element("openEMS")
    fdtd = add_pulse(root, scene)
    add(fdtd, "BoundaryCond", **{axis + end: f"PML_{scene.layer}" for axis in "xyz" for end in ("min", "max")})
    structure = add(root, "ContinuousStructure", CoordSystem=0)
    grid = add(structure, "RectilinearGrid", DeltaUnit=scene.cell, CoordSystem=0)
    for axis, cells in zip("XYZ", scene.shape, strict=True):
        add(grid, f"{axis}Lines").text = ",".join(map(str, range(cells + 1)))
    properties = add(structure, "Properties")
    for number, body in enumerate(scene.bodies):
        material = add(properties, "DebyeMaterial" if body.debye else "Material", Name=f"medium{number}")
        values = {"Epsilon": body.permittivity}
        for pole, (delta, tau) in enumerate(body.debye, 1):
            values |= {f"EpsilonDelta_{pole}": delta, f"EpsilonRelaxTime_{pole}": tau}
        add(material, "Property", **values)
        if body.shape == "sphere":
            add_solid(material, "Sphere", {"Center": body.center}, Radius=body.radius, Priority=number)
        else:
            add_solid(material, "Box", {"P1": body.min, "P2": body.max}, Priority=number)
    add_solid(add(properties, "Excitation", Name="source", Type=0, Excite="0,0,1"), "Box", edge(scene.source))
    add_solid(add(properties, "ProbeBox", Name="probe", Type=0, Weight=1), "Box", edge(scene.probe))
    return root


def main() -> None:
    scene = read_scene()
    delay = math.sqrt(2) / scene.frequency
    ElementTree(document(scene)).write("scene.xml")
    command = [sys.argv[1], "scene.xml", "--engine=fastest", f"--numThreads={os.environ['OMP_NUM_THREADS']}"]
    said = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    # It fills its arrays while it sets up, so its own timer holds only stepping.
    timer = re.search(r"Time for (\d+) iterations with \S+ cells : (\S+) sec", said)
    version = re.search(r"version v?(\S+)", said)
    if not (timer and version):
        sys.exit(f"openEMS did not report its stepping time:\n{said}")
    rows = [line.split() for line in Path("probe").read_text().splitlines() if not line.startswith("%")]
    # Its source adds to E each step, as a current does half a step earlier. Its probe gives volts.
    field = -scene.amplitude * scene.step / (EPSILON0 * scene.source_permittivity * scene.cell**3)
    report(
        label=f"openEMS {version[1]}, single precision",
        cells=math.prod(scene.shape),
        stamps=[(0, 0.0), (int(timer[1]), float(timer[2]))],
        time=[float(t) - delay - scene.step / 2 for t, _ in rows],
        signal=[field * float(volts) / scene.cell for _, volts in rows],
        memory=peak_bytes(resource.RUSAGE_CHILDREN),
    )


if __name__ == "__main__":
    main()
