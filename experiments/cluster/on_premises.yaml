# Hosts that you reach by SSH. From the root of the checkout:
#   .venv/bin/pip wheel --no-deps -w dist . && .venv/bin/ray up experiments/cluster/on_premises.yaml
# Each host needs rsync, and python3.11 with venv; you need rsync too. The launcher stops every Ray on a host it starts.
cluster_name: egi
provider:
  type: local
  head_ip: HEAD_ADDRESS
  worker_ips: [FIRST_WORKER_ADDRESS, SECOND_WORKER_ADDRESS]
auth:
  ssh_user: YOUR_USER
  # It is copied to the head, which starts the workers with it. So make one for this cluster alone, with no passphrase.
  ssh_private_key: YOUR_KEY_FILE

file_mounts:
  ~/egi-install/dist: ./dist
  ~/egi-install/constraints.txt: ./constraints.txt

setup_commands:
  - python3.11 -m venv ~/egi-venv
  - ~/egi-venv/bin/pip install -c ~/egi-install/constraints.txt ray==2.61.0 ~/egi-install/dist/egi-0.3.0-py3-none-any.whl
  - ~/egi-venv/bin/pip install --force-reinstall --no-deps ~/egi-install/dist/egi-0.3.0-py3-none-any.whl
  # The launcher runs its commands in a login shell, which must find this ray.
  - grep -q egi-venv ~/.bashrc || echo 'export PATH=$HOME/egi-venv/bin:$PATH' >> ~/.bashrc
head_setup_commands: []
worker_setup_commands: []

# Ray's newer autoscaler never starts the workers of a list of hosts.
head_start_ray_commands:
  - ray stop
  - >-
    RAY_enable_autoscaler_v2=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/ ray start --head --port=6379
    --dashboard-host=127.0.0.1 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
