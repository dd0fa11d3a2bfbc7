"""Laws that follow from the grid's operator being symmetric and passive."""

import math

import numpy as np

import parfdtd
from validation.laws.features.materials import CONTRAST
from validation.laws.law import FAINT, ROUNDING, Breach, law
from validation.laws.scene import (
    ABSORBING,
    AXES,
    CELL,
    ETA0,
    FREQUENCY,
    Inapplicable,
    Keys,
    Result,
    bounds,
    dimensions,
    faces,
    run,
)

_DECAY = 1e-5
# A narrow pulse leaves alone most of what rings: a guide's cutoffs, the grid's own, and charges that are slow to relax.
_NARROW = {"type": "gaussian", "width": 1.5 / FREQUENCY, "frequency": FREQUENCY}
_LONGEST = 100 / FREQUENCY  # that a scene may ring for
_GROWTH_PERIODS = {1: 2000, 2: 400, 3: 100}  # by dimensions; a period is 25 to 50 steps
_SNAPSHOTS = 48
# At order 8 a point's stencil reaches so many cells, and may end in the CPML. A current there would have to be
# stretched to match a probe. Those last weights are under a hundredth, and the layer's first cells stretch by a tenth.
_WIDE_STENCIL = 4
_STRETCHED_WEIGHTS = 1e-3
# Above order 2 the loss acts on a value less its tensor couplings' share, and a monitor sees the whole. That share is
# under a tenth, in the tenth of an object that lies at an oblique surface.
_COUPLED_LOSS = 1e-2


def _along(data: object, polarization: list[float]) -> np.ndarray:
    """E along a current."""
    unit = np.divide(polarization, np.linalg.norm(polarization))
    return sum(part * data[f"E{name}"].values for name, part in zip(AXES, unit, strict=True) if part)


def _duration(result: Result) -> float:
    return result["attrs"]["steps"] * result["attrs"]["time_step"]


def _reaches_cpml(scene: Keys, point: list[float]) -> bool:
    cells = abs(bounds(scene).T - point) / scene["grid"]["spacing"]
    is_cpml = np.transpose([faces(scene, axis) for axis in range(len(point))]) == "pml"
    return scene["grid"].get("order") == 8 and bool((cells[is_cpml] < _WIDE_STENCIL).any())


def run_until_still(scene: Keys, decay: float) -> Result:
    sources = [source | {"waveform": _NARROW} for source in scene["sources"]]
    result = run(scene | {"sources": sources, "time": scene["time"] | {"stop": _LONGEST, "decay": decay}})
    if _duration(result) >= _LONGEST:
        raise Inapplicable("the fields ring for too long")
    return result


@law(sources=(2, 2), monitors=(0, 0), only={"sources": ("current",)})
def reciprocity(scene: Keys, rng: np.random.Generator) -> Breach:
    """A current and a probe may change places. The grid's equations are symmetric, so this holds to rounding."""
    if len(scene["sources"]) < 2:
        raise Inapplicable("it takes two currents")
    traces = []
    for sender, listener in scene["sources"], scene["sources"][::-1]:
        # Both runs keep both currents, one of them silent, so that they have the same fields and the same clock.
        sources = [sender, listener | {"amplitude": 0}]
        sources = [source | {"waveform": scene["sources"][0]["waveform"]} for source in sources]
        probe = {"type": "probe", "name": "probe", "position": listener["position"]}
        data = run(scene | {"sources": sources, "monitors": [probe]})["probe"]
        traces.append(_along(data, listener["polarization"]))
    size = max(abs(traces[0]).max(), FAINT)  # V/m
    if abs(np.array(traces)).max() <= ROUNDING * size:
        raise Inapplicable("nothing passes between the currents")
    limit = _STRETCHED_WEIGHTS if any(_reaches_cpml(scene, own["position"]) for own in scene["sources"]) else ROUNDING
    return Breach(abs(traces[0] - traces[1]).max() / size, limit, "E along the other current")


@law(sources=(1, 1), monitors=(0, 0), faces=ABSORBING, only={"sources": ("current", "plane_wave")})
def power(scene: Keys, rng: np.random.Generator) -> Breach:
    """What a current gives, or nothing under a plane wave, leaves through the bounds or is absorbed.

    Poynting's theorem is exact on the grid. What is left is the tail that the run cuts off, which is `_DECAY` of the
    peak and lasts no longer than the run, beside a pulse that lasts its width.
    """
    (source,), (low, high) = scene["sources"], bounds(scene).T
    band = {"frequencies": [FREQUENCY * rng.uniform(0.9, 1.1)]}
    monitors = [{"type": kind, "name": kind, "min": low, "max": high, **band} for kind in ("flux", "absorption")]
    if source["type"] == "current":
        monitors.append({"type": "phasor", "name": "feed", "points": [source["position"]], **band})
    result = run_until_still(scene | {"monitors": monitors}, _DECAY)
    leaving, absorbed = result["flux"].power.item(), result["absorption"].absorbed_power.item()
    given, size = 0.0, np.prod(high - low) / min(high - low) / (2 * ETA0)
    if source["type"] == "current":
        apparent = -_along(result["feed"], source["polarization"]).item() * source["amplitude"] / 2
        given, size = apparent.real, max(abs(apparent), CELL ** (dimensions(scene) - 1) / ETA0)
    limit = _DECAY * _duration(result) / _NARROW["width"]
    if "order" in scene["grid"] and dimensions(scene) > 1:
        limit += _COUPLED_LOSS * abs(absorbed) / size
    where = f"{given:.6g} given, {leaving:.6g} leaving and {absorbed:.6g} absorbed"
    return Breach(max(abs(given - leaving - absorbed), -absorbed) / size, limit, where)


@law(monitors=(0, 0))
def growth(scene: Keys, rng: np.random.Generator) -> Breach:
    """Once the sources have ended, the energy cannot rise.

    The sum of the fields' squares stands for it, and may differ from it by the materials' contrast as the energy moves
    about. So the RMS field in the last quarter of a long run is within the root of that of the second quarter's.
    """
    stop = _GROWTH_PERIODS[dimensions(scene)] / FREQUENCY
    time = scene["time"] | {"stop": stop}
    snapshot = {"type": "snapshot", "name": "fields", "times": np.sort(rng.uniform(0, stop, _SNAPSHOTS))}
    limit = math.sqrt(CONTRAST)
    try:
        result = run(scene | {"time": time, "monitors": [snapshot]})
    except parfdtd.RunError as error:
        return Breach(math.inf, limit, str(error))
    data = result["fields"]
    squares = sum((data[name] * (ETA0 if name[0] == "H" else 1)) ** 2 for name in data.data_vars)
    sizes = np.sqrt(squares.values.reshape(_SNAPSHOTS, -1).mean(axis=1))
    _, early, _, late = sizes.reshape(4, -1).max(axis=1)
    return Breach(late / max(early, ROUNDING), limit, f"the RMS field goes from {early:.3g} to {late:.3g} V/m")
