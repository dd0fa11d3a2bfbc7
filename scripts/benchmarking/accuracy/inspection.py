"""The terahertz job: the echoes in the A-scan of `inspection_2d`, at the antenna that sent the pulse."""

import math
from functools import cache

import xarray as xr
from validation.terahertz import a_scan_error, refined

import parfdtd
from benchmarking import scenes
from benchmarking.accuracy.ladder import Cost, Rung
from benchmarking.peers import Peer
from benchmarking.runners import core_seconds, solved

_OWN_CELL = 88.2e-6
LIMIT = 1  # percent, in the L2 norm
CELLS = [_OWN_CELL * 2 ** (rung / 6) for rung in (2, 1, 0, -1, -2)]  # for order 8
PEERS_CELLS = [_OWN_CELL, _OWN_CELL / 2]
YEE_CELLS = [_OWN_CELL / factor for factor in (1, 2, 3, 4)]  # only on the last two is the lag well under a period
_CONVERGED_CELL = _OWN_CELL / 2


def _upper_half(cell: float, order: int) -> parfdtd.Model:
    return refined(parfdtd.load(scenes.INPUTS / "thz/inspection_2d.toml"), _OWN_CELL / cell, order)


@cache
def _converged() -> xr.DataArray:
    return solved(_upper_half(_CONVERGED_CELL, 8), "ascan")[0].Ez


def by_parfdtd(cell: float, order: int = 8) -> Rung:
    found, seconds = solved(_upper_half(cell, order), "ascan")
    return Rung(cell, a_scan_error(found.Ez, _converged()), seconds)


def by_peer(peer: Peer, cell: float) -> Rung:
    """On a grid that has a node at the antenna, with the longest time step, and with a mirror if the peer has one."""
    half = _upper_half(cell, 2)
    antenna, length = half.sources[0].position[0], half.grid.x[1]
    before, beside = (cell * math.ceil(distance / cell - 1e-6) for distance in (antenna, half.grid.y[1]))
    whole = half.replace(grid=half.grid.replace(x=(antenna - before, length), y=(-beside, beside)), boundary={})
    began = core_seconds()
    run = peer.run(whole, mirrored=True)
    seconds = core_seconds() - began
    return Rung(cell, a_scan_error(xr.DataArray(list(run.signal), {"time": list(run.time)}), _converged()), seconds)


def peers_cost(own: list[Rung], yee: list[Rung]) -> Cost:
    """A peer is taken to have the errors of parfdtd at order 2, the same scheme, which can afford finer cells.

    From the finest of those the error falls as the square of the cell at best, and the work grows as the cube.
    """
    cell = yee[-1].cell * math.sqrt(LIMIT / yee[-1].error)
    return Cost(own[-1].seconds * (own[-1].cell / cell) ** 3, cell, "**extrapolated** at order 2")
