import pytest

from parfdtd.parallel.failure import describe

SCRIPT = """
from parfdtd.errors import InputError
from parfdtd.parallel import failure
from parfdtd.parallel.world import join

failure.GRACE_SECONDS = 0.2
world = join()
with failure.together(world), failure.together(world):
    if world.rank in {failing}:
        raise {error}("the lens is missing")
    {others}
print("carried on")
"""


@pytest.mark.parametrize(
    ("failing", "error", "others", "code"),
    [
        ([2], "InputError", "world.barrier()", 2),
        ([1, 2], "KeyError", "world.comm.recv(source=1)", 1),
        ([0], "OSError", "pass", 1),
    ],
)
def test_a_failure_on_some_ranks_ends_the_job_with_one_message(python, failing, error, others, code):
    done = python("-c", SCRIPT.format(failing=failing, error=error, others=others), ranks=3)
    assert done.returncode == code
    assert done.stderr.count("the lens is missing") == 1
    assert any(done.stderr.startswith(f"error on rank {rank} of 3: ") for rank in failing)
    assert "Traceback" not in done.stderr
    assert "carried on" not in done.stdout


def test_an_unexpected_error_names_its_place_and_can_show_its_traceback(monkeypatch):
    with pytest.raises(ValueError) as caught:
        int("x")
    assert f"ValueError at {__file__}:" in describe(caught.value)
    monkeypatch.setenv("PARFDTD_TRACEBACK", "1")
    assert describe(caught.value).startswith("Traceback")
