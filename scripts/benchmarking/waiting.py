"""What a user waits for besides FDTD's stepping: set-up, start-up, compilation, and the finite-element solver."""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarking import scenes
from benchmarking.figures import Figure, Finding
from benchmarking.runners import last_cores, ours, run_process, whole_command
from benchmarking.settings import Settings


def setup(settings: Settings) -> Iterator[Finding]:
    """Set-up"""
    side, larger = settings.side, settings.scaled(384)
    with tempfile.TemporaryDirectory() as folder:
        fine, rough = (scenes.write_torus(Path(folder, f"{count}.stl"), count) for count in (10**6, 400))
        cases = {
            "Sphere, cylinder and lens": (scenes.curved, scenes.curved(48)),
            "10,000 spheres": (scenes.crowd, scenes.crowd(48, 100)),
            "STL of a million triangles": (partial(scenes.imported, path=fine), scenes.imported(48, rough)),
        }
        for name, (scene, small) in cases.items():
            first, second = (ours(scene(cells), rehearsal=small) for cells in (side, larger))
            yield Figure(f"{name}, {side}³, s", first.set_up, most=2)
            growth = (second.set_up / second.cells) / (first.set_up / first.cells)
            yield Figure(f"{name}, time per cell at {larger}³ against {side}³", growth, most=1)
    yield "Set-up lasts from reading the model file until the first step, with libraries and kernels already loaded."


def commands(settings: Settings) -> Iterator[Finding]:
    """Whole commands, against that of the bare sphere"""
    side = settings.scaled(200)
    scenes_and_limits = {"A full far-field pattern": (scenes.pattern, 2), "Three-pole ground": (scenes.ground, 1.8)}
    _, bare = whole_command(scenes.sphere(side, 600))
    yield Figure(f"The bare sphere on {side}³ for 600 steps, s", bare)
    for name, (scene, most) in scenes_and_limits.items():
        yield Figure(name, whole_command(scene(side, 600))[1] / bare, most=most)


def startup(_: Settings) -> Iterator[Finding]:
    """Start-up"""
    model = scenes.sphere(32)
    with tempfile.TemporaryDirectory() as folder:
        (said, cold), (again, warm) = (whole_command(model, {"NUMBA_CACHE_DIR": folder}) for _ in range(2))
    yield Figure("A 32³ model of 240 steps, the first time, s", cold, most=30)
    yield Figure(
        "It says that it is compiling, and only then (1 for yes)", "compil" in said and "compil" not in again, 1
    )
    yield Figure("The same once compiled, s", warm, most=2)
    helps = sorted(run_process([sys.executable, "-m", "parfdtd", "--help"], ".", last_cores(1))[1] for _ in range(3))
    yield Figure("`--help`, s", helps[1], most=0.3)


_MEASURED = """
import sys
from benchmarking.drivers.exchange import peak_bytes
import parfdtd
parfdtd.simulate(parfdtd.load(sys.argv[1]), "scene.h5")
print(peak_bytes())
"""


def fem(_: Settings) -> Iterator[Finding]:
    """The finite-element solver on `fem_lens`"""
    with tempfile.TemporaryDirectory() as folder:
        said, seconds = run_process([sys.executable, "-c", _MEASURED, scenes.FINITE_ELEMENTS], folder, last_cores(1))
    yield from (Figure("Seconds", seconds, most=30), Figure("Peak GB", int(said.split()[-1]) / 1e9, most=4))
