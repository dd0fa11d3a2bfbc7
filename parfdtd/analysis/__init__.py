"""Work on traces: xarray DataArrays with a `time` axis in seconds, and any other axes."""

from parfdtd.analysis.ranging import depths, echoes
from parfdtd.analysis.signals import deconvolve, envelope, spectrum, subtract
from parfdtd.analysis.slab import SlabFit, fit_material
from parfdtd.analysis.traces import read_pulse

__all__ = [
    "SlabFit",
    "deconvolve",
    "depths",
    "echoes",
    "envelope",
    "fit_material",
    "read_pulse",
    "spectrum",
    "subtract",
]
