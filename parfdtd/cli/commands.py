"""The commands. Each imports only what it uses."""

import logging
import os
import shlex
import sys
import time
from argparse import Namespace
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from parfdtd.cli import examples, fitting, traces
from parfdtd.cli import scaling as studies
from parfdtd.cli.collector import lasting
from parfdtd.cli.converge import study
from parfdtd.cli.progress import duration, show_progress
from parfdtd.diagnostics import counted, holding_messages
from parfdtd.errors import InputError
from parfdtd.parallel.cores import usable_cores
from parfdtd.parallel.launch import choose_ranks, launch, started
from parfdtd.parallel.launcher import launch_of_this_process
from parfdtd.parallel.world import World
from parfdtd.storage.target import check_target, names_written, refuse_to_replace

if TYPE_CHECKING:
    from parfdtd.model import Model
    from parfdtd.run.outcome import Outcome

log = logging.getLogger("parfdtd")

_SKIMMED_BYTES = 2**20


def run(arguments: Namespace, world: World) -> None:
    """Every rank must call."""
    output = arguments.output or f"{arguments.model.stem}.h5"
    if (ranks_to_start := _ranks_to_start(arguments, world)) > 1:
        pauses = _can_pause(arguments)
        _check_output(output, arguments, None)
        sys.exit(launch(ranks_to_start, [*examples.this_program(), *arguments.given], pauses))

    if world.rank > 0:  # while rank 0 reads the model
        with lasting(arguments.own_process):
            import_module("parfdtd.solving")
    model = world.on_root(lambda: _load(arguments))
    world.on_root(lambda: _check_output(output, arguments, model))
    with lasting(arguments.own_process):
        from parfdtd.solving import simulate

    names = "overwrite", "resume", "checkpoint_every", "keep_checkpoint", "split", "share", "ranks_per_case"
    options = {key: getattr(arguments, key) for key in names}
    if arguments.max_wall_time is not None:
        options["max_wall_time"] = max(0, arguments.max_wall_time - (time.time() - started()))
    with show_progress() as progress:
        outcome = simulate(model, Path(output), comm=world.comm, progress=progress, **options)
    if world.rank == 0:
        print(_summary(model, outcome))


def _summary(model: "Model", outcome: "Outcome") -> str:
    took = duration(outcome.solve_seconds)
    if not outcome.cases:
        return f"Nothing was left to run: see {outcome.path}"
    if model.solver == "fem":
        return f"Wrote {outcome.path}: {outcome.cells:,} triangles, in {took}"
    work = f"{outcome.cells:,} cells, {outcome.steps:,} steps"
    if model.has_cases:
        work = f"{outcome.cases:,} cases of {work} in all"
    if outcome.decayed:
        work += " (until the fields had decayed)"
    rate = outcome.cells * outcome.steps / max(outcome.solve_seconds, 1e-9)
    return f"Wrote {outcome.path}: {work} in {took} on {counted(outcome.ranks, 'rank')}, {rate / 1e6:,.1f} Mcell/s"


def converge(arguments: Namespace, world: World) -> None:
    """Every rank must call."""
    if (ranks_to_start := _ranks_to_start(arguments, world)) > 1:
        sys.exit(launch(ranks_to_start, [*examples.this_program(), *arguments.given], _can_pause(arguments)))
    study(world.on_root(lambda: _load(arguments)), arguments, world)


def check(arguments: Namespace) -> None:
    if arguments.cells is not None and arguments.plot is None:
        raise InputError("--cells changes what is drawn; add --plot FILE.png")
    model = _load(arguments)
    launch = launch_of_this_process()
    ranks = usable_cores() if arguments.ranks == "auto" else arguments.ranks or (launch.size if launch else 1)

    from parfdtd.solving import survey

    print(survey(model, ranks).text(arguments.all_warnings), flush=True)
    if arguments.plot is not None:
        from parfdtd.report.scene import plot_scene

        cells = arguments.cells and arguments.cells.split(",")
        plot_scene(model, arguments.plot, cells)
        print(f"Wrote {arguments.plot}")


def report(arguments: Namespace) -> None:
    from parfdtd.report.page import write_report

    page = arguments.output or Path(f"{arguments.result.stem}.html")
    measured = dict(given.partition("=")[::2] for given in arguments.measured)
    sound = arguments.sound
    if sound and "=" in sound and not os.path.exists(sound):
        sound = traces.settings_in(sound.split(":"))
    write_report(arguments.result, page, measured, gate=arguments.gate, sound=sound)
    print(f"Wrote {page}")


def export(arguments: Namespace) -> None:
    from parfdtd.report import exporting

    path = arguments.output or arguments.result.stem + (".thz" if arguments.to == "thz" else f"_{arguments.to}")
    options = {"monitors": arguments.monitor, "overwrite": arguments.overwrite}
    written = exporting.export(arguments.result, arguments.to, path, **options)
    print(f"Wrote {written[0] if len(written) == 1 else f'{len(written)} files in {path}'}")


def fit(arguments: Namespace) -> None:
    fitting.fit(arguments)


def scaling(arguments: Namespace) -> None:
    studies.scaling(arguments)


def example(arguments: Namespace) -> None:
    if arguments.name is None:
        print(examples.listing())
    else:
        copy = examples.copy(arguments.name, Path())
        print(f"Wrote {copy}. Run it with: parfdtd run {shlex.quote(str(copy))} -n auto")


def _ranks_to_start(arguments: Namespace, world: World) -> int:
    if not launch_of_this_process():
        return choose_ranks(arguments.ranks or 1)
    if arguments.ranks not in (None, "auto", world.size):
        log.warning("-n %d is ignored: the launcher has started %d, and those are used.", arguments.ranks, world.size)
    return 1


def _can_pause(arguments: Namespace) -> bool:
    """Only a single finite-element run cannot. The ranks check the model, so it is loaded only if it may be one."""
    with suppress(OSError), arguments.model.open("rb") as file:
        text = file.read(_SKIMMED_BYTES).replace(b"\0", b"").lower()  # zeros pad UTF-16
        if arguments.solver != "fem" and b"fem" not in text and not file.read(1):
            return True
    with holding_messages():  # the ranks will say the same
        model = _load(arguments)
    return model.solver == "fdtd" or model.has_cases


def _check_output(output: str, arguments: Namespace, model: "Model | None") -> None:
    """The model is loaded only if a file is in the way, which may be one that it reads."""
    if output.endswith(os.sep):
        raise InputError(f"The result {output} is a folder. Name a file, such as {output}{arguments.model.stem}.h5.")
    if in_the_way := [name for name in names_written(Path(output)) if os.path.exists(name)]:
        from parfdtd.model.inputs import files_read

        with holding_messages():
            refuse_to_replace(in_the_way, files_read(model or _load(arguments)))
    if os.path.exists(f"{output}.checkpoint"):
        return  # the run says what to do about it
    check_target(output, arguments.overwrite or arguments.resume or bool(arguments.share))


def _load(arguments: Namespace) -> "Model":
    with lasting(arguments.own_process):
        from parfdtd.model import load

    return load(arguments.model, solver=arguments.solver)
