# Runs one backforce command under PBS, and submits the script again if it runs out of time.
#
# The command's --time-limit makes it save and exit with status 4 before the wall time is up.
# qdel ends this shell too, so a deleted job is not submitted again.

source ./site.sh

# Prints the qsub options that ask for what this job has, whether the script or the user chose it.
same_options() {
    # qstat folds long values onto lines that start with a tab.
    qstat -f "$PBS_JOBID" | awk '
        /^\t/ { sub(/^\t/, ""); printf "%s", $0; next }
        { printf "\n%s", $0 }
        END { print "" }' |
        while read -r key _ value; do
            case $key in
            queue) printf '%s\n' -q "$value" ;;
            Job_Name) printf '%s\n' -N "$value" ;;
            Account_Name) printf '%s\n' -A "$value" ;;
            project) [[ $value == _pbs_project_default ]] || printf '%s\n' -P "$value" ;;
            Mail_Points) printf '%s\n' -m "$value" ;;
            Mail_Users) printf '%s\n' -M "$value" ;;
            group_list) printf '%s\n' -W "group_list=$value" ;;
            Resource_List.select | Resource_List.place | Resource_List.walltime)
                printf '%s\n' -l "${key#*.}=$value"
                ;;
            esac
        done
}

run_until_done() {
    local script=$1 restarts=${BACKFORCE_RESTARTS:-0} status=0 options
    shift
    mpiexec -n "$(wc -l <"$PBS_NODEFILE")" backforce "$@" --resume || status=$?
    if ((status == 4 && restarts < most_restarts)); then
        sleep 5 # Gives a qdel the time to reach this shell.
        mapfile -t options < <(same_options)
        qsub -V -v "BACKFORCE_RESTARTS=$((restarts + 1))" "${options[@]}" "$script"
    fi
    return "$status"
}
