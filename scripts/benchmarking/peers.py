"""The other solvers: where each is, what it lacks, and how it is started. They are run, never imported."""

import json
import os
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import parfdtd
from benchmarking.description import describe
from benchmarking.runners import DRIVERS, Failed, Measurement, drive, last_cores, run_process

# Open MPI, which Meep usually has: stay on this machine, and within the cores given.
_OPEN_MPI = {
    "OMPI_MCA_btl": "^tcp",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
}


@dataclass(frozen=True)
class Peer:
    name: str
    program: str  # a Python that has it, or its own program
    remedy: str
    module: str | None = None  # None for a program of its own
    uses_mpi: bool = False
    has_2d: bool = True

    def lacks(self, dimensions: int, cores: int) -> str | None:
        """Why it cannot run such a scene here, if it cannot."""
        if not (self.program and self._path):
            return f"it was not found; {self.remedy}"
        if dimensions == 2 and not self.has_2d:
            return "it has no 2D mode"
        if not self.module:
            return None
        finds = f"import importlib.util as u, sys; sys.exit(not u.find_spec({self.module!r}))"
        try:
            run_process([self._path, "-c", finds], ".", environment=self._environment(1))
        except Failed:
            return f"{self.program} does not have it; {self.remedy}"
        if launcher := self._launcher(cores):
            try:
                run_process([*launcher, "true"], ".", environment=self._environment(cores))
            except (Failed, OSError) as error:
                reason = next((line for line in str(error).splitlines()[1:] if line.strip("- ")), str(error))
                return f"its MPI launcher does not start: {reason}"
        return None

    def run(self, model: parfdtd.Model, cores: int = 1, mirrored: bool = False) -> Measurement:
        """A `mirrored` scene is even about its middle in y, which a peer may make use of."""
        files = {"scene.json": json.dumps(describe(model) | {"mirrored": mirrored})}
        return drive(self._command("run", cores), files, last_cores(cores), self._environment(cores))

    def answer(self, scene: dict[str, Any]) -> dict[str, Any]:
        """What its driver for a lit sphere finds, on one core."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "scene.json").write_text(json.dumps(scene))
            run_process(self._command("lit", 1), folder, last_cores(1), self._environment(1))
            return dict(json.loads(Path(folder, "answer.json").read_text()))

    def _command(self, kind: str, cores: int) -> list[Any]:
        driver = DRIVERS / f"{kind}_{self.name.lower()}.py"
        return [*self._launcher(cores), self._path, driver] if self.module else [sys.executable, driver, self._path]

    @property
    def _path(self) -> str | None:
        found = shutil.which(self.program)
        return found and os.path.abspath(found)

    def _launcher(self, cores: int) -> list[Any]:
        if not (self.uses_mpi and cores > 1):
            return []
        return [shutil.which("mpiexec", path=Path(str(self._path)).parent) or "mpiexec", "-n", cores]

    def _environment(self, cores: int) -> dict[str, str]:
        return {"PYTHONPATH": ""} | (_OPEN_MPI if self.uses_mpi else {"OMP_NUM_THREADS": str(cores)})


def peers(gprmax: str, meep: str, openems: str) -> list[Peer]:
    return [
        Peer(
            "gprMax", gprmax, "`pip install gprmax` in its own environment, and give that Python to --gprmax", "gprMax"
        ),
        Peer("Meep", meep, "install python3-meep-openmpi, or give its Python to --meep", "meep", uses_mpi=True),
        Peer("openEMS", openems, "install openems, or give its program to --openems", has_2d=False),
    ]
