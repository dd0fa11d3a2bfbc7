"""A layered sphere under a plane wave, in gprMax: its own TF/SF source and far field, and averaging of poles.

It has two mirrors too, unless a far field is wanted: that refuses a TF/SF box which touches one. They are the upper
faces, since the incident wave takes its medium from the box's lower corner.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import gprMax
import h5py
import numpy as np
from exchange import answer, read_scene, ricker_spectrum


def commands(scene: SimpleNamespace) -> Iterator[tuple]:
    half = scene.reach + scene.layer
    mirrored = not scene.backscatter
    size = half * np.array([1, 1, 2] if mirrored else [2, 2, 2])

    def metres(offset: object) -> list[float]:
        return (np.minimum(np.add(half, offset), size) * scene.cell).tolist()

    yield "domain", *metres(half)
    yield "dx_dy_dz", *[scene.cell] * 3
    yield "time_window", scene.steps
    yield "pml_cells", scene.layer
    if mirrored:
        yield "symmetry_boundary", "xmax", "pec"
        yield "symmetry_boundary", "ymax", "pmc"
    yield "dispersive_averaging", "y"
    yield "waveform", "ricker", 1, scene.frequency, "pulse"
    yield "plane_wave_axial", *metres(-scene.lit), *metres(scene.lit), 90, "z", "pulse"
    for number, shell in enumerate(scene.shells):
        name = "pec" if shell.metal else f"tissue{number}"
        if not shell.metal:
            yield "material", shell.permittivity, shell.conductivity, 1, 0, name
            yield "add_dispersion_debye", 1, shell.delta, shell.tau, name
        yield "sphere", *metres(0), shell.radius, name
    if scene.backscatter:
        yield "ntff_surface", *metres(-scene.surface), *metres(scene.surface), "box"
        yield "ntff_frequency", "box", "spectrum", *scene.frequencies, "rectangular"
        yield "ntff_far_field", 180, 0, "spectrum", "back", "rcs"
    else:
        for z in range(-scene.depth, scene.depth + 1):
            yield "rx", *metres((-1, 0, z)), f"at{z}", "Ex"


def main() -> None:
    scene, label = read_scene(), f"gprMax {gprMax.__version__}"
    lines = [f"#{name}: {' '.join(map(str, values))}\n" for name, *values in commands(scene)]
    Path("scene.in").write_text("".join(lines))
    gprMax.run(inputfile="scene.in", hide_progress_bars=True, allow_underresolved=True)
    with h5py.File("scene.h5") as file:
        if scene.backscatter:
            return answer(label, file[file.visit(lambda name: name if name.endswith("/rcs") else None)][:].ravel())
        step = file.attrs["dt"]
        traces = {int(probe.attrs["Name"][2:]): probe["Ex"][:] for probe in file["rxs"].values()}
    frequencies = np.array(scene.frequencies)[:, None]
    turns = np.exp(-2j * math.pi * frequencies * step * np.arange(scene.steps))
    sizes = abs(turns @ np.transpose(list(traces.values()))) * step / ricker_spectrum(frequencies, scene.frequency)
    answer(label, sizes, [(scene.cell / 2, 0, z * scene.cell) for z in traces])


if __name__ == "__main__":
    main()
