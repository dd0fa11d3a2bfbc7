"""The law of an oblique wave between periodic sides."""

import numpy as np

from validation.laws.law import Breach, compare, law
from validation.laws.motions import Motion
from validation.laws.scene import Keys, Result, dimensions, run
from validation.laws.symmetry import cut_elsewhere

# Each run stops once its fields are under 1e-4 of their peak. Where they are sampled differs, and so may the last step.
_TAIL = 1e-3
_ONLY = {
    "faces": ("guide",),
    "grid": ("uniform",),
    "sources": ("oblique_wave",),
    "monitors": ("phasor_points", "flux_plane"),
}


def _without_phases(result: Result) -> Result:
    return {name: data if name == "attrs" else data.map(abs, keep_attrs=True) for name, data in result.items()}


@law(dimensions=(2, 2, 2, 3), sources=(1, 1), faces=("periodic",), only=_ONLY)
def bloch(scene: Keys, rng: np.random.Generator) -> Breach:
    """Under an oblique wave too, a periodic scene may be cut at any node. Only the phases change."""
    frequencies = scene["monitors"][0]["frequencies"][:1]  # each takes a run
    scene = scene | {"monitors": [monitor | {"frequencies": frequencies} for monitor in scene["monitors"]]}
    expected = Motion(dimensions(scene)).result(scene, _without_phases(run(scene)))
    return compare(_without_phases(run(cut_elsewhere(scene, rng))), expected, _TAIL)
