"""What orders 4 and 8 cost for each cell."""

from collections.abc import Iterator

import parfdtd
from benchmarking import scenes
from benchmarking.figures import Figure, Finding
from benchmarking.runners import ours
from benchmarking.settings import Settings

_STEPS = 96


def _at_order(model: parfdtd.Model, order: int) -> parfdtd.Model:
    return model.replace(grid=model.grid.replace(order=order))


def orders(settings: Settings) -> Iterator[Finding]:
    """Orders 4 and 8 against order 2, on the sphere"""
    for order in 4, 8:
        small = _at_order(scenes.sphere(32, 4), order)
        ours(small)  # compiling takes memory
        tiny = ours(small)
        base = ours(scenes.sphere(settings.side, _STEPS))
        run = ours(_at_order(scenes.sphere(settings.side, _STEPS // 2), order))
        yield Figure(f"Order {order}, Mcell/s", run.rate / 1e6)
        yield Figure(f"Order {order}, against order 2", run.rate / base.rate, 0.3 if order == 8 else None)
        yield Figure(f"Order {order}, bytes a cell", (run.memory - tiny.memory) / (run.cells - tiny.cells), most=34)
        yield Figure(f"Order {order}, seconds of set-up", run.set_up)
