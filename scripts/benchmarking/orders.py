"""What orders 4 and 8 cost for each cell, and what they save on a long path."""

import math
from collections.abc import Iterator

import xarray as xr
from validation.terahertz import a_scan_error, refined

import parfdtd
from benchmarking import scenes
from benchmarking.figures import Figure, Finding
from benchmarking.runners import Measurement, ours
from benchmarking.settings import Settings

_STEPS = 96
_FINEST_AT_ORDER_2 = 4  # times finer than the scene's own cells. Its error is still large, but falls as their square
_PEER_STEPS = 300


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


def _a_scan(run: Measurement) -> xr.DataArray:
    return xr.DataArray(list(run.signal), {"time": list(run.time)})


def accuracy(settings: Settings) -> Iterator[Finding]:
    """The time to an A-scan of inspection_2d within 1%"""
    model = parfdtd.load(scenes.INPUTS / "thz/inspection_2d.toml")
    converged = _a_scan(ours(refined(model, 2)))
    yield Figure("The whole model at order 8, seconds", ours(model).seconds, most=15)
    wide = ours(refined(model, 1))
    yield Figure("Its upper half at order 8, seconds", wide.seconds)
    yield Figure("That one's error, %", a_scan_error(_a_scan(wide), converged), most=1)

    yee = ours(refined(model, _FINEST_AT_ORDER_2, order=2))
    error = a_scan_error(_a_scan(yee), converged)
    updates = yee.cells * yee.steps * math.sqrt(error) ** 3
    yield Figure(f"Order 2 on cells {_FINEST_AT_ORDER_2} times finer: error, %", error)
    yield Figure("Order 2 at 1%, extrapolated: times as long", updates / yee.rate / wide.seconds, 100)
    brief = scenes.terahertz()
    brief = brief.replace(time=brief.time.replace(steps=_PEER_STEPS), monitors=brief.monitors[:1])
    if rates := [peer.run(brief, 1).rate for peer in settings.peers if not peer.lacks(2, 1)]:
        yield Figure("The fastest peer at 1%, extrapolated: times as long", updates / max(rates) / wide.seconds, 1000)
    yield (
        "Order 2's error is taken to fall as the square of the spacing, and its work to grow as the cube. The peers"
        " have the same scheme, so they are taken to need as many updates, at their measured rate."
    )
