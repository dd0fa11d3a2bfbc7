"""Runs scene.toml, after rehearsal.toml if there is one. The first block of steps is not timed."""

import os
import time

import h5py
from exchange import meet, report
from filled import every_plane_updated

import parfdtd


def main() -> None:
    stamps = []

    def progress(step: int, *_: int) -> None:
        if not stamps:
            meet()
        stamps.append((step, time.monotonic()))

    if os.path.exists("rehearsal.toml"):
        parfdtd.simulate(parfdtd.load("rehearsal.toml"), "rehearsal.h5")
    began = time.monotonic()
    with every_plane_updated():
        outcome = parfdtd.simulate(parfdtd.load("scene.toml"), "scene.h5", progress=progress)
    rank = 0
    if outcome.ranks > 1:
        from mpi4py import MPI

        if rank := MPI.COMM_WORLD.rank:
            return report(rank)
    with h5py.File("scene.h5") as file:
        probe = next((group for group in file["monitors"].values() if "Ez" in group and group["Ez"].ndim == 1), None)
        trace = {"time": probe["time"][:].tolist(), "signal": probe["Ez"][:].tolist()} if probe else {}
    timed = stamps[1:] if len(stamps) > 2 else stamps
    label = f"parfdtd {parfdtd.__version__}"
    report(rank, label=label, cells=outcome.cells, stamps=timed, set_up=stamps[0][1] - began, **trace)


if __name__ == "__main__":
    main()
