#!/usr/bin/env bash
# Run the quick variant through a throwaway one-node SLURM, and check that it gives the numbers of a local run.
# Needs root and the Debian packages slurmctld, slurmd, slurm-client, munge and iproute2.
#
# The cluster lives in its own network, mount and process namespaces. So it listens on a private loopback, the host
# never sees its config, and its daemons end with this script.
set -euo pipefail
script=$(realpath "$0")
cd "$(dirname "$script")/../.."
quick=(--configfile config/variants/quick.yaml)

fail() { echo "$1" >&2; exit 1; }

if [ "${1:-}" != --inside ]; then
  for existing in "${SLURM_CONF:-}" /etc/slurm/slurm.conf /etc/slurm-llnl/slurm.conf /run/slurm/conf/slurm.conf; do
    [ ! -e "$existing" ] || fail "Refusing to touch the SLURM set-up in $existing. Use it: ./run --profile profiles/slurm"
  done
  if grep -qsxE 'slurmctld|slurmd' /proc/[0-9]*/comm; then
    fail "Refusing to start beside a running SLURM. Use it: ./run --profile profiles/slurm"
  fi
  for tool in slurmctld slurmd sbatch munged ip unshare; do
    command -v "$tool" >/dev/null || fail "$tool is missing. Install slurmctld, slurmd, slurm-client, munge and iproute2."
  done
  [[ $PWD != *[\ \'\"]* ]] || fail "Snakemake's job scripts need a path without spaces or quotes. Move the checkout."
  [ "$(id -u)" = 0 ] || fail "SLURM's daemons need root. Run this with sudo."

  ./run "${quick[@]}"
  rm -rf results/quick_slurm figures/quick_slurm
  unshare --net --uts --mount --pid --fork --kill-child --mount-proc bash "$script" --inside
  for part in star patent theory replication.csv; do
    diff -r "results/quick/$part" "results/quick_slurm/$part" || fail "The SLURM run differs from the local one in $part."
  done
  echo "The SLURM run gave the same numbers as the local one, byte for byte."
  exit
fi

[ $$ = 1 ] || fail "--inside is for this script's own use."
ip link set lo up
# SLURM's address look-up (AI_ADDRCONFIG) sees no IPv4 at all while 127.0.0.1 is the only address.
ip address add 127.0.0.2/8 dev lo
hostname localhost
# The executor plugin clears SLURM_CONF inside jobs, so the config must be in its default place.
mount -t tmpfs -o mode=755 slurm /etc/slurm
state=/etc/slurm
head -c 1024 /dev/urandom > $state/munge.key
chmod 600 $state/munge.key
munged --socket=$state/munge.socket --key-file=$state/munge.key --pid-file=$state/munge.pid \
  --log-file=$state/munge.log --seed-file=$state/munge.seed
cat > $state/slurm.conf <<CONF
ClusterName=loopback
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=4000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
mkdir $state/controller $state/node
slurmctld
slurmd -N localhost
for _ in $(seq 30); do
  [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ] && break
  sleep 1
done
[ "$(sinfo --noheader --format=%t)" = idle ] || fail "SLURM did not come up: $(tail -n 5 $state/slurm*.log)"

# Without an accounting database, squeue is the only source of a job's status.
GMMLATE_OFFLINE=1 ./run --profile profiles/slurm --slurm-status-command squeue --slurm-no-account \
  --slurm-init-seconds-before-status-checks 2 --config name=quick_slurm "${quick[@]}"
echo "SLURM completed $(squeue --noheader --states=COMPLETED | wc -l) jobs."
