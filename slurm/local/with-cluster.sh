#!/bin/bash
# Run a command with a private two-node SLURM on this machine, then stop that SLURM and remove its files.
#
#   slurm/local/with-cluster.sh COMMAND...      (`bash` gives a shell to try sbatch in)
#
# As root, each node gets its own network namespace, host name, processes, temporary folder and shared memory, so MPI
# goes over TCP. The network joins only the nodes and the controller. Where namespaces are forbidden, the nodes are
# two daemons on loopback. `node.sh start NAME` and `node.sh kill NAME` switch a node on and off.
set -euo pipefail
PATH=$PATH:/usr/sbin
here=$(cd "$(dirname "$0")" && pwd)
isolate=(unshare --net --mount --uts --pid --fork --mount-proc --kill-child)

if [ -z "${AHTBD_CLUSTER_KIND:-}" ]; then
    if "${isolate[@]}" ip link add trial0 type veth peer name trial1 2>/dev/null; then
        AHTBD_CLUSTER_KIND=namespaces exec "${isolate[@]}" "$0" "$@"
    fi
    echo "Namespaces are not allowed here, so the two nodes share this machine's network and temporary folder."
    export AHTBD_CLUSTER_KIND=loopback
fi

state=$(mktemp -d)
chmod 755 "$state"
export AHTBD_CLUSTER=$state SLURM_CONF=$state/slurm.conf
port=${AHTBD_SLURM_PORT:-16817}
nodes=(node1 node2)
daemons=()

stop() {
    status=$?
    set +e
    if [ ${#daemons[@]} = 2 ]; then
        timeout 10 scancel --user "$(id -un)"
        for _ in {1..20}; do [ -n "$(timeout 5 squeue --noheader)" ] && sleep 1; done
    fi
    [ $status = 0 ] || tail -n 15 "$state"/*.log >&2
    for node in "${nodes[@]}"; do "$here/node.sh" kill "$node"; done
    kill "${daemons[@]}"
    wait
    [ "$AHTBD_CLUSTER_KIND" = loopback ] || umount /etc/hosts
    rm -rf "$state"
    exit $status
}
trap stop EXIT

if [ "$AHTBD_CLUSTER_KIND" = namespaces ]; then
    # All of this happens inside the namespaces made above, and goes with them.
    host=controller addresses=(10.77.0.100 10.77.0.1 10.77.0.2) hosts=("${nodes[@]}")
    hostname $host
    printf '%s %s\n' 127.0.0.1 localhost "${addresses[0]}" $host "${addresses[1]}" node1 "${addresses[2]}" node2 >"$state/hosts"
    mount --bind "$state/hosts" /etc/hosts
    mkdir -p /run/netns
    mount -t tmpfs none /run/netns
    ip link set lo up
    ip link add switch0 up type bridge
    ip address add "${addresses[0]}/24" dev switch0
    for number in 1 2; do
        ip netns add node$number
        ip link add port$number up master switch0 type veth peer name eth0 netns node$number
        ip -n node$number address add "${addresses[number]}/24" dev eth0
        ip -n node$number link set eth0 up
        ip -n node$number link set lo up
    done
else
    # SLURM can only be told to listen on the address that the host's name resolves to.
    host=$(hostname -s)
    address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 { print $1 }')
    if [[ $address != 127.* ]]; then
        echo "$(hostname) resolves to '$address', not to loopback. Map it to 127.0.1.1 in /etc/hosts." >&2
        exit 1
    fi
    addresses=("$address" "$address" "$address") hosts=("$host" "$host")
    # Both nodes have one host name, under which their ranks' shared memory would collide.
    export OMPI_MCA_btl=self,tcp OMPI_MCA_btl_tcp_if_include=lo
fi

cat >"$SLURM_CONF" <<CONF
ClusterName=ahtbd
SlurmctldHost=$host(${addresses[0]})
SlurmctldPort=$port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
# A requeued job waits for its old credential to expire, which takes two minutes by default.
AuthInfo=socket=$state/munge.socket,cred_expire=10
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/%n/spool
TmpFS=$state/%n/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/%n/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmix
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=3600
KillOnBadExit=1
KillWait=10
SlurmdTimeout=20
ReturnToService=2
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName=node1 NodeHostname=${hosts[0]} NodeAddr=${addresses[1]} Port=$((port + 1)) CPUs=1
NodeName=node2 NodeHostname=${hosts[1]} NodeAddr=${addresses[2]} Port=$((port + 2)) CPUs=1
# A job in "urgent" pre-empts the others. SLURM requeues those of "normal", and cancels those of "spare".
PartitionName=normal Nodes=ALL State=UP PriorityTier=1 Default=YES
PartitionName=spare Nodes=ALL State=UP PriorityTier=1 PreemptMode=CANCEL
PartitionName=urgent Nodes=ALL State=UP PriorityTier=2 PreemptMode=OFF
CONF

mkdir "$state/controller"
mungekey --create --keyfile "$state/munge.key"
munged --foreground --key-file "$state/munge.key" --socket "$state/munge.socket" \
    --pid-file "$state/munged.pid" --seed-file "$state/munge.seed" >"$state/munged.log" 2>&1 &
daemons+=($!)
for _ in {1..50}; do [ -S "$state/munge.socket" ] || sleep 0.1; done
slurmctld -D >"$state/slurmctld.log" 2>&1 &
daemons+=($!)
for node in "${nodes[@]}"; do "$here/node.sh" start "$node"; done

all_idle() { [ "$(sinfo --noheader --partition normal --format %t)" = idle ]; }
for _ in {1..60}; do all_idle || sleep 1; done
all_idle
# The nodes share this machine's cores, so a waiting rank must give way.
export OMPI_MCA_mpi_yield_when_idle=1 OMPI_MCA_hwloc_base_binding_policy=none
[ "$AHTBD_CLUSTER_KIND" = loopback ] || export TMPDIR=$state/tmp
"$@"
