#!/bin/bash
# Submit every script in slurm/ to with-cluster.sh's two nodes, disturb the jobs, and check what comes back.
#
#   slurm/local/try-scripts.sh FOLDER [TRIAL]...      The trials are: diagram mpiexec cancel sweep scaling python
set -euo pipefail
scripts=$(cd "$(dirname "$0")/.." && pwd)
mkdir -p "${1:?usage: try-scripts.sh FOLDER [TRIAL]...}"
cd "$(mktemp -d "$1/try-XXXX")"
echo "Working in $PWD"
shift
[ $# -gt 0 ] || set -- diagram mpiexec cancel sweep scaling python

wait_for() {
    for _ in {1..3000}; do
        "$@" && return 0
        sleep 0.2
    done
    echo "Waited in vain for: $*" >&2
    return 1
}
queue_is_empty() { [ -z "$(squeue --noheader)" ]; }
check() { python3 "$scripts/local/check.py" "$@"; }
has_line() { grep -q "$2" "$1" 2>/dev/null; }
# Whether start number $2 in the log $1 has saved something.
has_saved() { [ -f "$1" ] && sed -n "/^job .*, restart $2,/,\$p" "$1" | grep '^  saved' >/dev/null; }
is_waiting() { [ "$(squeue --noheader --jobs "$1" --format %T)" = PENDING ]; }
restarted() { [[ $(scontrol show job "$1") =~ Restarts=[1-9] ]]; }

pre_empt() { srun --quiet --partition urgent --nodes 2 true; }
# The node stays off until SLURM has missed it, and then boots again.
lose_node() {
    "$scripts/local/node.sh" kill "$1"
    node_is_down() { [[ $(sinfo --noheader --nodes "$1" --format %T) == *down* ]]; }
    wait_for node_is_down "$1"
    "$scripts/local/node.sh" start "$1"
}

ahtbd example bratu-square >bratu.toml
ahtbd example allen-cahn-square >allen-cahn.toml
ahtbd example ignition >ignition.toml
sed -i '/^step = /d; /^\[continuation\]/a step = 0.1' bratu.toml ignition.toml
bratu=(--set "domain.cells=[16,16]" --groups 1)
allen_cahn=(--set "domain.cells=[16,16]")
PATH=$scripts/local/slow:$PATH

trial_diagram() {
    echo "== diagram.sbatch: one branch across both nodes, stopped in six ways"
    ahtbd run bratu.toml -o reference.h5 "${bratu[@]}" --quiet
    touch slow
    # With this margin the first start has no time at all, and stops by itself after one step.
    job=$(AHTBD_MARGIN=120 sbatch --parsable --time=2 --output=diagram.log "$scripts/diagram.sbatch" bratu.toml disturbed.h5 "${bratu[@]}")
    wait_for has_line diagram.log '^stopped by the time limit'
    wait_for is_waiting "$job"
    scontrol update JobId="$job" TimeLimit=60

    wait_for has_saved diagram.log 1
    echo "SIGUSR1"
    scancel --signal=USR1 "$job"

    wait_for has_saved diagram.log 2
    echo "pre-emption, which SLURM requeues"
    pre_empt
    wait_for is_waiting "$job"
    scontrol update JobId="$job" Partition=spare

    wait_for has_saved diagram.log 3
    echo "pre-emption, which SLURM cancels"
    pre_empt

    wait_for has_saved diagram.log 4
    echo "a node dies"
    lose_node node2

    wait_for has_saved diagram.log 5
    echo "the job's time runs out while the ranks are stuck"
    scancel --signal=STOP "$job"
    rm slow
    scontrol update JobId="$job" EndTime=now+2
    wait_for has_line diagram.log 'DUE TO TIME LIMIT'
    wait_for is_waiting "$job"
    scontrol update JobId="$job" TimeLimit=60

    wait_for queue_is_empty
    grep -E '^(job|stopped|complete)' diagram.log
    has_line diagram.log '^stopped by SIGUSR1'
    has_line diagram.log 'restart 6,'
    check same reference.h5 disturbed.h5
}

trial_mpiexec() {
    echo "== diagram.sbatch with mpiexec: a group on each node"
    ahtbd run allen-cahn.toml -o serial.h5 "${allen_cahn[@]}" --quiet
    # The disturbances then come while several branches are open.
    ahtbd run allen-cahn.toml -o groups.h5 "${allen_cahn[@]}" --set continuation.depth=0 --quiet
    touch slow
    job=$(AHTBD_LAUNCHER=mpiexec sbatch --parsable --output=groups.log "$scripts/diagram.sbatch" allen-cahn.toml groups.h5 "${allen_cahn[@]}")
    wait_for has_saved groups.log 0
    echo "SIGUSR1 to the steps"
    scancel --signal=USR1 "$job"
    wait_for has_saved groups.log 1
    echo "SIGUSR1 to the script"
    scancel --batch --signal=USR1 "$job"
    wait_for has_saved groups.log 2
    echo "a node dies"
    lose_node node2
    rm slow
    wait_for queue_is_empty
    grep -E '^(job|stopped|complete)' groups.log
    has_line groups.log 'on 2 ranks in 2 groups'
    [ "$(grep -c '^stopped by SIGUSR1' groups.log)" = 2 ]
    check same serial.h5 groups.h5
}

trial_cancel() {
    echo "== diagram.sbatch: scancel is final"
    touch slow
    job=$(sbatch --parsable --output=cancelled.log "$scripts/diagram.sbatch" bratu.toml cancelled.h5 "${bratu[@]}")
    wait_for has_saved cancelled.log 0
    scancel "$job"
    rm slow
    wait_for queue_is_empty
    if restarted "$job"; then return 1; fi
    ahtbd show cancelled.h5 | grep 'not complete'
}

trial_sweep() {
    echo "== sweep.sbatch, with a pre-emption and a node that dies"
    touch slow
    "$scripts/sweep.sbatch" ignition.toml sweep eps 0.2 0.3 0.4
    wait_for has_saved sweep/task-0.log 0
    wait_for has_saved sweep/task-1.log 0
    pre_empt
    wait_for has_saved sweep/task-2.log 0
    wait_for has_saved sweep/task-0.log 1
    lose_node node1
    rm slow
    wait_for queue_is_empty
    grep -E '^(job|stopped|complete)' sweep/task-*.log
    # Ignition and extinction merge at eps = 0.2458.
    check folds sweep/eps=0.2.h5 4.647918 3.509929
    check folds sweep/eps=0.3.h5
    check folds sweep/eps=0.4.h5
}

trial_scaling() {
    echo "== scaling.sbatch, with a pre-emption and a node that dies"
    touch slow
    job=$(sbatch --parsable --output=scaling.log "$scripts/scaling.sbatch" bratu.toml scaling 16 16)
    wait_for test -f scaling/strong-1.h5
    pre_empt
    rm slow
    wait_for test -f scaling/strong-2.h5
    lose_node node2
    wait_for queue_is_empty
    cat scaling/scaling.csv
    restarted "$job"
    [ "$(wc -l <scaling/scaling.csv)" = 5 ]
    check same scaling/strong-1.h5 scaling/strong-2.h5
}

trial_python() {
    echo "== a Python script's temporary result, read on both nodes"
    srun --nodes 2 python3 "$scripts/local/check.py" temporary
    [ -z "$(find . -maxdepth 1 -name 'ahtbd-*')" ]
}

for trial in "$@"; do "trial_$trial"; done
echo "All SLURM scripts work."
