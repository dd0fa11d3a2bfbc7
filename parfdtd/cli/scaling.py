"""The `scaling` command: runs a model on several numbers of ranks, or collects such runs."""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from parfdtd.cli.examples import this_program
from parfdtd.errors import InputError, RunError
from parfdtd.storage.target import refuse_to_replace

if TYPE_CHECKING:
    from parfdtd.model import Model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="one MODEL.toml to run, or results to collect"
    )
    parser.add_argument("--ranks", type=_counts, metavar="1,2,4", help="the numbers of ranks to run a model on")
    parser.add_argument("--weak", action="store_true", help="refine the grid, to keep the cells per rank the same")
    parser.add_argument("--steps", type=int, default=240, metavar="N", help="of each run; default: 240")
    parser.add_argument("--launcher", metavar="'srun -n'", help="what starts the ranks, up to their number")
    parser.add_argument("--folder", type=Path, metavar="DIR", help="for the runs; default: MODEL_strong or MODEL_weak")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="default: scaling.png, beside the results")


def _counts(text: str) -> list[int]:
    words = text.replace(",", " ").split()
    if not words or not all(word.isdecimal() and int(word) for word in words):
        raise argparse.ArgumentTypeError(f"{text!r} is no list of ranks: write it like 1,2,4")
    return sorted(set(map(int, words)))


def _variant(model: "Model", growth: float, steps: int) -> "Model":
    """Shortened, with about `growth` times the cells. Snapshots at set times would lie past its end."""
    grid = model.grid
    factor = growth ** (-1 / model.dimensions)
    if growth != 1:
        grid = grid.replace(
            spacing=grid.spacing and [spacing * factor for spacing in grid.spacing],
            refine=[stretch.replace(spacing=stretch.spacing * factor) for stretch in grid.refine],
            cells_per_wavelength=grid.cells_per_wavelength and grid.cells_per_wavelength / factor,
        )
    monitors = [monitor for monitor in model.monitors if monitor.type != "snapshot"]
    return model.replace(grid=grid, time={"steps": steps}, monitors=monitors, sweep=(), solver="fdtd")


def _run(arguments: argparse.Namespace) -> list[Path]:
    from parfdtd.model import load
    from parfdtd.model.inputs import files_read
    from parfdtd.report.outputs import picture_name

    if len(arguments.files) > 1 or not arguments.ranks:
        raise InputError("To run a study, give one model and --ranks, like: parfdtd scaling MODEL.toml --ranks 1,2,4")
    model = load(arguments.files[0])
    if arguments.plot:
        refuse_to_replace([picture_name(arguments.plot)], files_read(model))
    results = []
    folder = arguments.folder or Path(f"{arguments.files[0].stem}_{'weak' if arguments.weak else 'strong'}")
    folder.mkdir(parents=True, exist_ok=True)
    for ranks in arguments.ranks:
        variant = _variant(model, ranks / arguments.ranks[0] if arguments.weak else 1, arguments.steps)
        (path := folder / f"ranks_{ranks}.toml").write_text(variant.to_toml(), "utf-8")
        results.append(path.with_suffix(".h5"))
        command = [sys.executable, *this_program(), "run", str(path), "-o", str(results[-1]), "--resume", "--overwrite"]
        launcher = [*shlex.split(arguments.launcher), str(ranks)] if arguments.launcher else []
        if code := subprocess.run([*launcher, *command, "-n", str(ranks)], stdout=sys.stderr, check=False).returncode:
            raise RunError(f"The run on {ranks} ranks ended with code {code}. The same command goes on from there.")
    return results


def scaling(arguments: argparse.Namespace) -> None:
    from parfdtd.report.outputs import picture_name
    from parfdtd.report.results import inputs_of, opened
    from parfdtd.report.scaling import collect, plot, table

    results = _run(arguments) if arguments.ranks or arguments.files[0].suffix == ".toml" else arguments.files
    runs = collect(results)
    picture = arguments.plot or results[0].with_name("scaling.png")
    for path in results:
        with opened(path) as result:
            refuse_to_replace([picture_name(picture)], inputs_of(result, picture))
    print(table(runs), flush=True)
    plot(runs, picture)
    print(f"Wrote {picture}")
