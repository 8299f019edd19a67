#!/bin/bash
# One diagram, however long it takes: the job saves before its time limit and requeues itself.
#
#   sbatch [--ntasks=N --time=T ...] slurm/diagram.sbatch PROBLEM.toml OUT.h5 [options of `ahtbd run`]
#
# `ahtbd` must be on PATH. These variables change the defaults:
#   AHTBD_MARGIN    seconds left free at the end of the job (120)
#   AHTBD_LAUNCHER  what starts the ranks (srun)
#   AHTBD_PATIENCE  the job gives up when this many starts in a row have saved no new point (3)
#
#SBATCH --job-name=ahtbd
#SBATCH --ntasks=2
#SBATCH --time=1:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
usage="usage: sbatch diagram.sbatch PROBLEM.toml OUT.h5 [OPTION]..."
problem=${1:?$usage} output=${2:?$usage}
shift 2
launcher=${AHTBD_LAUNCHER:-srun}
history=$output.starts

# One task of an array has the array's own id as its SLURM_JOB_ID, which would name all of them.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
job=${job:-$SLURM_JOB_ID}

# SLURM requeues a job by itself after a pre-emption or a node's failure, so the guard stands at the start.
give_up_if_stalled() {
    local points earlier_job='' earlier_points='' stalls=0
    points=$(ahtbd show --csv -- "$output" 2>/dev/null | tail -n +2 | wc -l)
    [ -f "$history" ] && read -r earlier_job earlier_points stalls <"$history"
    [[ $earlier_job == "$job" && $earlier_points == "$points" && $stalls =~ ^[0-9]+$ ]] || stalls=-1
    stalls=$((stalls + 1))
    if ((stalls >= ${AHTBD_PATIENCE:-3})); then
        echo "job $job gives up: $stalls starts in a row saved no new point. The log above says why." >&2
        rm -f -- "$history"
        exit 3
    fi
    echo "$job $points $stalls" >"$history"
}

requeue() {
    [ -n "$requeued" ] || scontrol requeue "$job"
    requeued=yes
}

# SIGTERM means scancel, a pre-emption or the time limit, and only scancel is final. SIGKILL follows soon, so ask now.
on_sigterm() {
    terminated=yes
    local state='(JobState=(TIMEOUT|PREEMPTED)|Reason=(TimeLimit|Preempted)|PreemptTime=[0-9])'
    if [[ $(scontrol show job "$job") =~ $state ]]; then
        requeue
    fi
}

# SIGUSR1 makes the ranks save and stop, and every launcher passes it on.
on_sigusr1() {
    [ -z "$ranks" ] || kill -USR1 "$ranks" 2>/dev/null
}

requeued='' terminated='' ranks='' listener=''
trap on_sigterm TERM
trap on_sigusr1 USR1
give_up_if_stalled

# A job with no time limit has a word in place of its end.
limit=()
end=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs "$job" --format %e)
if [[ $end =~ ^[0-9]+$ ]]; then
    left=$((end - $(date +%s) - ${AHTBD_MARGIN:-120}))
    limit=(--time-limit "$((left > 0 ? left : 0))s")
fi

# A plain `scancel --signal` reaches only job steps, and mpiexec makes none on this node. This step listens for it.
if [[ $launcher != *srun* ]]; then
    srun --overlap --nodes=1 --ntasks=1 --nodelist="${SLURMD_NODENAME:-}" --mpi=none --job-name=listener bash -c \
        "trap 'kill -USR1 $$' USR1; while kill -0 $$ 2>/dev/null; do sleep 1 & wait; done" >/dev/null 2>&1 &
    listener=$!
fi

# Where KillOnBadExit is set, the first rank to exit with status 3 would get the others killed, and the status lost.
export SLURM_KILL_BAD_EXIT=0 SLURM_WAIT=${SLURM_WAIT:-60}
echo "job $job, restart ${SLURM_RESTART_COUNT:-0}, $(date), ${limit[*]}"
if [ -z "$terminated" ]; then
    $launcher ahtbd run "$problem" -o "$output" --resume "${limit[@]}" "$@" &
    ranks=$!
    # A signal ends `wait` early. Once the launcher has gone, the shell still knows its status.
    while kill -0 "$ranks" 2>/dev/null; do wait "$ranks"; done
    wait "$ranks"
    status=$?
fi
[ -z "$listener" ] || kill "$listener" 2>/dev/null

# Status 1 is also what mpiexec returns when it loses a node.
if [ "${status:=3}" = 1 ] && ! ahtbd show --json -- "$output" 2>/dev/null | grep '"complete": true' >/dev/null; then
    status=3
fi
case $status in
0 | 1 | 2 | 4) ;; # the run is over, or would fail in the same way again
*) [ -n "$terminated" ] || requeue ;;
esac
[ -n "$requeued$terminated" ] || rm -f -- "$history"
exit "$status"
