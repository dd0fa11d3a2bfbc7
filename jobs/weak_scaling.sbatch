#!/usr/bin/env bash
# A model that is refined as the ranks grow, so that each keeps as many cells.
#SBATCH --job-name=weak_scaling
#SBATCH --ntasks=128
#SBATCH --time=01:00:00
#SBATCH --exclusive
source "${PARFDTD_JOBS:=$SLURM_SUBMIT_DIR/jobs}/common.sh"

study_scaling "$@" --weak
