#!/usr/bin/env bash
# The cracked panel, twenty wavelengths a side.
#SBATCH --job-name=cracked_panel
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:20:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=USR1@300
source "${PARFDTD_JOBS:=$SLURM_SUBMIT_DIR/jobs}/common.sh"

run_until_done "${1:-$PARFDTD_JOBS/../inputs/thin/cracked_panel.toml}" "${@:2}"
