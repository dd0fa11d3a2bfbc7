"""No growth at orders 4 and 8, in the random scenes of `laws` with stronger materials and every mode excited."""

import math
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parfdtd.discretize.plan import make_plan
from parfdtd.errors import InputError
from validation.harness import Check, case
from validation.impulses import Impulses
from validation.laws.drawing import Needs, draw_scene
from validation.laws.scene import FREQUENCY, Keys, dimensions, model_of

SEEDS = 210
_STEPS = {1: 100_000, 2: 40_000, 3: 5_000}  # by dimensions
_LONG_STEPS = {1: 1_000_000, 2: 1_000_000, 3: 40_000}
_LONG_EVERY = 13  # seeds
_LOOKS = 40
_DRIVEN = {1: 0.1, 2: 0.03, 3: 0.03}  # the share of the values that the noise drives
_BLOWN_UP = 1e6
MOST_RISE = 2.0  # energy moves between materials, and beats between the modes that last
_ROUNDING = 1000  # units in the last place of the first fields, below which what is left says nothing

_STILL, _REFUSED = "no growth", "refused, with a reason"
_GROWS, _ALWAYS_GROWS = "growth at order 4 or 8 alone", "growth at order 2 as well"
_DAMPED = "growth at order 2 too, once an object is taken out"

FACES = ("open_space", "half_space", "guide", "any_faces", "cavity")
_ONLY = {"sources": ("current",), "faces": FACES, "order": ("high_order",), "grid": ("uniform", "refined")}
_NEEDS = Needs(dimensions=(1, 2, 3, 2, 3), sources=(1, 1), monitors=(0, 0), only=_ONLY)


def strong_material(rng: np.random.Generator) -> Keys:
    """A clear ceramic, water, or tissue."""
    relaxation = {"delta": rng.uniform(20, 75), "tau": rng.uniform(0.02, 1) / (2 * np.pi * FREQUENCY)}
    wet = {"permittivity": rng.uniform(2, 6), "debye": [relaxation]}
    return [{"permittivity": rng.uniform(10, 80)}, wet, wet | {"conductivity": rng.uniform(0.1, 3)}][rng.integers(3)]


def scene_of(seed: int) -> Keys:
    """Half are in single precision, half take the longest step, and half have a conducting ball too, anywhere."""
    scene, _ = draw_scene("stability", _NEEDS, seed)
    rng = np.random.default_rng(seed)
    for name in scene["materials"]:
        if rng.random() < 0.4 and repr(name) not in repr([shape.get("layers") for shape in scene["objects"]]):
            scene["materials"][name] = strong_material(rng)
    if dimensions(scene) > 1 and rng.random() < 0.5:
        low, high = np.transpose([scene["grid"][name] for name in "xyz"[: dimensions(scene)]])
        ball = {"center": rng.uniform(low, high).tolist(), "radius": rng.uniform(0.1, 0.3) * min(high - low)}
        scene["objects"].append({"shape": "sphere" if len(low) == 3 else "cylinder", "material": "pec", **ball})
    scene["sources"][0]["polarization"] = [int(dimensions(scene) > 1), 1, 1]
    scene["grid"]["precision"] = rng.choice(["single", "double"]).item()
    scene["time"] |= {"courant": 1} if rng.random() < 0.5 else {}
    return scene


def sizes(scene: Keys, steps: int) -> np.ndarray:
    """The RMS field at even intervals, over its first, after a burst of white noise that leaves no charge behind."""
    with tempfile.TemporaryDirectory() as folder:
        plan = make_plan(model_of(scene, Path(folder)))
        noisy = Impulses(plan, plan.fields, _DRIVEN[plan.mesh.dimensions])
    noisy.drive(np.outer([1, -1], np.random.default_rng(0).normal(size=noisy.size)))
    found = []
    with np.errstate(over="ignore", invalid="ignore"):
        while len(found) <= _LOOKS:
            found.append(math.hypot(*(np.linalg.norm(noisy.stepper.field(own).astype(float)) for own in plan.fields)))
            if not found[-1] <= _BLOWN_UP * found[0]:
                return np.append(np.divide(found[:-1], found[0]), np.full(_LOOKS + 2 - len(found), np.inf))
            noisy.coast(steps // _LOOKS)
    return np.divide(found, found[0] or 1)


def rise(scene: Keys, steps: int) -> float:
    """From the quietest quarter of a run to its last."""
    quarters = sizes(scene, steps)[1:].reshape(4, -1).max(axis=1)
    floor = _ROUNDING * np.finfo(np.float32 if scene["grid"]["precision"] == "single" else float).eps
    return math.inf if math.isinf(quarters[-1]) else float(quarters[-1] / max(quarters.min(), floor))


def verdict(seed: int) -> tuple[str, int]:
    """And the steps that it rests on. A scene that grows is printed, and tried again at order 2."""
    scene = scene_of(seed)
    steps = (_STEPS if seed % _LONG_EVERY else _LONG_STEPS)[dimensions(scene)]
    try:
        if (found := rise(scene, steps)) <= MOST_RISE:
            return _STILL, steps
    except InputError:
        return _REFUSED, 0
    yee = scene | {"grid": scene["grid"] | {"order": 2}}
    at_order_2 = rise(yee, steps)
    print(
        f"  seed {seed} grows {found:.3g} times in {steps:,} steps, and {at_order_2:.3g} times at order 2", flush=True
    )
    if at_order_2 > MOST_RISE:
        return _ALWAYS_GROWS, steps
    shapes = scene["objects"]
    fewer = (yee | {"objects": shapes[:n] + shapes[n + 1 :]} for n in range(len(shapes)))
    return _DAMPED if any(rise(own, steps) > MOST_RISE for own in fewer) else _GROWS, steps


@case
def random_scenes() -> Iterator[Check]:
    verdicts = [verdict(seed) for seed in range(SEEDS)]
    counts = Counter(name for name, _ in verdicts)
    longest = sum(name == _STILL and steps >= 10**6 for name, steps in verdicts)
    yield Check(_GROWS, counts[_GROWS], 0, "scenes", f"of {SEEDS}")
    yield Check(_ALWAYS_GROWS, counts[_ALWAYS_GROWS], None, "scenes", "see the known faults of the laws")
    yield Check(_DAMPED, counts[_DAMPED], None, "scenes", "")
    yield Check(_STILL, counts[_STILL], None, "scenes", f"{longest} of them for a million steps")
    yield Check(_REFUSED, counts[_REFUSED], None, "scenes", "")
