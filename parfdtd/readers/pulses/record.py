"""A pulse as it was recorded, and the choice of one among those that a file holds."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parfdtd.errors import InputError
from parfdtd.schema.base import refuse, show
from parfdtd.schema.units import LARGEST

FEWEST_SAMPLES = 4
MOST_SAMPLES = 2_500_000
_MOST_LISTED = 20
_REFERENCE = re.compile(r"(?<![a-z])ref(?:erence|erenz)?(?![a-z])", re.IGNORECASE)


class Record(NamedTuple):
    time: np.ndarray  # rising, in seconds
    values: np.ndarray
    name: str = ""
    notes: tuple[str, ...] = ()


class TimeKeys(NamedTuple):
    """What the user says of a file's time, in seconds."""

    unit: float | None = None
    is_scaled: bool = False  # whether the unit was given as what 1 stands for, and not by its name
    step: float | None = None  # between samples that have no times


def ordered(time: np.ndarray, values: np.ndarray, where: str, lines: Sequence[int] = ()) -> Record:
    """Checked, with time rising. Messages name a sample by its entry in `lines`, or else by its count."""

    def refuse_any(bad: np.ndarray, remedy: str) -> None:
        if bad.any():
            n = int(np.argmax(bad))
            place = f"line {lines[n]}" if lines else f"sample {n + 1}"
            raise InputError(f"{where}, {place}: {values[n]:g} at {time[n]:.9g} s: {remedy}")

    if not FEWEST_SAMPLES <= len(time) <= MOST_SAMPLES:
        raise InputError(f"{where}: it has {len(time):,} samples; give from {FEWEST_SAMPLES} to {MOST_SAMPLES:,}")
    refuse_any(~((abs(time) < LARGEST) & (abs(values) < LARGEST)), "both must be finite; mend or remove it")
    way = 1 if np.median(np.diff(time)) >= 0 else -1
    gaps = way * np.diff(time, prepend=-way * np.inf)
    refuse_any(gaps < 0, "time turns back here; keep one scan, in order of time")
    refuse_any((gaps == 0) & (values != np.roll(values, 1)), "that time is repeated; save time with more digits")
    if np.count_nonzero(gaps) < FEWEST_SAMPLES or not np.ptp(values):
        raise InputError(f"{where}: it holds no pulse, since it hardly changes; check that it is the right data")
    return Record(time[gaps > 0][::way], values[gaps > 0][::way])


def typed_record(time: Sequence[float] | None, values: Sequence[float], step: float | None) -> Record:
    """From samples that the model itself lists, with their times or the step between them, in seconds."""
    times = step * np.arange(len(values)) if step else np.array(time or ())
    if len(times) != len(values):
        refuse("time", time, f"give one for each of the {len(values)} values, or a time_step")
    return ordered(times, np.array(values), "time and values")


def choose(where: str, key: str, wanted: str | int | None, names: dict[int, str], reference: bool = False) -> int:
    """The number of the entry that is wanted, by name or number. With `reference`, a lone reference is the default."""

    def plain(name: str) -> str:
        return _REFERENCE.sub("ref", " ".join(name.casefold().split()))

    if isinstance(wanted, bool) or not isinstance(wanted, str | int | np.integer | None):
        raise InputError(f"{where}: {key} = {show(wanted)}: give a name in quotes, or a whole number counted from 1")
    if wanted is None:
        found = [n for n, name in names.items() if len(names) == 1 or (reference and _REFERENCE.search(name))]
    elif isinstance(wanted, str):
        found = [n for n, name in names.items() if wanted == name]
        found = found or [n for n, name in names.items() if plain(wanted) == plain(name)]
        # A column's title may be given without its unit.
        found = found or [n for n, name in names.items() if plain(wanted) == plain(re.split(r"[/(\[]", name)[0])]
    else:
        found = [n for n in names if n == wanted]
    if len(found) == 1:
        return found[0]
    listed = [f"{show(name)} ({n})" if name else str(n) for n, name in names.items()]
    listing = ", ".join(listed[:_MOST_LISTED])
    if len(listed) > _MOST_LISTED:
        listing += f" and {len(listed) - _MOST_LISTED} more"
    problem = (
        f"{len(names)} {key}s could be meant" if wanted is None else f"{key} = {show(wanted)} does not name exactly one"
    )
    raise InputError(f"{where}: {problem}; set {key} to a name or number among {listing}")
