#!/usr/bin/env bash
# Runs a command beside a one-node SLURM of its own, in a temporary folder: scripts/local_slurm.sh COMMAND...
#
# The daemons get a network that has only loopback, since srun and mpirun listen on every address that they see.
# They also get their own process tree, which the kernel ends with this script, however it ends.
set -euo pipefail

die() { echo "local_slurm: $*" >&2; exit 1; }

if [[ ${1:-} != --inside ]]; then
    ((EUID == 0)) || die "slurmd and the namespaces need root."
    for tool in munged slurmctld slurmd sbatch ip unshare; do
        command -v "$tool" >/dev/null ||
            die "$tool is missing: apt-get install slurmctld slurmd slurm-client munge iproute2"
    done
    folder=$(mktemp -d)
    trap 'rm -rf "$folder"' EXIT
    # unshare ignores gentler signals while it waits.
    trap 'kill -KILL "$!"; exit 1' INT TERM
    unshare --net --uts --pid --fork --kill-child --mount-proc bash "${BASH_SOURCE[0]}" --inside "$folder" "$@" &
    wait "$!"
    exit
fi

folder=$2
shift 2
ip link set lo up
# getaddrinfo, as SLURM calls it, finds nothing on a machine whose only address is 127.0.0.1.
ip address add 127.0.0.2/8 dev lo
hostname localhost
unset "${!SLURM_@}" "${!SBATCH_@}"
export SLURM_CONF=$folder/slurm.conf TMPDIR=$folder/tmp OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
# Open MPI 4 passes over loopback when it sees two addresses.
export OMPI_MCA_oob_tcp_if_include=lo
# The cores may be fewer than the node claims, or busy, so a waiting rank must not spin.
export OMPI_MCA_mpi_yield_when_idle=1
mkdir "$folder"/{state,spool,tmp,work}
# The node claims four cores, whatever the machine has. A requeued job waits for its credential to expire.
cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$folder/munge.socket,cred_expire=5
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
TmpFS=$folder/tmp
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8192
PartitionName=local Nodes=localhost Default=YES State=UP
CONF

# Usage: await WHAT COMMAND...
await() {
    local deadline=$((SECONDS + 30))
    until "${@:2}"; do
        ((SECONDS < deadline)) || { tail -n 20 "$folder"/*.log >&2; die "$1 did not start."; }
        sleep 0.2
    done
}
node_is_idle() { [[ $(sinfo --noheader --format=%T 2>/dev/null) == idle ]]; }

# munged serves only a socket that every user can reach.
chmod 755 "$folder"
(umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
munged --foreground --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
    --pid-file="$folder/munged.pid" --seed-file="$folder/munged.seed" &>"$folder/munged.log" &
await munged test -S "$folder/munge.socket"
slurmctld -D &>"$folder/slurmctld.log" &
slurmd -D &>"$folder/slurmd.log" &
await SLURM node_is_idle

cd "$folder/work"
"$@"
