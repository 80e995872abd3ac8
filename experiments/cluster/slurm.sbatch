#!/bin/bash
# One Ray cluster for the length of a SLURM job. From a checkout on a shared disk, after `make install` has put the
# pinned versions of constraints.txt in .venv:
#   sbatch experiments/cluster/slurm.sbatch -m 'trial=glob(*)'
# Near its time limit the job requeues itself, and then resumes. So does one that is submitted again.
#SBATCH --job-name=egi
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --time=08:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@60
set -euo pipefail

export PATH="$PWD/.venv/bin:$PATH"
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/

# Ray gets a home of its own, for this job's token and for the file that stops it querying cloud metadata services.
ray_home="$PWD/outputs/.ray-$SLURM_JOB_ID"
mkdir -p "$ray_home" && chmod 700 "$ray_home"
echo '{}' > "$ray_home/ray_bootstrap_config.yaml"
export EGI_CACHE_DIR="${EGI_CACHE_DIR:-$HOME/.cache/egi}" RAY_AUTH_TOKEN_PATH="$ray_home/token"
(umask 077 && python -c 'import secrets; print(secrets.token_hex(32))' > "$RAY_AUTH_TOKEN_PATH")

# Not every site's SLURM ends what a job leaves behind, and an old head would be in the way of a requeued job.
trap 'kill $(jobs -p) 2> /dev/null || true; wait; rm -rf "$ray_home"' EXIT

address="$(hostname):$((20000 + SLURM_JOB_ID % 10000))"
HOME="$ray_home" ray start --head --port="${address##*:}" --include-dashboard=false --block &
for _ in $(seq 60); do
    HOME="$ray_home" ray status --address="$address" &> /dev/null && break
    sleep 2
done
if ((SLURM_JOB_NUM_NODES > 1)); then
    # The run starts at once and takes up these nodes as they join.
    srun --no-kill --kill-on-bad-exit=0 --exclude="$SLURMD_NODENAME" --nodes=$((SLURM_JOB_NUM_NODES - 1)) \
        --ntasks=$((SLURM_JOB_NUM_NODES - 1)) --cpu-bind=none env HOME="$ray_home" ray start --address="$address" --block &
fi

egi "$@" cluster=attach cluster.address="$address" &
driver=$!
trap 'kill -TERM "$driver"; wait "$driver" || scontrol requeue "$SLURM_JOB_ID"; exit' USR1
wait "$driver"
