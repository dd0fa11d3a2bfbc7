"""Runs that are killed, starved of disk or denied locks, and how much a checkpoint writes."""

import errno
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from validation.harness import Check, case, solve
from validation.jobs import RUN, differs, folder_with, launchers, ranks_of, ringing_box, start

KILLS = 200


def claims_to_be_complete(folder: Path) -> bool:
    for path in folder.glob("m.h5*"):
        try:
            with h5py.File(path, "r") as file:
                if file.attrs.get("complete"):
                    return True
        except (OSError, KeyError, RuntimeError):
            continue
    return False


def _written(folder: Path) -> int:
    return path.stat().st_mtime_ns if (path := folder / "m.h5.checkpoint").exists() else 0


def _writing(folder: Path) -> bool:
    return any(folder.glob("m.h5.checkpoint.*.partial"))


@case
def kills() -> Iterator[Check]:
    """Each run resumes from what the last one left. Every other kill waits for a checkpoint to begin."""
    model, random = ringing_box(12, 4000 * KILLS), np.random.default_rng(50)  # it must outlast all the kills
    slowest = unclear = claims = during = regress = reached = 0
    with folder_with(model) as folder:
        for trial in range(KILLS):
            job = start(folder, "-n", 2, "--checkpoint-every", 0)
            assert job.stdout
            step = next(int(line.split()[2].replace(",", "")) for line in job.stdout if "%  step" in line)
            regress, reached, before = regress + (trial > 0 and step <= reached), step, _written(folder)
            ranks = ranks_of(job)
            while job.poll() is None and _written(folder) == before:
                time.sleep(0.002)
            time.sleep(random.uniform(0, 0.05))
            while trial % 2 and job.poll() is None and not _writing(folder):
                time.sleep(0.001)
            if job.poll() is not None:
                raise RuntimeError(f"run {trial} ended before its kill, saying: {job.communicate()[0][-1000:]}")
            ranks[random.integers(2)].kill()
            killed = time.monotonic()
            said = job.communicate(timeout=60)[0]
            slowest = max(slowest, time.monotonic() - killed)
            unclear += "A rank was killed" not in said
            claims += claims_to_be_complete(folder)
            during += _writing(folder)
        start(folder).communicate()
        yield Check(f"{KILLS} kills, {during} during a checkpoint: slowest end", slowest, 30, "s", "")
        yield Check("unclear messages, false claims, lost checkpoints", unclear + claims + regress, 0, "", "")
        yield Check("files left beside the model and its result", len(os.listdir(folder)) - 2, 0, "", "")
        wrong = differs(folder / "m.h5", solve(model))
        yield Check(f"datasets that differ, resumed from step {reached:,}", wrong, 0, "", "an unbroken run")


@case
def full_disk() -> Iterator[Check]:
    model = ringing_box(24, 2000)
    with folder_with(model) as folder:
        (disk := folder / "disk").mkdir()
        if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk], capture_output=True).returncode:
            print("  skipped: it needs the right to mount a small tmpfs")
            return
        try:
            shutil.copy(folder / "m.toml", disk)
            start(disk, "--max-wall-time", 0).communicate()
            (disk / "ballast").write_bytes(bytes(shutil.disk_usage(disk).free - 900_000))
            job = start(disk, "-n", 2, "--checkpoint-every", 0)
            said = job.communicate(timeout=30)[0]
            wrong = job.returncode != 1 or "free space" not in said or claims_to_be_complete(disk)
            yield Check("a wrong exit code, message or claim", wrong, 0, "", "")
            (disk / "ballast").unlink()
            resumed = "resuming at step" in start(disk).communicate()[0]
            wrong = differs(disk / "m.h5", solve(model)) + (not resumed)
            yield Check("datasets that differ", wrong, 0, "", "an unbroken run")
        finally:
            subprocess.run(["umount", disk], check=True)


_COUNT_WRITES = """
import os, sys, psutil, parfdtd
from parfdtd.parallel.world import join
from parfdtd.storage.checkpoint import Checkpoints

def counted(self, *arguments, write=Checkpoints.write):
    before = psutil.Process().io_counters().write_chars
    write(self, *arguments)
    if written := join().gather(psutil.Process().io_counters().write_chars - before):
        print("ratio", sum(written) / os.path.getsize(self.path), flush=True)

Checkpoints.write = counted
split = tuple(map(int, sys.argv[1].split("x")))
parfdtd.simulate(parfdtd.load("m.toml"), "m.h5", overwrite=True, keep_checkpoint=True, split=split)
"""


@case
def checkpoint_writes() -> Iterator[Check]:
    """The bytes that all ranks hand to the system while they take a checkpoint of 60 MB."""
    model = ringing_box(120, 12)
    with folder_with(model.replace(monitors=model.monitors[:1])) as folder:
        for name, launcher in launchers().items():
            ratios = []
            for first, second in (2, 1), (1, 3), (8, 1), (2, 4), (16, 1), (4, 4):
                command = [*launcher, str(first * second), sys.executable, "-c", _COUNT_WRITES, f"{first}x{second}"]
                said = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True, timeout=900)
                ratios.append(float(said.stdout.split("ratio")[1].split()[0]))
            yield Check(f"{name}, 2 to 16 ranks: the most written", max(ratios), 1.1, "times", "the file's size")


_NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
static int refuse(void) { errno = atoi(getenv("LOCK_ERRNO")); return -1; }
int flock(int file, int operation) { return refuse(); }
int guarded(int file, int command, void *argument) {
    if (command == F_SETLK || command == F_SETLKW || command == F_GETLK) return refuse();
    return ((int (*)(int, int, void *))dlsym(RTLD_NEXT, "fcntl"))(file, command, argument);
}
__asm__(".globl fcntl, fcntl64\\n.set fcntl, guarded\\n.set fcntl64, guarded");
"""


@case
def no_locks() -> Iterator[Check]:
    """A library that is loaded first makes every lock fail, in HDF5 and MPI too. The kernel cache starts empty."""
    if not shutil.which("cc"):
        print("  skipped: it needs a C compiler")
        return
    model = ringing_box(12, 400)
    with folder_with(model) as folder:
        compiler = ["cc", "-shared", "-fPIC", "-x", "c", "-o", "locks.so", "-"]
        subprocess.run(compiler, input=_NO_LOCKS, text=True, cwd=folder, check=True)
        for name, launcher in launchers().items():
            wrong, expected = 0.0, solve(model)
            for number in errno.ENOSYS, errno.ENOLCK, 524:
                shim = [f"LD_PRELOAD={folder}/locks.so", f"LOCK_ERRNO={number}", f"NUMBA_CACHE_DIR={folder}/kernels"]
                (folder / "m.h5").unlink(missing_ok=True)
                for options, code in (["--max-wall-time", "0"], 75), ([], 0):
                    command = [*launcher, "2", "env", *shim, *RUN, "--resume", "--split", "1x2", *options]
                    wrong += subprocess.run(command, cwd=folder, capture_output=True, timeout=900).returncode != code
                wrong += differs(folder / "m.h5", expected)
            yield Check(f"{name}: wrong exit codes and datasets that differ", wrong, 0, "", "one rank, with locks")
