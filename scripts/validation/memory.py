"""The memory that `check` foresees, against the peak of a whole `parfdtd run`."""

import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

import parfdtd
from validation.harness import Check, case, load
from validation.jobs import folder_with
from validation.shorthand import INF, current, grid, probes, wave

# The peak that getrusage gives would include that of the process which started this one.
_RUN = """
from parfdtd.cli.main import main
assert not main(["run", "m.toml", "--overwrite"])
print(open("/proc/self/status").read())
"""
_PULSE = parfdtd.Ricker(frequency=1e10)
_MATERIALS = {
    "glass": {"permittivity": 4},
    "wet": {"permittivity": 4, "conductivity": 0.5, "density": 1000, "debye": [{"delta": 30, "tau": 1e-11}]},
    "plasma": {"drude": [{"plasma_frequency": 2e10, "damping": 1e9}], "lorentz": [{"delta": 1, "frequency": 3e10}]},
}


def _cube(cells: int, dimensions: int = 3, steps: int = 12, **keys: Any) -> parfdtd.Model:
    """Of cells 1 mm wide, with a current near its centre."""
    defaults = {
        "grid": grid(1e-3, *[cells * 0.5e-3] * dimensions),
        "time": {"steps": steps},
        "materials": _MATERIALS,
        "sources": [current([0.001] * dimensions, (1, 1, 1), _PULSE)],
        "monitors": probes([0] * dimensions),
    }
    return parfdtd.Model(**defaults | keys)


def _ball(radius: float, material: str) -> list[parfdtd.Sphere]:
    return [parfdtd.Sphere(center=[0, 0, 0], radius=radius, material=material)]


def _models() -> Iterator[tuple[str, parfdtd.Model]]:
    oblique, band = [wave([1, 2, -2], [2, 1, 2], _PULSE)], np.linspace(5e9, 15e9, 12).tolist()
    sphere = {"theta": np.linspace(0, 180, 1810).tolist(), "phi": list(range(361))}
    ground = parfdtd.Box(min=[-INF, -INF, -INF], max=[INF, INF, 0], material="plasma")
    points = np.random.default_rng(3).uniform(-0.02, 0.02, (1000, 2))
    yield "a small model", load("scattering/line_current")
    yield "vacuum, 280³ cells", _cube(280)
    yield "double precision", _cube(200, grid=grid(1e-3, 0.1, 0.1, 0.1, precision="double"))
    yield "2D, 5,000² cells", _cube(5000, 2)
    yield "a Debye sphere in a plane wave", _cube(220, objects=_ball(0.09, "wet"), sources=oblique)
    yield "a half-space with two poles", _cube(200, objects=[ground])
    yield "a conducting sphere", _cube(240, objects=_ball(0.1, "pec"))
    for name, layer in ("foil", {"material": "pec"}), ("radome", {"material": "glass", "thickness": 2e-4}):
        yield f"a spherical {name}", _cube(130, objects=[_ball(0.06, "air")[0].replace(layers=[layer])])
    plate = parfdtd.Box(min=[-0.09, -0.09, 0], max=[0.09, 0.09, 2e-4], material="pec")
    yield "a turned plate", _cube(220, objects=[plate.replace(rotate={"about": [1, 2, 0], "angle": 35})])
    far = parfdtd.FarField(name="far", frequencies=[1e10], **sphere)
    yield "650,000 far-field angles", _cube(20, objects=_ball(0.005, "glass"), monitors=[far])
    far = parfdtd.FarField(name="far", frequencies=np.linspace(5e9, 15e9, 100).tolist(), theta=[90], phi=[0])
    yield "a far field at 100 frequencies", _cube(120, objects=_ball(0.04, "glass"), sources=oblique, monitors=[far])
    yield (
        "phasors over a volume",
        _cube(110, monitors=[parfdtd.Phasor(name="all", frequencies=band[:4], min=[-INF] * 3)]),
    )
    yield "snapshots of a volume", _cube(160, monitors=[parfdtd.Snapshot(name="all", every=1e-10)], steps=130)
    heat = parfdtd.Absorption(name="heat", frequencies=band[:2])
    yield "absorption in a sphere", _cube(100, objects=_ball(0.04, "wet"), monitors=[heat])
    yield "1,000 probes for 6,000 steps", _cube(50, 2, 6000, monitors=probes(*points))
    wide = {"grid": grid(1e-3, 0.07, 0.07, 0.07, order=8), "steps": 1}
    yield "order 8, a sphere in a plane wave", _cube(140, objects=_ball(0.04, "glass"), sources=oblique, **wide)
    yield "order 8, a conducting sphere", _cube(140, objects=_ball(0.06, "pec"), **wide)
    yield "finite elements", load("thz/fem_lens")


def _peak(model: parfdtd.Model) -> int:
    """Of a run that compiles nothing."""
    with folder_with(model) as folder:
        while True:
            done = subprocess.run([sys.executable, "-c", _RUN], cwd=folder, capture_output=True, text=True, check=True)
            if "compiling" not in done.stderr:
                return 1024 * int(done.stdout.split("VmHWM:")[1].split()[0])


@case
def peaks() -> Iterator[Check]:
    for name, model in _models():
        foreseen, peak = parfdtd.survey(model).memory_per_rank, _peak(model)
        error = 100 * abs(foreseen / peak - 1)
        yield Check(f"{name}: {foreseen / 1e6:.0f} MB", error, 25, "%", f"a peak of {peak / 1e6:.0f} MB")
