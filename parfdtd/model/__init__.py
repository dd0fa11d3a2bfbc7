"""Frozen, validated data behind both TOML and the Python API."""

from parfdtd.materials.poles import ColeCole, Debye, Drude, Lorentz
from parfdtd.materials.soils import Soil
from parfdtd.model.files import load, loads
from parfdtd.model.grid import Boundary, Grid, Refinement, Time
from parfdtd.model.imported import Stl, Voxels
from parfdtd.model.materials import Material
from parfdtd.model.model import Model
from parfdtd.model.monitors import (
    Absorption,
    FarField,
    FarPulse,
    Flux,
    Monostatic,
    Phasor,
    Probe,
    Receiver,
    Reciprocal,
    Record,
    Snapshot,
)
from parfdtd.model.records import Scan
from parfdtd.model.rotation import Rotation
from parfdtd.model.shapes import Box, Crack, Cylinder, Layer, Lens, Roughness, Slot, Sphere, Wire
from parfdtd.model.sources import Antenna, Beam, Current, PlaneWave, Port, Replay
from parfdtd.model.textured import Laminate, Mixture, Ply, Waviness
from parfdtd.model.thin import Coating, Sheet
from parfdtd.model.waveforms.formulas import Emp, Gaussian, Photoconductive, Ramp, Ricker, Sine

__all__ = [
    "Absorption",
    "Antenna",
    "Beam",
    "Boundary",
    "Box",
    "Coating",
    "ColeCole",
    "Crack",
    "Current",
    "Cylinder",
    "Debye",
    "Drude",
    "Emp",
    "FarField",
    "FarPulse",
    "Flux",
    "Gaussian",
    "Grid",
    "Laminate",
    "Layer",
    "Lens",
    "Lorentz",
    "Material",
    "Mixture",
    "Model",
    "Monostatic",
    "Phasor",
    "Photoconductive",
    "PlaneWave",
    "Ply",
    "Port",
    "Probe",
    "Ramp",
    "Receiver",
    "Reciprocal",
    "Record",
    "Refinement",
    "Replay",
    "Ricker",
    "Rotation",
    "Roughness",
    "Scan",
    "Sheet",
    "Sine",
    "Slot",
    "Snapshot",
    "Soil",
    "Sphere",
    "Stl",
    "Time",
    "Voxels",
    "Waviness",
    "Wire",
    "load",
    "loads",
]
