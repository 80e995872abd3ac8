#!/bin/bash
# Run a launch file on two make-believe hosts, in network and process namespaces that have no route out. As root, on
# Debian with slurmctld, slurmd, munge, openssh-server, rsync and iproute2, from a checkout after `make test`:
#   experiments/cluster/rehearse.sh slurm
#   experiments/cluster/rehearse.sh ssh
# Every process ends with the namespace. The hosts borrow this checkout's libraries, since they cannot download any.
set -euo pipefail
if [[ $$ != 1 ]]; then
    exec unshare --net --pid --mount --uts --fork --kill-child --mount-proc bash "$0" "$@"
fi
checkout="$PWD" here=/run/rehearsal
export EGI_CACHE_DIR="${EGI_CACHE_DIR:-$HOME/.cache/egi}" RAY_USAGE_STATS_ENABLED=0
mount -t tmpfs none /run
mkdir -p "$here"/{munge,state,shared,home} /run/sshd /run/munge
printf '127.0.0.1 localhost\n10.99.0.1 front\n10.99.0.11 host1\n10.99.0.12 host2\n' > "$here/hosts"
mount --bind "$here/hosts" /etc/hosts
mount --bind -o ro "$checkout" "$checkout"
hostname front
ip link set lo up && ip link add switch type bridge && ip address add 10.99.0.1/24 dev switch && ip link set switch up
for n in 1 2; do
    ip netns add "host$n" && ip link add "port$n" type veth peer eth0 netns "host$n"
    ip link set "port$n" master switch up && ip -n "host$n" address add "10.99.0.1$n/24" dev eth0
    ip -n "host$n" link set eth0 up && ip -n "host$n" link set lo up
    mkdir "$here/home$n" && echo '{}' > "$here/home$n/ray_bootstrap_config.yaml"
done

on_host() {
    nsenter --net="/run/netns/host$1" unshare --uts --mount bash -c \
        "hostname host$1; mount -t tmpfs none /tmp; mount --bind $here/home$1 $here/home; exec ${*:2}" &
}

slurm() {
    export SLURM_CONF="$here/slurm.conf"
    printf '%s\n' ClusterName=rehearsal SlurmctldHost=front SlurmUser=root ProctrackType=proctrack/linuxproc \
        TaskPlugin=task/none MpiDefault=none SlurmdParameters=config_overrides "StateSaveLocation=$here/state" \
        "SlurmdSpoolDir=$here/home" "SlurmdPidFile=$here/home/pid" AuthInfo=cred_expire=10 \
        "NodeName=node[1-2] NodeHostname=host[1-2] CPUs=1" "PartitionName=all Nodes=ALL Default=YES" > "$SLURM_CONF"
    mungekey --create --keyfile="$here/munge/key"
    munged --force --key-file="$here/munge/key" --log-file="$here/munge/log" --seed-file="$here/munge/seed"
    slurmctld -D &> "$here/controller.log" &
    for n in 1 2; do on_host "$n" "slurmd -D -N node$n &> $here/node$n.log"; done
    cd "$here/shared" && ln -s "$checkout/.venv" .venv
    sbatch --nodes=2 --output=log "$checkout/experiments/cluster/slurm.sbatch" trial=influx_K75000 out=result
    until compgen -G 'result/results.zarr/trial/done/[0-9]*' > /dev/null || [[ -z $(squeue -h) ]]; do sleep 0.2; done
    scancel --batch --signal=USR1 1 # as the time limit would
    until [[ $(squeue -h -o %T) =~ ^(PENDING)?$ ]]; do sleep 1; done
    scontrol update JobId=1 StartTime=now || true
    until [[ -z $(squeue -h) ]]; do sleep 1; done
    cat log result/execution.json
}

ssh_hosts() {
    local python packages
    python="$(readlink -f .venv/bin/python)" packages="$(echo "$checkout"/.venv/lib/python*/site-packages)"
    cat <(echo "rehearser:*:0:0::$here/home:/bin/bash") /etc/passwd > "$here/passwd"
    mount --bind "$here/passwd" /etc/passwd
    ssh-keygen -q -N '' -t ed25519 -f "$here/key"
    for n in 1 2; do
        "$python" -m venv --without-pip "$here/home$n/egi-venv"
        echo "$packages" > "$(echo "$here/home$n"/egi-venv/lib/python*/site-packages)/borrowed.pth"
        for tool in ray pip; do
            sed "1s|.*|#!$here/home/egi-venv/bin/python|" ".venv/bin/$tool" | install /dev/stdin "$here/home$n/egi-venv/bin/$tool"
        done
        echo "export PATH=$(dirname "$python"):\$PATH PIP_NO_INDEX=1 RAY_USAGE_STATS_ENABLED=0 EGI_CACHE_DIR=$EGI_CACHE_DIR" > "$here/home$n/.bashrc"
        on_host "$n" /usr/sbin/sshd -D -f /dev/null -h "$here/key" -o{AuthorizedKeysFile="$here/key.pub",StrictModes=no}
    done
    .venv/bin/pip wheel --quiet --no-deps --no-build-isolation -w "$here/shared/dist" .
    cd "$here/shared" && cp "$checkout/constraints.txt" .
    sed -e '/- ray stop/d' -e 's/HEAD_ADDRESS/10.99.0.11/; s/FIRST_WORKER.*ADDRESS/10.99.0.12/; s/YOUR_USER/rehearser/' \
        -e "s|YOUR_KEY_FILE|$here/key|" "$checkout/experiments/cluster/on_premises.yaml" > hosts.yaml
    mount -t tmpfs none /tmp
    export HOME="$here/home" PATH="$checkout/.venv/bin:$PATH"
    ray get-auth-token --generate > /dev/null
    ray up --yes --disable-usage-stats hosts.yaml
    ray exec hosts.yaml 'for _ in $(seq 60); do ray status | grep -q "/4.0 CPU" && break; sleep 3; done
        egi trial=influx_K75000 cluster=attach out=result && cat result/execution.json'
}

if [[ $1 == slurm ]]; then slurm; else ssh_hosts; fi
