import pytest

JOIN = "import sys; from parfdtd.parallel.world import join; print(join().size, 'mpi4py' in sys.modules)"


@pytest.mark.parametrize("env", [{}, {"SLURM_STEP_NUM_TASKS": "1"}])
def test_a_lone_process_leaves_mpi_alone(python, env):
    assert python("-c", JOIN, env=env).stdout == "1 False\n"


@pytest.mark.parametrize("variable", ["SLURM_STEP_NUM_TASKS", "OMPI_COMM_WORLD_SIZE"])
def test_a_mismatched_launcher_is_refused(python, variable):
    done = python("-m", "parfdtd", "run", "model.toml", env={variable: "4"})
    assert done.returncode == 2
    assert f"{variable}=4" in done.stderr
    assert "--mpi=pmi2" in done.stderr


def test_a_launcher_with_no_mpi_library_is_refused(python, no_mpi):
    done = python("-m", "parfdtd", "run", "model.toml", env=no_mpi | {"PMI_SIZE": "2"})
    assert done.returncode == 2
    assert "MPI cannot be loaded" in done.stderr
    assert "[mpich]" in done.stderr
