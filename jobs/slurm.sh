# Runs one backforce command under Slurm, and requeues the job if it runs out of time.
#
# The job script's `--signal=USR1@...` makes backforce save and exit with status 4 before the time
# is up. scancel ends this shell too, so a cancelled job is not requeued.

source ./site.sh

run_until_done() {
    local status=0
    srun --kill-on-bad-exit backforce "$@" --resume || status=$?
    if ((status == 4 && ${SLURM_RESTART_COUNT:-0} < most_restarts)); then
        sleep 5 # Gives a scancel the time to reach this shell.
        scontrol requeue "$SLURM_JOB_ID"
    fi
    return "$status"
}
