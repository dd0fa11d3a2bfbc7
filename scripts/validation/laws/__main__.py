"""Tries laws on any range of seeds. It prints each failure as a small model, and then the counts."""

import argparse
import sys

from validation.laws import SEEDS
from validation.laws.search import LAWS, tally


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.laws", description=__doc__)
    parser.add_argument("laws", nargs="*", help=f"any of {', '.join(LAWS)}; by default, all")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=SEEDS, help="how many seeds")
    options = parser.parse_args()
    for law in set(options.laws) - set(LAWS):
        parser.error(f"there is no law {law!r}; --help lists them")
    broken = 0
    for law in options.laws or LAWS:
        counts = tally(law, range(options.first, options.first + options.count))
        for (verdict, excuse), count in counts.most_common():
            print(f"{law:16}{count:5} {verdict}{f': {excuse}' if excuse else ''}", flush=True)
        broken += counts["broken", None]
    return bool(broken)


if __name__ == "__main__":
    sys.exit(main())
