"""Terahertz pulses measured through PLA slabs: PLA_DR.thz, from the examples of thzpy (dotTHzTAG).

That file is not part of this project. Set THZ_DATA to a folder that holds it.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import parfdtd
from parfdtd import analysis
from parfdtd.constants import C0
from parfdtd.model.waveforms.formulas import Samples
from validation.harness import Check, case, solve
from validation.shorthand import grid, probes, wave

FITTED, PREDICTED = 1.64, (0.91, 2.34)  # mm
PROBE = 2.5e-3


def miss(path: Path, millimetres: float, material: parfdtd.Material) -> float:
    """Of the solver's trace against the measured one over the whole record, in percent of its L2 norm."""
    name = f"PLA_{millimetres}mm"
    measured = analysis.read_pulse(path, name, "Sample")
    result = solve(
        grid=grid(2e-6, (-0.1e-3, PROBE + 0.1e-3)),
        time={"stop": float(measured.time[-1]) + 1e3 * 2e-6 / C0},
        materials={"pla": material},
        objects=[parfdtd.Box(min=[0], max=[millimetres * 1e-3], material="pla")],
        # With its origin at the probe, the wave would give the reference there if there were no slab.
        sources=[wave([1], waveform=Samples(file=path, measurement=name, dataset="Reference"), origin=[PROBE])],
        monitors=probes([PROBE], fields=["Ez"]),
    )
    difference = analysis.subtract(measured, result["p0"].Ez)
    assert difference.size == measured.size
    return float(100 * np.linalg.norm(difference) / np.linalg.norm(measured))


@case
def pla() -> Iterator[Check]:
    if "THZ_DATA" not in os.environ:
        print("  skipped: set THZ_DATA to a folder with PLA_DR.thz")
        return
    path = Path(os.environ["THZ_DATA"], "PLA_DR.thz")
    sample, reference = (analysis.read_pulse(path, f"PLA_{FITTED}mm", name) for name in ("Sample", "Reference"))
    fit = analysis.fit_material(sample, reference, FITTED * 1e-3)
    yield Check(f"{FITTED} mm, the fit by transfer matrix", 100 * fit.error, None, "%", "measured")
    yield Check(f"{FITTED} mm, solved", miss(path, FITTED, fit.material), None, "%", "measured")
    for millimetres in PREDICTED:
        yield Check(f"{millimetres} mm, predicted", miss(path, millimetres, fit.material), 12, "%", "measured")
