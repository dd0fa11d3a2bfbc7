#!/usr/bin/env bash
# The full-size terahertz inspection: 19 GB, and about ten core-hours.
#SBATCH --job-name=thz_full
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=USR1@300
source "${PARFDTD_JOBS:=$SLURM_SUBMIT_DIR/jobs}/common.sh"

run_until_done "${1:-$PARFDTD_JOBS/../inputs/thz/inspection_3d_full.toml}" "${@:2}"
