"""Exact and reference solutions to compare runs with. SI units, angles in degrees, and exp(+jωt)."""

from parfdtd.reference.conducting_strip import ConductingStrip
from parfdtd.reference.cylinder import LayeredCylinder
from parfdtd.reference.dielectric_strip import DielectricStrip
from parfdtd.reference.plate import PhysicalOpticsPlate
from parfdtd.reference.sphere import LayeredSphere
from parfdtd.reference.stack import LayerStack
from parfdtd.reference.synthesis import synthesize

__all__ = [
    "ConductingStrip",
    "DielectricStrip",
    "LayerStack",
    "LayeredCylinder",
    "LayeredSphere",
    "PhysicalOpticsPlate",
    "synthesize",
]
