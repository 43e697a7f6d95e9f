# Runs one backforce command under PBS, and submits the script again if it runs out of time.
#
# The command's --time-limit makes it save and exit with status 4 before the wall time is up.
# qdel ends this shell too, so a deleted job is not submitted again.

source ./site.sh

run_until_done() {
    local script=$1 restarts=${BACKFORCE_RESTARTS:-0} status=0
    shift
    mpiexec -n "$(wc -l <"$PBS_NODEFILE")" backforce "$@" --resume || status=$?
    if ((status == 4 && restarts < most_restarts)); then
        sleep 5 # Gives a qdel the time to reach this shell.
        qsub -v "BACKFORCE_RESTARTS=$((restarts + 1))" "$script"
    fi
    return "$status"
}
