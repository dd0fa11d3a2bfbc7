"""The `converge` command: repeats a model on two other cell sizes, and gives each monitor's order and error."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from parfdtd.cli.progress import show_progress
from parfdtd.errors import InputError
from parfdtd.parallel.world import World
from parfdtd.storage.target import refuse_to_replace

if TYPE_CHECKING:
    from parfdtd.model import Model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scales",
        nargs=2,
        type=_scale,
        metavar="SCALE",
        help="two cell sizes, as multiples of the model's own; default: one coarser and one finer, or two finer",
    )
    parser.add_argument("--case", nargs="+", type=int, metavar="INDEX", help="of a sweep, along each axis, from 0")
    parser.add_argument("--folder", type=Path, metavar="DIR", help="for the results; default: MODEL_convergence")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="default: convergence.png, beside the results")


def _scale(text: str) -> float:
    numerator, _, denominator = text.partition("/")
    try:
        return float(numerator) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is no scale: write it like 2, 0.5 or 2/3") from None


def study(model: "Model", arguments: argparse.Namespace, world: World) -> None:
    """Every rank must call."""
    from parfdtd.convergence.study import converge
    from parfdtd.model.inputs import files_read

    folder = arguments.folder or Path(f"{arguments.model.stem}_convergence")
    picture = arguments.plot or folder / "convergence.png"
    world.on_root(lambda: refuse_to_replace([picture], files_read(model)))
    case = model if arguments.case is None else _case(model, arguments.case)
    with ExitStack() as stack:
        found = converge(case, folder, scales=arguments.scales, comm=world.comm, progress=_EachRun(stack))
    if world.rank == 0:
        print(found, flush=True)

    def plot() -> None:
        from parfdtd.report.drawing import save

        save(found.plot(), picture)
        print(f"Wrote {picture}")

    world.on_root(plot)


def _case(model: "Model", indices: list[int]) -> "Model":
    from parfdtd.model.cases import Cases

    shape = Cases(model).shape
    if len(indices) != len(shape) or not all(0 <= index < size for index, size in zip(indices, shape, strict=True)):
        ranges = ", ".join(f"0 to {size - 1}" for size in shape)
        remedy = f"give an index along each axis of the sweep: {ranges}" if shape else "it has no sweep; leave it out"
        raise InputError(f"{model.place('--case')} {' '.join(map(str, indices))}: {remedy}")
    return model.case(*indices)


class _EachRun:
    """Shows progress afresh for each run, which it knows by its size."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._size: tuple[int, int] | None = None

    def __call__(self, step: int, steps: int, cells: int) -> None:
        if self._size != (steps, cells):
            self._size = steps, cells
            self._stack.close()
            self._show = self._stack.enter_context(show_progress())
        self._show(step, steps, cells)
