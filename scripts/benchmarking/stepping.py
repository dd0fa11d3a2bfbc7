"""parfdtd's rate on one scene against its rate on another, from runs that are adjacent in time."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import psutil

from benchmarking import scenes
from benchmarking.figures import Figure, Finding
from benchmarking.runners import Failed, Measurement, ours
from benchmarking.settings import Settings
from parfdtd.engine import host

STEPS = 96  # at 256³
SHAPES = (64, 64, 64), (250, 251, 253), (1200, 100, 100), (100, 1200, 100), (100, 100, 1200), (640, 640, 640)
# Real AVX2 code. Narrower vectors alone would keep AVX-512's 32 registers and its masks.
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2", "PARFDTD_VECTOR_BITS": "256"}
Timer = Callable[[], Measurement]


def beside(base: Timer, variants: Mapping[str, Timer]) -> dict[str, tuple[float, float]]:
    """Each variant's rate, and the base's just before or after it."""
    rates, latest = {}, math.nan
    for count, (name, run) in enumerate(variants.items()):
        rate = run().rate
        latest = latest if count % 2 else base().rate
        rates[name] = rate, latest
    return rates


def layer_share(shape: tuple[int, ...]) -> float:
    """The mean number of absorbing layers that a cell lies in."""
    return sum(2 * scenes.LAYER / cells for cells in shape)


def layer_weight(ratio: float, shape: tuple[int, ...]) -> float:
    """A layer's cost in plain cells, from the rate without layers over that with them."""
    return max(0, ratio - 1) / layer_share(shape)


def allowance(shape: tuple[int, ...], base: tuple[int, ...], weight: float) -> float:
    return (1 + weight * layer_share(shape)) / (1 + weight * layer_share(base))


def shapes(settings: Settings) -> Iterator[Finding]:
    """Other shapes against 256³"""
    cube, grids = (settings.side,) * 3, {}
    for shape in (tuple(map(settings.scaled, shape)) for shape in SHAPES):
        name, needed = " × ".join(map(str, shape)), 32 * math.prod(shape)
        if needed > psutil.virtual_memory().available:
            yield f"Skipped: {name}, as it needs {needed / 1e9:.0f} GB of free memory."
        else:
            grids[name] = shape

    def timer(shape: tuple[int, ...], layer: int = scenes.LAYER) -> Timer:
        steps = 24 * max(2, round(STEPS / 24 * math.prod(cube) / math.prod(shape)))
        return partial(ours, scenes.block(shape, steps, layer))

    rates = beside(timer(cube), {"bare": timer(cube, 0)} | {name: timer(shape) for name, shape in grids.items()})
    weight = layer_weight(np.divide(*rates["bare"]), cube)
    yield Figure("Without absorbing layers, Mcell/s", rates["bare"][0] / 1e6)
    yield Figure("w, the extra cost of a cell in one layer", weight)
    for name, shape in grids.items():
        rate, base = rates[name]
        yield Figure(f"{name}, Mcell/s", rate / 1e6)
        yield Figure(f"{name}, against {settings.side}³", rate / base * allowance(shape, cube, weight), 0.7)
    yield (
        "The ratios count a cell once, plus w for each absorbing layer that it lies in. w is from the rates of"
        f" {settings.side}³ with and without layers in the same round."
    )


def scattering(settings: Settings) -> Iterator[Finding]:
    """An oblique plane wave, a far field at 20 frequencies and a cracked coating"""
    rate, bare = (ours(scene(settings.side)).rate for scene in (scenes.scattering, scenes.sphere))
    yield from (Figure("Mcell/s", rate / 1e6), Figure("Against the bare sphere", rate / bare, 0.7))


def head(settings: Settings) -> Iterator[Finding]:
    """A layered head with absorption at two frequencies"""
    side = settings.scaled(216)
    run, bare = (ours(scene(side, 480)) for scene in (scenes.head, scenes.sphere))
    yield Figure("Mcell/s", run.rate / 1e6)
    yield Figure("Against the bare sphere", run.rate / bare.rate, 0.55)
    yield Figure("Seconds besides the steps", run.seconds - run.cells * run.steps / run.rate)


def precision(settings: Settings) -> Iterator[Finding]:
    """Double precision, and AVX2 only"""
    model, least = scenes.sphere(settings.side, STEPS), {"Double precision": 0.45, "AVX2 only": 0.6}
    variants = {"Double precision": partial(ours, model.replace(grid=model.grid.replace(precision="double")))}
    if host.vector_bytes() == 64:
        ours(scenes.sphere(32, 2), environment=AVX2)  # so that no compilation comes between the runs
        variants["AVX2 only"] = partial(ours, model, environment=AVX2)
    else:
        yield "Skipped: AVX2 only, as there is no AVX-512 to compare it with."
    for name, (rate, base) in beside(partial(ours, model), variants).items():
        yield Figure(f"{name}, Mcell/s", rate / 1e6)
        yield Figure(f"{name}, against single precision at full width", rate / base, least[name])


def decay(settings: Settings) -> Iterator[Finding]:
    """The rate as the fields decay"""
    run = ours(scenes.fading(settings.scaled(64), 4000))
    sizes = np.abs(run.signal)
    if not sizes[-len(sizes) // 4 :].max() < 1e-33 * sizes.max():  # the probe's peak is far below the source's
        raise Failed("the fields did not decay to the subnormal range, so the run shows nothing")
    early, late = (
        run.rate_between(*np.interp(np.multiply(part, run.steps), *run.stamps.T)) for part in ((0.1, 0.4), (0.5, 1))
    )
    yield Figure("Late rate against early", late / early, 0.9)
    yield (
        "In a lossy box the fields fall through the subnormal range in the second half of the run. The target leaves"
        " 10% for timing noise."
    )
