"""gprMax, with its defaults: single precision, and as many OpenMP threads as OMP_NUM_THREADS says."""

import math
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace

import gprMax
import h5py
import numpy as np
from exchange import C0, WARM_STEPS, read_scene, report
from gprMax.solvers import Solver


def commands(scene: SimpleNamespace) -> Iterator[tuple]:
    cell, flat = scene.cell, len(scene.shape) == 2

    def metres(point: Iterable[float], z: int = 0) -> list[float]:
        return [cell * x for x in (*point, z)[:3]]

    def edge(point: list[float]) -> list[float]:
        return metres(map(math.floor, point))

    yield "domain", *metres(scene.shape, 1)
    yield "dx_dy_dz", cell, cell, cell
    yield "time_window", scene.steps
    yield "time_step_stability_factor", scene.step * C0 * math.sqrt(len(scene.shape)) / cell
    yield "pml_cells", *[scene.layer, scene.layer, 0 if flat else scene.layer] * 2
    yield "waveform", "ricker", scene.amplitude / (1 if flat else cell), scene.frequency, "pulse"
    yield "hertzian_dipole", "z", *edge(scene.source), "pulse"
    yield "rx", *edge(scene.probe), "probe", "Ez"
    for number, body in enumerate(scene.bodies):
        name = f"medium{number}"
        yield "material", body.permittivity, 0, 1, 0, name
        if body.debye:
            yield "add_dispersion_debye", len(body.debye), *np.ravel(body.debye), name
        if body.shape == "sphere":
            yield "sphere", *metres(body.center), cell * body.radius, name
        elif body.shape == "box":
            yield "box", *metres(body.min), *metres(body.max, 1), name
        else:  # a lens, as one box for each row of cells
            left, right, y = np.transpose(body.chords)
            for row in range(round(y[0]), round(y[-1])):
                low, high = (round(np.interp(row + 0.5, y, side)) for side in (left, right))
                if low < high:
                    yield "box", *metres((low, row)), *metres((high, row + 1), 1), name


def main() -> None:
    scene, stamps, solve = read_scene(), [], Solver.solve

    def stamped(steps: Iterable[int]) -> Iterator[int]:
        for step in steps:
            yield step
            stamps.append((step + 1, time.monotonic()))

    Solver.solve = lambda solver, steps: solve(solver, stamped(steps))  # its own timer includes the first step
    lines = [f"#{name}: {' '.join(map(str, values))}\n" for name, *values in commands(scene)]
    Path("scene.in").write_text("".join(lines))
    gprMax.run(inputfile="scene.in", hide_progress_bars=True, allow_underresolved=True)
    with h5py.File("scene.h5") as file:
        signal, step, cells = file["rxs/rx1/Ez"][:], file.attrs["dt"], int(np.prod(file.attrs["nx_ny_nz"]))
    report(
        label=f"gprMax {gprMax.__version__}, {'single' if signal.itemsize == 4 else 'double'} precision",
        cells=cells,
        stamps=stamps[WARM_STEPS - 1 :],
        time=list(np.arange(len(signal)) * step - math.sqrt(2) / scene.frequency),
        signal=list(signal),
    )


if __name__ == "__main__":
    main()
