# shellcheck shell=bash
# What the jobs share. Site settings are in site.sh.
set -eo pipefail
source "$PARFDTD_JOBS/site.sh"
set_up_environment
set -u # only now, since modules and activation scripts read variables that are unset

# A rank that is killed ends its step, whatever the site's KillOnBadExit.
export SLURM_KILL_BAD_EXIT=1

# Runs a model. When the run pauses, the job goes back into the queue and later repeats this command.
run_until_done() {
    # srun reports a signal in place of code 75 if it has had to end a slow rank, so the run also leaves a mark.
    local status=0 attempt=${SLURM_RESTART_COUNT:-0}
    local mark=$PWD/.parfdtd-$SLURM_JOB_ID-$attempt.paused
    PARFDTD_PAUSE_MARK=$mark "${launcher[@]}" parfdtd run "$@" --resume || status=$?
    if rm "$mark" 2>/dev/null; then status=75; fi
    if ((status == 75 && attempt < 100)); then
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
