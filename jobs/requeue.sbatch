#!/usr/bin/env bash
# A run that goes back into the queue until it is done.
#SBATCH --job-name=requeue
#SBATCH --ntasks=128
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=USR1@300
source "${PARFDTD_JOBS:=$SLURM_SUBMIT_DIR/jobs}/common.sh"

run_until_done "$@"
