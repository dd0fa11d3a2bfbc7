"""Calls of C functions, which the kernel makes between its passes. So ranks exchange halos without Python, and the
engine knows no MPI.

Each function is given seven whole numbers of 64 bits, of which it may ignore the last, and returns an int.
"""

import ctypes
import time
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from itertools import product
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing import Context
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from parfdtd.components import Half
from parfdtd.engine.emit import I32, I64, Intrinsic, Pointer, Value, lowering
from parfdtd.engine.jit import subroutine
from parfdtd.engine.tables import Calls, Job

_ARGUMENTS = 7
_FUNCTION, _IS_CHECKED, _FIRST_ARGUMENT = range(3)  # the columns of a call
_COLUMNS = _FIRST_ARGUMENT + _ARGUMENTS
NO_CALLS = -1  # in place of a `group_number`


class Log(IntEnum):
    SECONDS = 0  # this and the next are C's timespec
    NANOSECONDS = 1
    NANOSECONDS_SPENT = 2
    FAILURE = 3  # the last checked result that was not zero. No call is made after one


def address_of(function: object) -> int:
    """Of one from ctypes."""
    return int(ctypes.cast(function, ctypes.c_void_p).value or 0)  # type: ignore[arg-type]


def calls_of(function: int, *arguments: ArrayLike, checked: bool = True) -> np.ndarray:
    """As (call, column), one for each entry of the arguments, which broadcast. If `checked`, each must return 0."""
    calls = np.zeros((np.broadcast(*arguments).size, _COLUMNS), np.int64)
    for column, values in enumerate((function, checked, *arguments)):
        calls[:, column] = values
    return calls


def joined(parts: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros((0, _COLUMNS), np.int64), *parts])


class Exchange(NamedTuple):
    """The kernel makes the calls that `start` it once the block's faces are ready, and those that `finish` it before it
    needs the ghosts. The first must copy what they send, since other rows are updated in between.
    """

    start: np.ndarray
    finish: np.ndarray
    buffers: tuple[object, ...] = ()  # which the calls know only by their addresses

    @classmethod
    def together(cls, parts: Sequence["Exchange"]) -> "Exchange":
        return cls(joined(part.start for part in parts), joined(part.finish for part in parts), tuple(parts))

    @classmethod
    def in_turn(cls, parts: Sequence["Exchange"]) -> "Exchange":
        calls = [own for part in parts for own in (part.start, part.finish)]
        return cls(joined(calls[:1]), joined(calls[1:]), tuple(parts))


def group_number(half: int, job: Job, finishes: bool) -> int:
    """Of the calls that start or finish the exchange after a job. `Job.TAP` stands for a whole half-step."""
    return (half * len(Job) + job) * 2 + finishes


class CallList:
    """All of a block's exchanges, as the kernel reads them."""

    def __init__(self, exchange_after: Callable[[Half, Job], Exchange], logged_with: "CallList | None" = None) -> None:
        self._exchanges = [exchange_after(half, job) for half, job in product(Half, Job)]
        groups = [calls for exchange in self._exchanges for calls in (exchange.start, exchange.finish)]
        log = logged_with.tables.log if logged_with else np.zeros(len(Log), np.int64)
        clock = calls_of(address_of(ctypes.CDLL(None).clock_gettime), time.CLOCK_MONOTONIC, log.ctypes.data)
        self.tables: Calls[np.ndarray] = Calls(
            joined(groups).ravel(), np.cumsum([0, *map(len, groups)]), clock.ravel(), log
        )

    @property
    def seconds(self) -> float:
        return 1e-9 * float(self.tables.log[Log.NANOSECONDS_SPENT])

    def check(self) -> None:
        if failure := self.tables.log[Log.FAILURE]:
            raise ConnectionError(f"an exchange between ranks failed, with error code {failure}")


def _call(calls: Pointer, number: Value, log: Pointer) -> None:
    builder = calls.builder
    own = calls + number * _COLUMNS
    function = builder.inttoptr(own.peek(_FUNCTION).raw, ir.FunctionType(I32, [I64] * _ARGUMENTS).as_pointer())
    result = builder.call(function, [own.peek(_FIRST_ARGUMENT + n).raw for n in range(_ARGUMENTS)])
    failure = Value(builder, builder.sext(result, I64)) * own.peek(_IS_CHECKED)
    with failure.when("!=", 0):
        builder.store(failure.raw, (log + Log.FAILURE).raw)


@intrinsic
def _make_call(_: Context, calls: types.Type, number: types.Type, log: types.Type) -> Intrinsic:
    return types.void(calls, types.int64, log), lowering(_call)


@subroutine
def _nanoseconds(calls: Calls[np.ndarray]) -> int:
    _make_call(calls.clock, 0, calls.log)
    return int(calls.log[Log.SECONDS.value] * 10**9 + calls.log[Log.NANOSECONDS.value])


@subroutine
def make_calls(calls: Calls[np.ndarray], group: int) -> None:
    if calls.groups[group] == calls.groups[group + 1]:
        return
    began = _nanoseconds(calls)
    for number in range(calls.groups[group], calls.groups[group + 1]):
        if not calls.log[Log.FAILURE.value]:
            _make_call(calls.listed, number, calls.log)
    calls.log[Log.NANOSECONDS_SPENT.value] += _nanoseconds(calls) - began
