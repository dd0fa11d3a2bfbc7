"""Work on radar echoes, and on traces: xarray DataArrays with a `time` axis in seconds, and any other axes."""

from parfdtd.analysis.radar import circular, isar, range_profile, sector_means
from parfdtd.analysis.ranging import depths, echoes
from parfdtd.analysis.signals import deconvolve, envelope, spectrum, subtract
from parfdtd.analysis.slab import SlabFit, fit_material
from parfdtd.analysis.traces import read_pulse

__all__ = [
    "SlabFit",
    "circular",
    "deconvolve",
    "depths",
    "echoes",
    "envelope",
    "fit_material",
    "isar",
    "range_profile",
    "read_pulse",
    "sector_means",
    "spectrum",
    "subtract",
]
