"""Tries a law on a seed's scene, and makes a small model of a failure."""

import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import parfdtd
from validation.laws import bloch, conservation, features, scans, solvers, symmetry
from validation.laws.drawing import draw_scene
from validation.laws.known import KNOWN_FAULTS
from validation.laws.law import LAWS, Breach
from validation.laws.scene import Inapplicable, Keys, model_of

__all__ = ["LAWS", "Trial", "bloch", "conservation", "features", "measure", "scans", "solvers", "symmetry", "try_seed"]

_FAILED = "the run failed"


class Trial(NamedTuple):
    law: str
    seed: int
    scene: Keys  # if the law is broken, the smallest that still fails
    breach: Breach | None  # None if the law says nothing about the scene
    excuse: str | None = None  # why it says nothing, or the known fault that breaks it

    @property
    def verdict(self) -> str:
        if self.breach is None:
            return "inapplicable"
        return "holds" if self.breach.holds else "known" if self.excuse else "broken"

    def report(self) -> str:
        """The seed, and the model's TOML. The files that it names are kept in a temporary folder."""
        assert self.breach
        has_files = any(shape["shape"] in ("stl", "voxels") for shape in self.scene["objects"])
        folder = Path(tempfile.mkdtemp(prefix="parfdtd-law-")) if has_files else Path()
        return (
            f"{self.law}, seed {self.seed}: {self.breach.error:.3g} against a limit of {self.breach.limit:.3g}"
            f" ({self.breach.where})\nRepeat it with: python -m validation.laws {self.law} --first {self.seed}"
            f" --count 1\n\n{model_of(self.scene, folder).to_toml()}"
        )


def measure(law: str, scene: Keys, seed: int) -> Breach:
    """A crash breaks every law. A scene that is refused, with a reason, breaks none."""
    try:
        return LAWS[law].measure(scene, np.random.default_rng(seed))
    except parfdtd.InputError as error:
        raise Inapplicable(f"refused: {error}") from error
    except (Inapplicable, parfdtd.Paused):  # Ctrl-C pauses a run
        raise
    except parfdtd.RunError as error:
        return Breach(np.inf, 0, f"{_FAILED}: {error}")
    except Exception as error:
        return Breach(np.inf, 0, repr(error))


def _without(keys: Keys, key: str) -> Keys:
    return {name: value for name, value in keys.items() if name != key}


def _simpler(scene: Keys) -> Iterator[Keys]:
    """Each scene with one thing less."""
    for kind, least in ("objects", 0), ("sources", 1), ("monitors", 1):
        parts = scene[kind]
        for number in range(len(parts)) if len(parts) > least else ():
            yield scene | {kind: parts[:number] + parts[number + 1 :]}
    for key in sorted({"refine", "cells_per_wavelength", "order"} & set(scene["grid"])):
        yield scene | {"grid": _without(scene["grid"], key)}
    for number, shape in enumerate(scene["objects"]):
        for key in sorted({"cracks", "slots", "roughness", "waviness"} & set(shape)):
            objects = [*scene["objects"][:number], _without(shape, key), *scene["objects"][number + 1 :]]
            yield scene | {"objects": objects}
    for name, material in scene["materials"].items():
        if repr(name) not in repr([scene["objects"], *scene["materials"].values()]):
            yield scene | {"materials": _without(scene["materials"], name)}
        elif material != {"permittivity": 4}:
            yield scene | {"materials": scene["materials"] | {name: {"permittivity": 4}}}


def _retried(trial: Trial, scene: Keys) -> Trial | None:
    """On another scene, if the law speaks of it."""
    try:
        return trial._replace(scene=scene, breach=measure(trial.law, scene, trial.seed))
    except Inapplicable:
        return None


def _reduced(trial: Trial) -> Trial:
    for scene in _simpler(trial.scene):
        if (smaller := _retried(trial, scene)) and smaller.verdict == "broken":
            return _reduced(smaller)
    return trial


def try_seed(law: str, seed: int) -> Trial:
    """The causes of known faults are taken out of a scene that fails, one by one. If it still fails, it is reduced."""
    scene, _ = draw_scene(law, LAWS[law].needs, seed)
    try:
        first = Trial(law, seed, scene, measure(law, scene, seed))
    except Inapplicable as reason:
        return Trial(law, seed, scene, None, str(reason))
    if first.verdict == "holds":
        return first
    trial = first
    assert first.breach
    broken = {law, "growth"} if first.breach.where.startswith(_FAILED) else {law}
    for fault in (fault for fault in KNOWN_FAULTS if broken & set(fault.laws) and not first.breach.error > fault.most):
        if (scene := fault.avoid(trial.scene)) != trial.scene:
            trial = _retried(trial, scene) or trial
        if trial.verdict == "holds":
            return first._replace(excuse=fault.name)
    return _reduced(trial)


def tally(law: str, seeds: Iterable[int]) -> Counter[tuple[str, str | None]]:
    """Counts the verdicts, each with its excuse, and prints the report of each scene that breaks the law."""
    counts: Counter[tuple[str, str | None]] = Counter()
    for seed in seeds:
        trial = try_seed(law, seed)
        counts[trial.verdict, trial.excuse] += 1
        if trial.verdict == "broken":
            print(trial.report(), flush=True)
    return counts
