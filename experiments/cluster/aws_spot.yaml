# An on-demand head, which holds the results, and spot workers that come with demand. From the root of the checkout:
#   .venv/bin/pip install boto3
#   .venv/bin/pip wheel --no-deps -w dist . && .venv/bin/ray up experiments/cluster/aws_spot.yaml
# Copy the results off the head before `ray down`.
cluster_name: egi
max_workers: 16
idle_timeout_minutes: 5
provider:
  type: aws
  region: eu-west-1
  cache_stopped_nodes: false
  # Ray's default group opens port 22 to everyone. Make one yourself, which
  # admits SSH from your address alone and all traffic from its own members, and name it for both kinds of node below.
auth:
  ssh_user: admin

# One processor family for all, so that every unit rounds the same way wherever it runs.
head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # the driver has the head to itself
    node_config:
      InstanceType: c7i.xlarge
      SecurityGroupIds: [YOUR_SECURITY_GROUP_ID]
      ImageId: DEBIAN_12_IMAGE_ID  # Debian 12, for Python 3.11, with rsync added: the launcher copies files first
      BlockDeviceMappings: [{DeviceName: /dev/xvda, Ebs: {VolumeSize: 100}}]
  spot_worker:
    min_workers: 0
    max_workers: 16
    resources: {}
    node_config:
      InstanceType: c7i.4xlarge
      SecurityGroupIds: [YOUR_SECURITY_GROUP_ID]
      ImageId: DEBIAN_12_IMAGE_ID
      BlockDeviceMappings: [{DeviceName: /dev/xvda, Ebs: {VolumeSize: 30}}]
      InstanceMarketOptions: {MarketType: spot}

file_mounts:
  ~/egi-install/dist: ./dist
  ~/egi-install/constraints.txt: ./constraints.txt

# All of these replace the launcher's defaults, which install a nightly Ray and open the dashboard to the network.
setup_commands:
  - sudo apt-get update && sudo apt-get install -y python3-venv
  - python3.11 -m venv ~/egi-venv
  - ~/egi-venv/bin/pip install -c ~/egi-install/constraints.txt ray==2.61.0 ~/egi-install/dist/egi-0.3.0-py3-none-any.whl
  - ~/egi-venv/bin/pip install --force-reinstall --no-deps ~/egi-install/dist/egi-0.3.0-py3-none-any.whl
  - grep -q egi-venv ~/.bashrc || echo 'export PATH=$HOME/egi-venv/bin:$PATH' >> ~/.bashrc
head_setup_commands:
  - ~/egi-venv/bin/pip install boto3==1.40.0
worker_setup_commands: []

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/ ray start --head --port=6379
    --dashboard-host=127.0.0.1 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
