"""An MPI-parallel FDTD solver for Maxwell's equations.

The names listed here are the public API. They are imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import Any

from parfdtd.version import __version__

_HOMES = {
    "parfdtd.errors": "InputError RunError Paused",
    "parfdtd.model": "load loads Model Grid Refinement Boundary Time Material Debye Lorentz Drude ColeCole"
    " Box Sphere Cylinder Lens Sheet Coating Layer Crack"
    " Stl Voxels Roughness Laminate Ply Waviness Mixture"
    " Current PlaneWave Antenna Beam"
    " Gaussian Ricker Ramp Emp Sine Photoconductive"
    " Probe Receiver Snapshot Phasor FarField FarPulse Flux Absorption",
    "parfdtd.model.fem": "Fem",
    "parfdtd.model.materials": "fit",
    "parfdtd.model.sweeps": "Sweep",
    "parfdtd.model.waveforms.formulas": "Samples",
    "parfdtd.report.exporting": "export",
    "parfdtd.report.gallery": "plots",
    "parfdtd.report.page": "write_report",
    "parfdtd.solving": "simulate survey",
    "parfdtd.storage.reader": "open",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
_PACKAGES = ("analysis", "reference")

# A star import leaves out `open`, which would hide the built-in one.
__all__ = ["__version__", *(name for name in _MODULES if name != "open")]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"parfdtd.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'parfdtd' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES, "open"]
