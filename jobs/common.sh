# shellcheck shell=bash
# What the jobs share. Site settings are in site.sh.
set -eo pipefail
source "$PARFDTD_JOBS/site.sh"
set_up_environment
set -u # only now, since modules and activation scripts read variables that are unset

# Runs a model. When the run pauses, the job goes back into the queue and later repeats this command.
run_until_done() {
    local status=0
    "${launcher[@]}" parfdtd run "$@" --resume || status=$?
    if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < 100)); then
        scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
    fi
    return $status
}

# Runs a model on 1, 2, 4... ranks, up to all of the job's. A later --ranks replaces that list.
study_scaling() {
    local ranks=$SLURM_NTASKS
    for ((n = 1; n < SLURM_NTASKS; n *= 2)); do ranks+=,$n; done
    parfdtd scaling --ranks "$ranks" --launcher "${launcher[*]} -n" "$@"
}
