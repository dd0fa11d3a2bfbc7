#!/usr/bin/env bash
# A sweep as a job array, numbered without gaps. The task that ends last joins the cases.
#SBATCH --job-name=sweep_array
#SBATCH --array=0-15
#SBATCH --ntasks=1
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=USR1@300
source "${PARFDTD_JOBS:=$SLURM_SUBMIT_DIR/jobs}/common.sh"

run_until_done "$@" --share "$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN))/$SLURM_ARRAY_TASK_COUNT"
