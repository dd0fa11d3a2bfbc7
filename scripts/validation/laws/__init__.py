"""Laws that every model must obey, tried on scenes that combine features at random. See docs/contributing.md."""

from collections.abc import Iterator

from validation.harness import Check, case
from validation.laws.search import LAWS, tally

SEEDS = 200  # for each law


@case
def random_scenes() -> Iterator[Check]:
    for law in LAWS:
        counts = tally(law, range(SEEDS))
        tried = SEEDS - sum(count for (verdict, _), count in counts.items() if verdict == "inapplicable")
        yield Check(f"{law}: broken", counts["broken", None], 0, "scenes", f"of {tried} that it speaks of")
        for (verdict, excuse), count in sorted(counts.items(), key=str):
            if excuse:
                yield Check(f"{law}: {verdict}", count, None, "scenes", excuse)
