"""Checks of a model whose results are scaled to the power that its ports accept."""

from collections.abc import Sequence

import numpy as np

from parfdtd.model.base import ModelBase
from parfdtd.model.sources import Port
from parfdtd.schema.base import refuse, within
from parfdtd.schema.units import pretty

_ROUNDING = 1e-9  # of a frequency in a range


def nearest_among(known: Sequence[float] | np.ndarray, wanted: Sequence[float] | np.ndarray) -> np.ndarray:
    """The place of each frequency among others."""
    order = np.argsort(known)
    rising = np.take(known, order)
    return np.asarray(order[np.searchsorted((rising[1:] + rising[:-1]) / 2, wanted)])


def check(model: ModelBase) -> None:
    ports = {n: own for n, own in enumerate(model.sources) if isinstance(own, Port) and own.accepted_power}
    if not ports:
        return
    number, first = next(iter(ports.items()))
    for own, port in ports.items():
        with within(f"sources[{own}]"):
            if not port.strength(3):
                refuse("accepted_power", port.accepted_power, "with an amplitude of 0 it is a load; remove one key")
            if port.frequencies != first.frequencies:
                refuse(
                    "frequencies",
                    port.frequencies,
                    f"its power is added to that of sources[{number}]; give both the same",
                )
    with within(f"sources[{number}]"):
        if not all(isinstance(own, Port) for own in model.sources):
            refuse("accepted_power", first.accepted_power, "it would scale the other sources too; keep only ports")
    for kind, parts in ("sources", model.sources), ("monitors", model.monitors):
        for own, part in enumerate(parts):
            asked = np.array(getattr(part, "frequencies", ()))
            nearest = np.take(first.frequencies, nearest_among(first.frequencies, asked))
            for missing in asked[abs(nearest - asked) > _ROUNDING * asked][:1]:
                with within(f"{kind}[{own}]"):
                    remedy = f"results are scaled to the power that sources[{number}] accepts; add"
                    refuse("frequencies", tuple(asked.tolist()), f"{remedy} {pretty(missing, 'Hz')} to its frequencies")
