# shellcheck shell=bash
# Everything that depends on the cluster. `submit` reads this file, and so does each job.

# Options for every sbatch, such as (--account=physics --partition=long).
site_options=()

# What starts the ranks. The site's default MPI plugin is used unless PARFDTD_PMI names another: pmi2 for MPICH and
# Intel MPI, pmix for Open MPI.
launcher=(srun ${PARFDTD_PMI:+"--mpi=$PARFDTD_PMI"})

# Makes `parfdtd` available on the nodes.
set_up_environment() {
    # module load python openmpi
    local environment=${PARFDTD_ENVIRONMENT:-$PARFDTD_JOBS/../.venv}
    PATH=$environment/bin:$PATH
}
