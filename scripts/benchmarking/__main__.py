"""Measures speed and memory, beside other solvers, and prints Markdown. Fails if a target is missed."""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from benchmarking import agreement, comparison, machine, orders, ranks, stepping, waiting
from benchmarking.accuracy.groups import accuracy_radar, accuracy_terahertz, accuracy_tissue
from benchmarking.cluster import STUDIES
from benchmarking.figures import Finding, summarize
from benchmarking.peers import peers
from benchmarking.projection.groups import projection, projection_check
from benchmarking.runners import Failed, allowed_cores
from benchmarking.settings import FULL_SIDE, LONGEST_RUNG, Settings

Group = Callable[[Settings], Iterator[Finding]]  # its docstring is its heading

ACCURACY: list[Group] = [accuracy_radar, accuracy_tissue, accuracy_terahertz]
SPEED: list[Group] = [
    machine.machine,
    agreement.agreement,
    comparison.sphere,
    comparison.debye,
    comparison.terahertz,
    stepping.scattering,
    stepping.head,
    stepping.shapes,
    stepping.precision,
    ranks.ranks,
    ranks.thin,
    stepping.decay,
    orders.orders,
    waiting.setup,
    waiting.commands,
    waiting.startup,
]
GROUPS = {group.__name__: group for group in (*ACCURACY, *SPEED, waiting.fem, projection, projection_check)}
ALIASES = {"speed": [group.__name__ for group in SPEED], "tiny": ["startup"]}
NAMES = [*GROUPS, *STUDIES]
ONCE = {"agreement", *(group.__name__ for group in (*ACCURACY, projection, projection_check)), *STUDIES}


def choose(words: Sequence[str]) -> list[str]:
    """The groups that the words name or begin, in the order in which they run. No words mean all."""
    chosen: set[str] = set()
    for word in (word.partition(",")[0] for word in words):
        found = ALIASES.get(word) or [name for name in NAMES if name.startswith(word)]
        if not found:
            raise ValueError(f"there is no group {word!r}; choose from speed, {', '.join(NAMES)}")
        chosen.update(found)
    return [name for name in NAMES if name in chosen or not words]


def measure(name: str, settings: Settings, repeat: int) -> list[str]:
    """Prints a group's tables, and returns what it missed. What was found before a failure is kept."""
    findings: list[Finding] = []
    failures, began = [], time.perf_counter()
    print(f"\n### {GROUPS[name].__doc__ if name in GROUPS else name.capitalize()}\n", flush=True)
    try:
        for _ in range(1 if name in ONCE else repeat):
            for found in GROUPS[name](settings) if name in GROUPS else STUDIES[name]():
                findings.append(found)
    except Failed as failure:
        findings.append(f"**FAILED**: {failure}")
        failures.append("it failed")
    text, missed = summarize(findings)
    print(text, flush=True)
    print(f"({name} took {time.perf_counter() - began:.0f} s)", file=sys.stderr)
    return [f"{name}: {what}" for what in missed + failures]


def main() -> int:
    parser, variable = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__), os.environ.get
    option, (first, *_, last) = parser.add_argument, ALIASES["speed"]
    option("names", nargs="*", help=f"the groups that start so, of: {', '.join(NAMES)}. `speed` is {first} to {last}")
    option("--repeat", type=int, default=3, help="rounds of each timed group (default 3)")
    option("--side", type=int, default=FULL_SIDE, help="shrink the 3D scenes to this even side, for a quick trial")
    option("--rung", type=float, default=LONGEST_RUNG, help="a peer's ladder ends before a run of so many seconds")
    option("--ladders", type=Path, help="a file that keeps the peers' ladders. Of those in it, only one rung is rerun")
    for flag, name, default, what in (
        ("--gprmax", "GPRMAX_PYTHON", "/usr/bin/python3", "a Python that has gprMax"),
        ("--meep", "MEEP_PYTHON", "/usr/bin/python3", "a Python that has Meep"),
        ("--openems", "OPENEMS", "openEMS", "the openEMS program"),
    ):
        option(flag, default=variable(name, default), help=f"{what}, or '' to skip it (default ${name}, or {default})")
    arguments = parser.parse_args()
    if arguments.repeat < 1 or arguments.side < 48 or arguments.side % 2:
        parser.error("--repeat must be at least 1, and --side even and at least 48")
    try:
        names = choose(arguments.names)
    except ValueError as error:
        parser.error(str(error))

    others = peers(arguments.gprmax, arguments.meep, arguments.openems)
    settings = Settings(others, min(2, len(allowed_cores())), arguments.side, arguments.rung, arguments.ladders)
    print(machine.hardware(), f"Rounds: {arguments.repeat}. A figure is their median, with their range.")
    if settings.side != FULL_SIDE:
        print(f"The 3D scenes are scaled to a side of {settings.side}. Headings and targets are for {FULL_SIDE}.")
    missed = [what for name in names for what in measure(name, settings, arguments.repeat)]
    print("\nMissed:\n" if missed else "\nNo target that was measured is missed.", *missed, sep="\n- ")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
