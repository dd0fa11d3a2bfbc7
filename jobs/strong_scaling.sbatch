#!/usr/bin/env bash
# One model on more and more ranks.
#SBATCH --job-name=strong_scaling
#SBATCH --ntasks=128
#SBATCH --time=01:00:00
#SBATCH --exclusive
source "${PARFDTD_JOBS:=$SLURM_SUBMIT_DIR/jobs}/common.sh"

study_scaling "$@"
