"""Times each scene in turn, several times over, and compares the medians. Fails if a target is missed."""

import argparse
import os
import sys
from collections.abc import Callable
from functools import partial
from statistics import median

from benchmarking import scenes
from benchmarking.cluster import STUDIES
from benchmarking.runners import Measurement, gprmax, ours

# What is compared: a description, the two runs whose rates are divided, and the least that the ratio should be.
RATIOS = [
    ("sphere, against gprMax", "sphere", "sphere, gprMax", 8.0),
    ("sphere, two ranks against one", "sphere, 2 ranks", "sphere", 1.5),
    ("plane wave and far field, against bare", "scattering", "sphere", 0.6),
    ("Debye cube, against gprMax", "debye", "debye, gprMax", 15.0),
]
MOST_BYTES_PER_CELL = 32
MOST_FEM_SECONDS, MOST_FEM_GB = 30, 4


def runs(gprmax_python: str | None) -> dict[str, Callable[[], Measurement]]:
    chosen: dict[str, Callable[[], Measurement]] = {
        "tiny": partial(ours, scenes.sphere(side=32)),
        "sphere": partial(ours, scenes.sphere()),
        "sphere, 2 ranks": partial(ours, scenes.sphere(), 2),
        "scattering": partial(ours, scenes.scattering()),
        "debye": partial(ours, scenes.debye()),
        "terahertz": partial(ours, scenes.terahertz()),
        "terahertz, 2 ranks": partial(ours, scenes.terahertz(), 2),
        "fem": partial(ours, scenes.finite_elements()),
    }
    if gprmax_python:
        chosen["sphere, gprMax"] = partial(gprmax, gprmax_python, scenes.GPRMAX_SPHERE)
        chosen["debye, gprMax"] = partial(gprmax, gprmax_python, scenes.GPRMAX_DEBYE)
    return chosen


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"only the scenes that start so, or of: {', '.join(STUDIES)}")
    parser.add_argument("--repeat", type=int, default=3)
    parser.add_argument("--gprmax", default=os.environ.get("GPRMAX_PYTHON"), help="a Python that has gprMax installed")
    arguments = parser.parse_args()
    missed = False
    for name in (name for name in STUDIES if name in arguments.names or not arguments.names):
        for what, value, least in STUDIES[name]():
            missed |= (short := least is not None and value < least)
            print(f"{what:52}{value:10.4g}   {f'at least {least:g}' if least else '':14}{'MISSED' * short}", flush=True)
    if arguments.names and set(arguments.names) <= set(STUDIES):
        return missed
    if not arguments.gprmax:
        print("gprMax is skipped: `pip install gprmax` in an environment of its own, and give its Python to --gprmax.")
    wanted = ("tiny", *(arguments.names or [""]))
    chosen = {name: run for name, run in runs(arguments.gprmax).items() if name.startswith(wanted)}

    ours(scenes.sphere(side=32))  # so that no compilation is timed
    ours(scenes.terahertz().replace(time={"steps": 1}, monitors=[]))
    rounds = [{name: run() for name, run in chosen.items()} for _ in range(arguments.repeat)]
    found = {name: Measurement(*map(median, zip(*(r[name] for r in rounds), strict=True))) for name in chosen}

    print(f"{'scene':34}{'Mcell/s':>10}{'whole run, s':>14}{'peak MB':>10}")
    for name, (rate, seconds, memory, _) in found.items():
        print(f"{name:34}{rate / 1e6:10.1f}{seconds:14.1f}{memory / 1e6:10.0f}")
    verdicts = [
        (what, ratio := found[one].rate / found[other].rate, f"at least {least:g}", ratio >= least)
        for what, one, other, least in RATIOS
        if one in found and other in found
    ]
    if "sphere" in found:
        size = (found["sphere"].memory - found["tiny"].memory) / found["sphere"].cells
        verdicts.append(("sphere, bytes per cell", size, f"at most {MOST_BYTES_PER_CELL}", size <= MOST_BYTES_PER_CELL))
    if "fem" in found:
        for what, value, most in (
            ("fem, seconds", found["fem"].seconds, MOST_FEM_SECONDS),
            ("fem, peak GB", found["fem"].memory / 1e9, MOST_FEM_GB),
        ):
            verdicts.append((what, value, f"under {most}", value < most))
    print()
    for what, value, target, met in verdicts:
        print(f"{what:44}{value:8.2f}   {target:14}{'' if met else 'MISSED'}")
    return missed or not all(met for *_, met in verdicts)


if __name__ == "__main__":
    sys.exit(main())
