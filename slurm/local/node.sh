#!/bin/bash
# Switch a node of with-cluster.sh's cluster on, or pull its plug.
#
#   slurm/local/node.sh start|kill NAME
set -euo pipefail
action=${1:?usage: node.sh start|kill NAME} node=${2:?usage: node.sh start|kill NAME}
state=${AHTBD_CLUSTER:?run this under with-cluster.sh}
folder=$state/$node

# A process and all below it.
family() {
    echo "$1"
    for child in $(ps -o pid= --ppid "$1"); do family "$child"; done
}

case $action in
start)
    rm -rf "$folder/spool" # a killed step leaves its sockets there, and the next has the same number
    mkdir -p "$folder/spool" "$state/tmp"
    if [ "$AHTBD_CLUSTER_KIND" = namespaces ]; then
        nsenter --net="/run/netns/$node" unshare --uts --ipc --mount --pid --fork --mount-proc --kill-child "$0" boot "$node" \
            >>"$state/$node.log" 2>&1 </dev/null &
    else
        slurmd -b -D -N "$node" >>"$state/$node.log" 2>&1 </dev/null &
    fi
    echo $! >"$folder/pid"
    ;;
boot) # the first process of the node, which stays to collect its orphans
    hostname "$node"
    mount -t tmpfs none "$state/tmp"
    mount -t tmpfs none /dev/shm
    slurmd -b -D -N "$node" &
    wait
    ;;
kill)
    [ -f "$folder/pid" ] || exit 0
    roots=$(cat "$folder/pid")
    # Outside namespaces the job steps are no children of the daemon, so find them through their tasks.
    if [ "$AHTBD_CLUSTER_KIND" = loopback ]; then
        for task in $(SLURMD_NODENAME=$node scontrol listpids '*' "$node" 2>/dev/null | awk '$1 ~ /^[0-9]+$/ { print $1 }'); do
            parent=$(ps -o ppid= -p "$task" | tr -d ' ') || continue
            if [ "$(ps -o comm= -p "$parent")" = slurmstepd ]; then roots+=" $parent"; fi
        done
    fi
    # shellcheck disable=SC2046
    kill -KILL $(for root in $roots; do family "$root"; done) 2>/dev/null || true
    rm "$folder/pid"
    ;;
*)
    echo "usage: node.sh start|kill NAME" >&2
    exit 2
    ;;
esac
