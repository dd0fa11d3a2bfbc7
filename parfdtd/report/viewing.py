"""The time gate and the sound reference that the user gives for a result's scans."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from parfdtd.analysis.traces import Amount, amount, selected
from parfdtd.errors import InputError
from parfdtd.report.results import ResultOrPath, opened
from parfdtd.report.scans import Viewing
from parfdtd.schema.base import show
from parfdtd.schema.units import listed
from parfdtd.storage.reader import Result

Gate = Sequence[Amount] | None
Sound = ResultOrPath | Mapping[str, Any] | None
_TRACES = ("probe", "receiver", "reciprocal")


def gate_of(gate: Gate) -> tuple[float, float] | None:
    if gate is None:
        return None
    times = [amount("gate", time, "s", -float("inf")) for time in listed(gate)]
    if len(times) != 2 or times[0] >= times[1]:
        raise InputError(f'gate = {show(gate)}: give its start and then its stop, like ("20 ps", "60 ps")')
    return times[0], times[1]


@contextmanager
def viewings(result: Result, gate: Gate, sound: Sound) -> Iterator[dict[str, Viewing]]:
    """For each monitor. `sound` is another result, or a case of this one by some of its axes' values."""
    times = gate_of(gate)
    sweep = result.attrs.get("sweep", [])
    if (gate is not None or sound is not None) and not sweep:
        raise InputError(
            f"{result.path} is no sweep, so it has no scan for a gate or a sound reference; leave them out"
        )
    found = dict.fromkeys(result, Viewing(times))
    names = [name for name in result if sound is not None and result[name].attrs.get("type") in _TRACES]
    with ExitStack() as stack:
        if isinstance(sound, Mapping) and not isinstance(sound, Result):
            found |= {name: Viewing(times, selected(result[name], sound, "sound"), tuple(sound)) for name in names}
        elif sound is not None:
            other = stack.enter_context(opened(sound))
            found |= {name: Viewing(times, _matching(result, other, name)) for name in names}
        yield found


def _matching(result: Result, sound: Result, name: str) -> Any:
    data = result[name]
    if name not in sound or not set(data.data_vars) <= set(sound[name].data_vars):
        raise InputError(
            f"sound = {os.fspath(sound.path)!r}: it lacks the traces of {name!r}; give it the same monitors"
        )
    own = sound[name]
    for dim in sound.attrs.get("sweep", []):
        if dim not in data.dims or not data[dim].equals(own[dim]):
            raise InputError(
                f"sound = {os.fspath(sound.path)!r}: its sweep over {dim!r} is not the scan's; run one case"
            )
    return own
