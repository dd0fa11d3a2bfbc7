#!/usr/bin/env bash
# One run. If time runs out it pauses, and the same job goes on from there.
#SBATCH --job-name=run
#SBATCH --ntasks=32
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@300
source "${PARFDTD_JOBS:=$SLURM_SUBMIT_DIR/jobs}/common.sh"

"${launcher[@]}" parfdtd run "$@" --resume
