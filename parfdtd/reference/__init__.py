"""Exact solutions to compare runs with. SI units, angles in degrees, and exp(+jωt)."""

from parfdtd.reference.cylinder import LayeredCylinder
from parfdtd.reference.sphere import LayeredSphere
from parfdtd.reference.stack import LayerStack
from parfdtd.reference.synthesis import synthesize

__all__ = ["LayerStack", "LayeredCylinder", "LayeredSphere", "synthesize"]
