# An autoscaling Ray cluster on AWS, for `ray up`. docs/cluster.md walks through it:
# first build the wheel into dist/, and fill in the image.
cluster_name: pmu-sweep
max_workers: 16
upscaling_speed: 2.0
idle_timeout_minutes: 5
auth_mode: token  # `ray up` sends your token to the nodes

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false
  # The launcher's own security group lets in SSH, and otherwise only the cluster's nodes.
  # Add no rule for Ray's ports: whoever reaches them can run code on the cluster.

auth:
  ssh_user: ubuntu

available_node_types:
  head:
    resources: {CPU: 0}  # the head runs the driver, and no tasks
    node_config:
      InstanceType: m7a.xlarge
      # Ubuntu 24.04, by its ID: the head starts the workers, and its role may not look one up.
      ImageId: &image ami-UBUNTU
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 100}}
  worker:
    min_workers: 0
    max_workers: 16
    resources: {CPU: 16}
    node_config:
      InstanceType: c7a.4xlarge
      ImageId: *image
      InstanceMarketOptions: {MarketType: spot}  # a lost node's tasks are retried
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 30}}
head_node_type: head

file_mounts:
  ~/dist: ./dist

setup_commands:
  - sudo apt-get -o DPkg::Lock::Timeout=300 update
  - sudo apt-get -o DPkg::Lock::Timeout=300 install -y python3-venv
  - python3 -m venv ~/venv
  - grep -q venv/bin ~/.profile || echo 'export PATH="$HOME/venv/bin:$PATH"' >> ~/.profile
  # Ray is pinned so that nodes started on different days match.
  - ~/venv/bin/pip install "$(ls -t ~/dist/pmu_sweep-*.whl | head -n 1)[s3]" "ray[default]==2.61.0"
  # pip keeps what is installed if the version is the same, even when the wheel is a new build.
  - ~/venv/bin/pip install --force-reinstall --no-deps "$(ls -t ~/dist/pmu_sweep-*.whl | head -n 1)"
  # The autoscaler needs boto3, which has to suit the botocore that s3fs chose.
  - ~/venv/bin/pip install "boto3<=$(~/venv/bin/python -c 'import botocore; print(botocore.__version__)')"
  # Compile the kernels once per node, rather than once per worker.
  - ~/venv/bin/pmu-sweep run case=ieee14 faults.count=1 engine=serial store="$(mktemp -d)/warm" > /dev/null
head_setup_commands: []
worker_setup_commands: []

head_start_ray_commands:
  - ~/venv/bin/ray stop
  - >-
    ulimit -n 65536; RAY_task_oom_retries=3 ~/venv/bin/ray start --head --port=6379
    --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ~/venv/bin/ray stop
  - ulimit -n 65536; ~/venv/bin/ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
