"""parfdtd works when pip has installed it, away from the checkout.

Nothing is downloaded: each new environment gets links to those of this one's packages that parfdtd declares, and no
others.
"""

import ctypes
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib import metadata
from pathlib import Path

import h5py
from packaging.requirements import Requirement
from running import INPUTS

from parfdtd.constants import ETA0

ROOT = INPUTS.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
EXAMPLE = "line_current"
PR_CAPBSET_DROP, CAP_DAC_OVERRIDE = 24, 1


def call(*command, code=0, **options):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


def borrow(requirements, site):
    """Link the distributions that meet these requirements, and those that they need, into a folder."""
    for requirement in map(Requirement, requirements):
        if requirement.marker and not requirement.marker.evaluate({"extra": ""}):
            continue
        distribution = metadata.distribution(requirement.name)
        paths = {file if file.parts[0] in ("..", "__pycache__") else file.parts[0] for file in distribution.files}
        new = {path: link for path in paths if not (link := Path(os.path.normpath(site / path))).is_symlink()}
        for path, link in new.items():
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(distribution.locate_file(path))
        if new:
            borrow(distribution.requires or [], site)


def obey_permissions():
    """In a child, before it starts: root gives up the right to write where its permissions say that it may not."""
    if os.geteuid() == 0 and sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_CAPBSET_DROP, CAP_DAC_OVERRIDE, 0, 0, 0)


class Installation:
    def __init__(self, folder, extras=()):
        self.prefix, self.home, self.work = folder / "environment", folder / "home", folder / "a new folder"
        self.site = Path(sysconfig.get_path("purelib", "venv", {"base": self.prefix}))
        self.tools = folder / "tools/lib/python/site-packages"
        self.work.mkdir()
        venv.create(self.prefix, symlinks=True)
        borrow(["pip", *PROJECT["build-system"]["requires"]], self.tools)
        borrow(PROJECT["project"]["dependencies"], self.site)
        for extra in extras:
            borrow(PROJECT["project"]["optional-dependencies"][extra], self.site)

    def pip(self, command, *arguments):
        """With no index, so that it fails if the package needs more than was borrowed."""
        options = "--no-index", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check"
        env = {"PATH": os.environ["PATH"], "PYTHONPATH": str(self.tools), "PYTHONDONTWRITEBYTECODE": "1"}
        call(self.prefix / "bin/python", "-m", "pip", command, *options, *arguments, env=env, cwd=self.work)

    def __call__(self, program, *arguments, code=0):
        """Of the test's own variables, only those that suit MPI to this machine get through."""
        env = {name: value for name, value in os.environ.items() if name.startswith(("MPIR_", "FI_", "UCX_"))}
        env |= {"PATH": str(self.prefix / "bin"), "HOME": str(self.home)}
        return call(program, *arguments, code=code, env=env, cwd=self.work, preexec_fn=obey_permissions)

    def contents(self):
        """All that is the environment's own, with the time of its last change."""
        return {path: path.stat().st_mtime_ns for path in [self.prefix, *self.prefix.rglob("*")] if not self.lent(path)}

    def lent(self, path):
        return path.resolve() != path.absolute()

    def run_an_example(self, ranks):
        """Returns what the run printed."""
        assert sources(self.site / "parfdtd", "*.py") == sources(ROOT / "parfdtd", "*.py")
        assert sources(self.site / "parfdtd/inputs", "*.toml") == sources(INPUTS, "*.toml")
        assert self("python", "-c", "import parfdtd; print(parfdtd.__file__)").startswith(str(self.site))
        before = self.contents()
        assert "thz/inspection_2d" in self("parfdtd", "example")
        self("parfdtd", "example", EXAMPLE)
        printed = self("parfdtd", "run", f"{EXAMPLE}.toml", "-n", ranks)
        assert self.contents() == before
        assert sorted(os.listdir(self.work)) == [f"{EXAMPLE}.h5", f"{EXAMPLE}.toml"]
        with h5py.File(self.work / f"{EXAMPLE}.h5") as result:
            field = abs(result["monitors/pattern/E_theta"][:])
        assert abs(field / (ETA0 / 2) - 1).max() < 1e-4  # of 1 A, at a wavelength of 1 m
        return printed


def sources(folder, pattern):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob(pattern)}


def test_from_a_wheel_without_mpi_and_with_nothing_writable(tmp_path):
    installed = Installation(tmp_path)
    installed.pip("wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    installed.pip("install", *tmp_path.glob("parfdtd-*.whl"))
    installed.home.mkdir()
    modes = {path: path.stat().st_mode for path in [installed.home, *installed.contents()]}
    try:
        for path, mode in modes.items():
            path.chmod(mode & ~0o222)
        for folder in installed.home, installed.site / "parfdtd":
            assert "PermissionError" in installed("python", "-c", f"open({str(folder / 'a')!r}, 'w')", code=1)
        printed = installed.run_an_example("auto")
        assert "on 1 rank," in printed
        assert "set NUMBA_CACHE_DIR" in printed
        assert "needs MPI" in installed("parfdtd", "run", f"{EXAMPLE}.toml", "-n", "2", "--overwrite", code=2)
    finally:
        for path, mode in modes.items():
            path.chmod(mode)


def test_from_a_git_url_with_mpi_and_no_home_yet(tmp_path):
    """The repository is made of the files as they are now, whether or not they are committed."""
    repository = tmp_path / "repository"
    git = "git", "-c", "user.name=test", "-c", "user.email=", f"--git-dir={repository / '.git'}", f"--work-tree={ROOT}"
    options = {"env": {"PATH": os.environ["PATH"]}, "cwd": ROOT}
    call("git", "init", repository, **options)
    call(*git, "add", ".gitignore", "LICENSE", "README.md", "pyproject.toml", "parfdtd", "inputs", **options)
    call(*git, "commit", "--message", "All that a build needs", **options)
    installed = Installation(tmp_path, ["mpich"])
    installed.pip("install", f"parfdtd[mpich] @ git+file://localhost{repository}")  # older pips need the host
    shutil.rmtree(repository)
    assert "on 2 ranks," in installed.run_an_example("2")
    assert any((installed.home / ".cache/parfdtd").rglob("*.nbc"))
