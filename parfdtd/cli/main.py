"""Arguments in, an exit code out. Nothing heavy is imported until a command needs it."""

import argparse
import io
import os
import re
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal

from parfdtd.cli import collector, commands, converge, fitting, inspection, scaling, streams
from parfdtd.cli.messages import show_messages
from parfdtd.errors import Paused, naming_flags
from parfdtd.parallel.cores import use_one_blas_thread
from parfdtd.parallel.failure import describe, exit_code, together
from parfdtd.parallel.launcher import launch_of_this_process
from parfdtd.parallel.signals import listen_early
from parfdtd.parallel.slurm import ending_step_if_killed, keep_exit_code, mark_pause
from parfdtd.parallel.world import World, join
from parfdtd.version import __version__


def main(argv: list[str] | None = None) -> int:
    """Run one command. Under a launcher every rank calls, and rank 0 speaks."""
    with naming_flags():
        return _main(argv)


def _main(argv: list[str] | None) -> int:
    parser = make_parser()
    given = sys.argv[1:] if argv is None else argv
    if not given:
        parser.exit(2, parser.format_help())
    arguments = parser.parse_args(given)
    arguments.given = given
    arguments.own_process = argv is None
    solves = arguments.command in (commands.run, commands.converge)
    if arguments.own_process:
        collector.skip_at_exit()
        _prepare_streams(solves)
    use_one_blas_thread()
    if solves:
        with ending_step_if_killed():
            return _run(arguments)
    if (launch := launch_of_this_process()) and launch.rank > 0:
        return 0  # the other commands need one process, and no MPI
    try:
        with show_messages(speaking=True):
            arguments.command(arguments)
            sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Exception, KeyboardInterrupt) as error:
        _report(error)
        return exit_code(error)
    return 0


def _prepare_streams(output_is_a_log: bool) -> None:
    streams.fill_closed_streams()
    streams.make_lossy("stderr")
    if output_is_a_log or sys.stdout is None:
        streams.make_lossy("stdout")
    elif isinstance(sys.stdout, io.TextIOWrapper):  # a title may hold letters that the locale lacks
        sys.stdout.reconfigure(errors="backslashreplace")


def _report(error: BaseException) -> None:
    prefix = "" if isinstance(error, Paused) else "error: "
    print(f"{prefix}{describe(error)}", file=sys.stderr, flush=True)


def _run(arguments: argparse.Namespace) -> int:
    if threading.current_thread() is threading.main_thread():
        listen_early()
    world = World()
    try:
        world = join()
        with together(world), show_messages(world.rank == 0):
            arguments.command(arguments, world)
            sys.stdout.flush()
    except (Exception, KeyboardInterrupt) as error:
        if arguments.own_process:
            keep_exit_code()
        if world.rank == 0:
            _report(error)
            if isinstance(error, Paused):
                mark_pause()
        # All wait for the message, as a launcher may end the job at the first exit, and would mix unequal codes.
        return world.allgather(exit_code(error))[0]
    return 0


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="parfdtd",
        description="An MPI-parallel FDTD solver for Maxwell's equations.",
        epilog="Exit codes: 0 done, 1 failed while running, 2 bad input, 75 paused with a checkpoint, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"parfdtd {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(
        name: str, summary: str, command: Callable[[argparse.Namespace], None] | None = None
    ) -> argparse.ArgumentParser:
        subparser = subparsers.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        subparser.set_defaults(command=command or getattr(commands, name))
        return subparser

    run = add("run", "run a model into one HDF5 file")
    run.add_argument("model", type=Path, metavar="MODEL.toml", help="the model file")
    run.add_argument("-o", "--output", metavar="RESULT.h5", help="default: MODEL.h5 in the current folder")
    run.add_argument(
        "-n",
        "--ranks",
        type=_ranks,
        metavar="N|auto",
        help="ranks to start; auto is one per core (default: 1, or those that mpiexec or srun started)",
    )
    run.add_argument("--overwrite", action="store_true", help="replace an existing result, once the new one is whole")
    run.add_argument("--resume", action="store_true", help="go on from where an earlier run stopped, if one did")
    run.add_argument("--max-wall-time", type=_seconds, metavar="30min", help="pause with a checkpoint before this")
    run.add_argument("--checkpoint-every", type=_seconds, default=3600, metavar="1h", help="default: 1h; inf for never")
    run.add_argument("--keep-checkpoint", action="store_true", help="leave one, so as to resume to a later stop")
    run.add_argument("--split", type=_split, metavar="AxB", help="blocks along two axes of a 3D grid, the longer first")
    run.add_argument("--share", type=_share, metavar="K/N", help="run the Kth of N shares of a sweep, counted from 0")
    run.add_argument("--ranks-per-case", type=_count, metavar="N", help="for a sweep; default: as few as memory allows")

    check = add("check", "show a model's cells, steps, memory and warnings, without running it")
    check.add_argument("model", type=Path, metavar="MODEL.toml", help="the model file")
    check.add_argument("-n", "--ranks", type=_ranks, metavar="N|auto", help="ranks to estimate for; none are started")
    check.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the scene")
    check.add_argument("--cells", nargs="?", const="", metavar="X,Y,Z", help="draw what the grid holds; near a point")
    check.add_argument("--all-warnings", action="store_true", help="list each; default: the first few of each kind")

    study = add("converge", "repeat a model on two other cell sizes, and estimate each monitor's error")
    study.add_argument("model", type=Path, metavar="MODEL.toml", help="the model file")
    study.add_argument("-n", "--ranks", type=_ranks, metavar="N|auto", help="ranks to start, as for run")
    converge.add_arguments(study)
    for command in run, check, study:
        command.add_argument("--solver", choices=("fdtd", "fem"), help="in place of the model's own")

    report = add("report", "make an HTML page of a result")
    report.add_argument("-o", "--output", type=Path, metavar="FILE.html", help="default: RESULT.html in this folder")
    report.add_argument(
        "--measured",
        action="append",
        default=[],
        metavar="vv=FILE",
        help="a radar cut to compare with; may be repeated",
    )
    report.add_argument("--gate", nargs=2, metavar=("START", "STOP"), help="the times that scans show, like 20ps 60ps")
    report.add_argument("--sound", metavar="AXIS=VALUE|RESULT.h5", help="a case without the flaw, to take from scans")
    export = add("export", "write a result's monitors as CSV, as dotTHz, or for ParaView")
    export.add_argument("--to", choices=("csv", "thz", "xdmf"), default="csv", type=str.lower, help="default: csv")
    export.add_argument("-o", "--output", metavar="PATH", help="a folder, or for thz a file; default: after the result")
    export.add_argument("--monitor", action="append", default=[], metavar="NAME", help="only this one; may be repeated")
    export.add_argument("--overwrite", action="store_true", help="replace files that exist")
    for command in report, export:
        command.add_argument("result", type=Path, metavar="RESULT.h5", help="what `parfdtd run` wrote")

    fitting.add_arguments(add("fit", "turn a material's data into poles, or list the built-in materials"))

    inspection.add_commands(add)

    scaling.add_arguments(add("scaling", "run or collect a scaling study, into a table and a plot"))

    example = add("example", "list the bundled models, or copy one here")
    example.add_argument("name", nargs="?", metavar="NAME", help="the model to copy")
    return parser


def _ranks(text: str) -> int | Literal["auto"]:
    return "auto" if text == "auto" else _count(text, ", or auto")


def _count(text: str, other: str = "") -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of ranks: give a whole number from 1 up{other}")
    return int(text)


def _seconds(text: str) -> float:
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        return sum(int(n or 0) * unit for n, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))

    from parfdtd.schema.units import quantity

    with suppress(ValueError):
        if (seconds := quantity(text, "s", infinite=True)) >= 0:
            return seconds
    raise argparse.ArgumentTypeError(f"{text!r} is not a duration: write it like 90s, 30min, 12h or 1-12:00:00")


def _split(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"([1-9]\d*) ?[x×] ?([1-9]\d*)", text.lower())):
        raise argparse.ArgumentTypeError(f"{text!r} is no split: write it like 4x4, or 16x1 for slabs")
    return int(found[1]), int(found[2])


def _share(text: str) -> tuple[int, int]:
    part, _, whole = text.partition("/")
    if not (part.isdecimal() and whole.isdecimal() and int(part) < int(whole)):
        raise argparse.ArgumentTypeError(f"{text!r} is no share: of 4 shares, write the first 0/4 and the last 3/4")
    return int(part), int(whole)
