"""Spreads a sweep's cases over groups of ranks, and joins their results."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parfdtd.diagnostics import Caveat
from parfdtd.errors import InputError, Paused, RunError, option
from parfdtd.model import Model
from parfdtd.parallel.failure import describe
from parfdtd.parallel.world import World
from parfdtd.run import memory
from parfdtd.run.console import each_message_once, log_warnings
from parfdtd.run.identity import Identity
from parfdtd.run.outcome import Outcome, Progress
from parfdtd.run.saving import version_warnings
from parfdtd.run.stopping import Stops, Verdict
from parfdtd.storage.caveats import stored_warnings, warning_attributes
from parfdtd.storage.reader import stored_attributes
from parfdtd.storage.target import Claim, Taken, check_target, follow_link
from parfdtd.storage.writer import ResultFile
from parfdtd.sweep.joining import Case, Family, Joined
from parfdtd.sweep.ledger import Ledger

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SweepRun:
    """Every rank must call `run`."""

    model: Model
    cases: Family
    world: World
    stops: Stops
    solve: Callable[[Model, Path, World, Progress], Outcome]  # one case
    need: Callable[[Model, int], float]  # a case's bytes on each of so many ranks

    def run(
        self,
        output: Path,
        progress: Progress,
        overwrite: bool,
        resume: bool,
        share: tuple[int, int] | None,
        ranks_per_case: int | None,
    ) -> Outcome:
        """With `share` = (k, n), only every nth case from the kth. Whichever share ends last joins them all."""
        began = time.perf_counter()
        output = follow_link(output)
        cases = self.cases
        ledger = Ledger(output, len(cases), cases.stem)
        first, stride = share or (0, 1)
        held: list[Claim] = []  # on rank 0

        def prepare() -> tuple[Identity, list[int]]:
            continued = (resume or bool(share)) and ledger.folder.exists()
            if continued and output.is_file() and not (overwrite or _may_replace(output, ledger)):
                raise InputError(
                    f"The result {output} exists, and {ledger.folder} holds an unfinished sweep. Move the result away,"
                    f" or pass {option('overwrite')} together with {option('resume')} to replace it."
                )
            check_target(output, overwrite or continued)
            held.append(Claim(output.with_name(f"{output.name}.{first}-of-{stride}") if share else output))
            ledger.open(identity := Identity(self.model), resume or bool(share), overwrite)
            missing = [number for number in range(first, len(cases), stride) if not ledger.done(number)]
            for number in missing:
                ledger.forget_failure(number)
            return identity, missing

        try:
            identity, missing = self.world.on_root(prepare)
            with each_message_once():
                self._run_preliminaries(ledger, f"head-{first}-of-{stride}", len(missing) == len(cases), progress)
                ran = self._run_cases(cases, ledger, identity, missing, ranks_per_case, progress)
        finally:
            for claim in held:
                claim.release()
        seconds = time.perf_counter() - began
        path, warnings = self.world.on_root(lambda: self._join(cases, ledger, identity, output, bool(share)))
        cells = max((o.cells for o in ran), default=0)
        steps = sum(o.steps for o in ran)
        count = len(ran) * cases.cases_in_a_run
        return Outcome(path, cells, steps, self.world.size, self.world.broadcast(seconds), False, warnings, count)

    def _run_preliminaries(self, ledger: Ledger, stem: str, is_fresh: bool, progress: Progress) -> None:
        """If one is refused before any case is done, no folder stays behind to refuse the mended model."""
        for model, rewording, path in self.cases.preliminaries(ledger.folder / stem):
            if self.world.on_root(partial(stored_attributes, path)).get("complete"):
                continue
            try:
                with rewording.applied():
                    self.solve(model, path, self.world, progress)
            except InputError:
                if is_fresh and self.world.rank == 0 and not ledger.has_checkpoints():
                    ledger.remove()
                raise

    def _group_size(self, model: Model, count: int) -> int:
        """The fewest ranks in which a case fits, or more if there are ranks to spare."""
        world = self.world
        room = memory.room_for_each(world) + memory.INTERPRETER  # which a case's need includes
        sizes = [
            size
            for size in range(max(1, world.size // count), world.size)
            if world.size // size != world.size // (size + 1)
        ]
        return world.on_root(lambda: next((size for size in sizes if self.need(model, size) < room), world.size))

    def _run_cases(
        self,
        cases: Family,
        ledger: Ledger,
        identity: Identity,
        missing: list[int],
        size: int | None,
        progress: Progress,
    ) -> list[Outcome]:
        if not missing:
            return []
        world = self.world
        if not size and world.size > 1:
            size = self._group_size(cases.typical() or self.model.model_copy(update={"sweep": ()}), len(missing))
        groups = min(len(missing), max(1, world.size // (size or 1)))
        number = world.rank * groups // world.size
        group = World(world.comm.Split(number, world.rank) if world.size > 1 else None)
        if world.rank == 0:
            each = cases.cases_in_a_run
            log.info("%d of %d cases to run, %d at a time", each * len(missing), each * len(cases), each * groups)
        own = missing[number::groups]
        ran = []
        paused = False
        for turn, case in enumerate(own):

            def overall(step: int, steps: int, cells: int, turn: int = turn) -> None:
                progress(turn * steps + step, len(own) * steps, cells * groups)

            if paused := bool(turn and self.stops.verdict(group) == Verdict.PAUSE):
                break
            try:
                model = cases[_index(case, cases)]
                group.on_root(partial(identity.refuse_edited_files, model))
                with cases.rewording(_index(case, cases)).applied():
                    ran.append(self.solve(model, ledger.path(case), group, overall))
            except Paused:
                paused = True
                break
            except Exception as error:  # on only some of a group's ranks, it would have ended the job
                if group.rank == 0:
                    ledger.record_failure(case, describe(error))
        if group.comm is not None:
            group.comm.Free()
        ran = [outcome for part in world.allgather(ran if group.rank == 0 else []) for outcome in part]
        if world.most(paused):
            raise Paused(
                f"Paused with {len(missing) - len(ran):,} cases to go, in {ledger.folder}. {option('resume')} goes on."
            )
        return ran

    def _join(
        self, cases: Family, ledger: Ledger, identity: Identity, output: Path, shared: bool
    ) -> tuple[Path, tuple[Caveat, ...]]:
        if (failures := ledger.failures()) is None:
            return ledger.folder, ()
        failed = [f"{cases.label(_index(number, cases))}: {reason}" for number, reason in failures.items()]
        if len(failed) == len(cases):
            if not ledger.has_checkpoints():
                ledger.remove()
            raise RunError(f"Every case failed. The first was {failed[0]}")
        paths = {_index(number, cases): ledger.path(number) for number in range(len(cases)) if number not in failures}
        try:
            joiner = cases.joiner(paths)
            file = ResultFile(World(), output, _may_replace(output, ledger), joiner.volumes, done=True)
        except (Taken, FileNotFoundError):
            if not shared:
                raise
            return ledger.folder, ()  # another share ended at the same moment, and is joining them
        try:
            if shared and _is_joined(output, identity):
                return output, ()
            joiner.write(file)
            attributes = self._attributes(cases, joiner) | {
                "fingerprint": identity.digest,
                "failed_cases": failed,
            }
            path = file.finish(joiner.groups, attributes, {}, complete=not failed)
        finally:
            file.discard()
        if failed:
            raise RunError(
                f"{len(failed)} of {len(cases)} cases failed, and are NaN in {path}; {option('resume')} runs only those"
                f" again. The first was {failed[0]}"
            )
        ledger.remove()
        return path, tuple(stored_warnings(attributes))

    def _attributes(self, cases: Family, joined: Joined) -> dict[str, Any]:
        by_case = joined.attributes
        mixed = version_warnings(own["parfdtd_version"] for own in by_case.values())
        log_warnings(World(), mixed + joined.warnings)
        first = next(iter(by_case.values()))
        return {
            **{
                key: max(own[key] for own in by_case.values())
                for key in ("cells", "steps", "time_step")
                if key in first
            },
            **{key: first[key] for key in ("solver",) if key in first},
            "solve_seconds": math.fsum(own["solve_seconds"] for own in by_case.values()),
            "ranks": self.world.size,
            "model": self.model.to_toml(),
            **joined.facts,
            **warning_attributes([*dict.fromkeys(mixed + joined.warnings + _joined_warnings(cases, by_case))]),
        }


def _joined_warnings(cases: Family, by_case: dict[Case, dict[str, Any]]) -> list[Caveat]:
    """Each once. One that only some of the cases gave says which."""
    warned: dict[Caveat, list[Case]] = {}
    for case, attributes in by_case.items():
        for warning in dict.fromkeys(stored_warnings(attributes)):
            warned.setdefault(warning, []).append(case)
    return [
        warning
        if len(hit) == len(by_case)
        else warning.followed_by(f"(in {len(hit)} of the cases, first {cases.label(hit[0])})")
        for warning, hit in warned.items()
    ]


def _may_replace(output: Path, ledger: Ledger) -> bool:
    """A result in which cases failed is waiting for this sweep to mend it."""
    return ledger.may_overwrite or bool(stored_attributes(output).get("failed_cases"))


def _is_joined(output: Path, identity: Identity) -> bool:
    stored = stored_attributes(output)
    return bool(stored.get("complete")) and identity.matches(stored.get("fingerprint"))


def _index(number: int, cases: Family) -> Case:
    return tuple(map(int, np.unravel_index(number, cases.shape)))
