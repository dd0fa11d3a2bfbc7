"""Work on radar echoes, and on traces: xarray DataArrays with a `time` axis in seconds, and any other axes."""

from parfdtd.analysis.focusing import focus
from parfdtd.analysis.layers import LayerFit, fit_layers
from parfdtd.analysis.noise import add_noise
from parfdtd.analysis.parameters import ParameterFit, fit_parameters
from parfdtd.analysis.radar import circular, isar, range_profile, sector_means
from parfdtd.analysis.ranging import depths, echoes
from parfdtd.analysis.signals import deconvolve, envelope, spectrum, subtract
from parfdtd.analysis.slab import SlabFit, fit_material
from parfdtd.analysis.traces import read_pulse, read_scan

__all__ = [
    "LayerFit",
    "ParameterFit",
    "SlabFit",
    "add_noise",
    "circular",
    "deconvolve",
    "depths",
    "echoes",
    "envelope",
    "fit_layers",
    "fit_material",
    "fit_parameters",
    "focus",
    "isar",
    "range_profile",
    "read_pulse",
    "read_scan",
    "sector_means",
    "spectrum",
    "subtract",
]
