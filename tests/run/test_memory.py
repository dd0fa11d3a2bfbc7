"""The guard against runs that would not fit."""

import pytest
from run.scenes import small

import parfdtd
from parfdtd.discretize.plan import make_plan
from parfdtd.run import memory


class ManyRanks:
    """One node of them, all like rank 0."""

    rank, size = 0, 128

    def allgather(self, value):
        return [value] * self.size


def test_what_each_interpreter_has_yet_to_load_is_counted(monkeypatch):
    plan = make_plan(small())
    monkeypatch.setattr(memory, "INTERPRETER", 50 * 2**30)
    monkeypatch.setattr(memory, "available", lambda: 100 * memory.INTERPRETER)
    with pytest.raises(parfdtd.InputError, match=r"need 6\.\d+ TB of memory where 5\.37 TB is free"):
        memory.refuse_if_too_large(plan, [], ManyRanks())
    assert memory.room_for_each(ManyRanks()) < 0 < memory.room_for_each(ManyRanks(), busy=64)


def test_a_control_group_that_is_nearly_full_refuses_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "memory_left", lambda: [1000])
    with pytest.raises(parfdtd.InputError, match=r"where 0\.001 MB is free"):
        parfdtd.simulate(small(), tmp_path / "r.h5")
