"""Runs each validation case, prints its errors beside their limits, and fails on a miss."""

import argparse
import sys
from importlib import import_module

from validation.harness import CASES

GROUPS = (
    "core",
    "scattering",
    "dispersive",
    "dosimetry",
    "averaging",
    "thin",
    "films",
    "oblique",
    "periodic",
    "ground",
    "impedance",
    "off_grid",
    "turning",
    "anisotropy",
    "wires",
    "edges",
    "austin",
    "radar",
    "austin_cuts",
    "metal_bodies",
    "beside_metal",
    "terahertz",
    "scans",
    "inversion",
    "high_order",
    "advice",
    "measured",
    "fem",
    "laws",
    "stability",
    "cluster",
    "storage",
    "slurm",
    "memory",
)


def main() -> int:
    for group in GROUPS:
        import_module(f"validation.{group}")
    parser = argparse.ArgumentParser(prog="scripts/validate", description=__doc__, epilog=f"Cases: {', '.join(CASES)}")
    parser.add_argument("names", nargs="*", help="run only the cases whose names contain one of these")
    names = parser.parse_args().names or [""]
    chosen = [name for name in CASES if any(part in name for part in names)]
    if not chosen:
        parser.error("no case has such a name; --help lists them")
    misses = 0
    for name in chosen:
        print(name, flush=True)
        for what, error, limit, unit, reference in CASES[name]():
            missed = limit is not None and not error <= limit
            bound = "" if limit is None else f"limit {limit:g}"
            print(f"  {what:58}{error:9.3g} {unit:7}{bound:14}{reference}{'   MISSED' * missed}", flush=True)
            misses += missed
    print(f"{misses} missed" if misses else "All within their limits.")
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())
