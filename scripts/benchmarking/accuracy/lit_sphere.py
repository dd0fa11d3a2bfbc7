"""A layered sphere under a plane wave along z with E along x, as parfdtd's model and in the peers' drivers' terms.

Every solver has the same cubic cells, margins and pulse, and a quarter of the scene if it can.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import parfdtd
from parfdtd.constants import C0

LAYER = 8  # cells of absorber
# Cells from the sphere to the TF/SF box, to the far field's surface, and to the absorber.
_TO_BOX, _TO_SURFACE, _TO_ABSORBER = 2, 4, 7
_COURANT = 0.99
_SHARE_OF_CORE = 0.9  # of the innermost radius: how far along the axis the field is wanted


class LitSphere(NamedTuple):
    shells: Sequence[tuple[float, parfdtd.Material | str]]  # outer radii, innermost first; "pec" or one Debye pole
    pulse: float  # the frequency of Ricker's
    frequencies: Sequence[float]
    duration: float  # from the start of the pulse
    backscatter: bool  # or else Ex along the axis

    @property
    def radius(self) -> float:
        return self.shells[-1][0]

    @property
    def depth(self) -> float:
        return _SHARE_OF_CORE * self.shells[0][0]

    def model(self, cell: float) -> parfdtd.Model:
        reach = (math.ceil(self.radius / cell) + _TO_ABSORBER) * cell
        names = [medium if isinstance(medium, str) else f"tissue{n}" for n, (_, medium) in enumerate(self.shells)]
        spheres = [
            parfdtd.Sphere(center=(0, 0, 0), radius=radius, material=name)
            for (radius, _), name in zip(self.shells, names, strict=True)
        ]
        wave = parfdtd.PlaneWave(
            direction=(0, 0, 1), polarization=(1, 0, 0), waveform=parfdtd.Ricker(frequency=self.pulse)
        )
        deepest = int(self.depth / cell)
        axis = [(cell / 2, 0, z * cell) for z in range(-deepest, deepest + 1)]
        far = parfdtd.FarField(name="answer", frequencies=self.frequencies, theta=[180], phi=[0])
        near = parfdtd.Phasor(name="answer", frequencies=self.frequencies, points=axis, fields=["Ex"])
        return parfdtd.Model(
            grid={"x": (0, reach), "y": (0, reach), "z": (-reach, reach), "spacing": cell},
            boundary={"x_min": "pec", "y_min": "pmc", "pml_cells": LAYER},
            time={"stop": self.duration - math.sqrt(2) / self.pulse - self.radius / C0},
            materials={name: medium for name, (_, medium) in zip(names, self.shells, strict=True) if name != medium},
            objects=spheres[::-1],
            sources=[wave],
            monitors=[far if self.backscatter else near],
        )

    def described(self, cell: float) -> dict[str, Any]:
        """Whole numbers are cells from the centre. All else is SI."""
        radius = math.ceil(self.radius / cell)
        step = _COURANT * cell / C0 / math.sqrt(3)
        return {
            "cell": cell,
            "layer": LAYER,
            "lit": radius + _TO_BOX,
            "surface": radius + _TO_SURFACE,
            "reach": radius + _TO_ABSORBER,
            "depth": int(self.depth / cell),
            "step": step,
            "steps": math.ceil(self.duration / step),
            "frequency": self.pulse,
            "frequencies": list(self.frequencies),
            "backscatter": self.backscatter,
            "shells": [{"radius": radius} | _constants(medium) for radius, medium in reversed(self.shells)],
        }


def _constants(medium: parfdtd.Material | str) -> dict[str, Any]:
    if isinstance(medium, str):
        return {"metal": True}
    (pole,) = medium.debye
    plain = {"permittivity": medium.permittivity, "conductivity": medium.conductivity}
    return {"metal": False, "delta": pole.delta, "tau": pole.tau} | plain
