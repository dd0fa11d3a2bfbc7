"""Prints the median seconds in which two ranks swap a message, for each size in bytes among the arguments."""

import sys
import time

import numpy as np
from mpi4py import MPI

SWAPS = 300


def seconds(size: int) -> float:
    comm, stamps = MPI.COMM_WORLD, []
    leaving, arriving = np.zeros((2, size), np.uint8)
    for swap in range(SWAPS):
        leaving[:] = swap % 256  # as packing does, this takes the buffer from the other rank's cache
        began = time.perf_counter()
        comm.Sendrecv(leaving, 1 - comm.rank, recvbuf=arriving, source=1 - comm.rank)
        stamps.append(time.perf_counter() - began)
    return float(np.median(stamps))


if __name__ == "__main__":
    found = [seconds(int(size)) for size in sys.argv[1:]]
    if MPI.COMM_WORLD.rank == 0:
        print(*found)
