"""An MPI-parallel FDTD solver for Maxwell's equations.

The names listed here are the public API. They are imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from parfdtd.version import __version__ as __version__

_HOMES = {
    "parfdtd.convergence.study": "converge",
    "parfdtd.errors": "InputError RunError Paused",
    "parfdtd.model": "load loads Model Grid Refinement Boundary Time Material Debye Lorentz Drude ColeCole Soil"
    " Box Sphere Cylinder Lens Wire Sheet Coating Layer Crack Slot"
    " Stl Voxels Rotation Roughness Laminate Ply Waviness Mixture"
    " Current Port PlaneWave Antenna Beam Replay Record Reciprocal Scan"
    " Gaussian Ricker Ramp Emp Sine Photoconductive"
    " Probe Receiver Snapshot Phasor FarField Monostatic FarPulse Flux Absorption",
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

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from parfdtd import analysis as analysis
    from parfdtd import reference as reference
    from parfdtd.convergence.study import converge as converge
    from parfdtd.errors import InputError as InputError
    from parfdtd.errors import Paused as Paused
    from parfdtd.errors import RunError as RunError
    from parfdtd.model import Absorption as Absorption
    from parfdtd.model import Antenna as Antenna
    from parfdtd.model import Beam as Beam
    from parfdtd.model import Boundary as Boundary
    from parfdtd.model import Box as Box
    from parfdtd.model import Coating as Coating
    from parfdtd.model import ColeCole as ColeCole
    from parfdtd.model import Crack as Crack
    from parfdtd.model import Current as Current
    from parfdtd.model import Cylinder as Cylinder
    from parfdtd.model import Debye as Debye
    from parfdtd.model import Drude as Drude
    from parfdtd.model import Emp as Emp
    from parfdtd.model import FarField as FarField
    from parfdtd.model import FarPulse as FarPulse
    from parfdtd.model import Flux as Flux
    from parfdtd.model import Gaussian as Gaussian
    from parfdtd.model import Grid as Grid
    from parfdtd.model import Laminate as Laminate
    from parfdtd.model import Layer as Layer
    from parfdtd.model import Lens as Lens
    from parfdtd.model import Lorentz as Lorentz
    from parfdtd.model import Material as Material
    from parfdtd.model import Mixture as Mixture
    from parfdtd.model import Model as Model
    from parfdtd.model import Monostatic as Monostatic
    from parfdtd.model import Phasor as Phasor
    from parfdtd.model import Photoconductive as Photoconductive
    from parfdtd.model import PlaneWave as PlaneWave
    from parfdtd.model import Ply as Ply
    from parfdtd.model import Port as Port
    from parfdtd.model import Probe as Probe
    from parfdtd.model import Ramp as Ramp
    from parfdtd.model import Receiver as Receiver
    from parfdtd.model import Reciprocal as Reciprocal
    from parfdtd.model import Record as Record
    from parfdtd.model import Refinement as Refinement
    from parfdtd.model import Replay as Replay
    from parfdtd.model import Ricker as Ricker
    from parfdtd.model import Rotation as Rotation
    from parfdtd.model import Roughness as Roughness
    from parfdtd.model import Scan as Scan
    from parfdtd.model import Sheet as Sheet
    from parfdtd.model import Sine as Sine
    from parfdtd.model import Slot as Slot
    from parfdtd.model import Snapshot as Snapshot
    from parfdtd.model import Soil as Soil
    from parfdtd.model import Sphere as Sphere
    from parfdtd.model import Stl as Stl
    from parfdtd.model import Time as Time
    from parfdtd.model import Voxels as Voxels
    from parfdtd.model import Waviness as Waviness
    from parfdtd.model import Wire as Wire
    from parfdtd.model import load as load
    from parfdtd.model import loads as loads
    from parfdtd.model.fem import Fem as Fem
    from parfdtd.model.materials import fit as fit
    from parfdtd.model.sweeps import Sweep as Sweep
    from parfdtd.model.waveforms.formulas import Samples as Samples
    from parfdtd.report.exporting import export as export
    from parfdtd.report.gallery import plots as plots
    from parfdtd.report.page import write_report as write_report
    from parfdtd.solving import simulate as simulate
    from parfdtd.solving import survey as survey
    from parfdtd.storage.reader import open as open
else:
    # A star import leaves out `open`, which would hide the built-in one.
    __all__ = ["__version__", *(name for name in _MODULES if name != "open")]

    def __getattr__(name: str) -> object:
        if name in _PACKAGES:
            return import_module(f"parfdtd.{name}")
        if name not in _MODULES:
            raise AttributeError(f"module 'parfdtd' has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, *_PACKAGES, "open"]
