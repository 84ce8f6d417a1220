"""cluster.yaml and slurm.sh."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.engines.clusters import BIN, CACHE, ROOT, plant_impostors
from tests.sweeps import SMALL, assert_same, run


def test_cluster_file_is_valid_and_opens_no_ray_port(no_network, tmp_path):
    (tmp_path / "dist").mkdir()
    script = (
        "import sys, yaml;"
        "from ray.autoscaler._private.util import prepare_config, validate_config;"
        "validate_config(prepare_config(yaml.safe_load(open(sys.argv[1]))))"
    )
    subprocess.run([sys.executable, "-c", script, ROOT / "cluster.yaml"], cwd=tmp_path, check=True)
    config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    assert "security_group" not in config["provider"]
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][-1]
    assert config["available_node_types"]["worker"]["max_workers"] > 0


def test_the_walk_through_fills_in_an_image_that_the_head_need_not_look_up():
    kinds = yaml.safe_load((ROOT / "cluster.yaml").read_text())["available_node_types"]
    (image,) = {kind["node_config"]["ImageId"] for kind in kinds.values()}
    assert image.startswith("ami-")
    assert f'sed "s/{image}/' in (ROOT / "docs/cluster.md").read_text("utf-8")


SLURM_CONF = """\
ClusterName=test
SlurmctldHost=node(127.0.0.2)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
StateSaveLocation={folder}/state
SlurmctldPidFile={folder}/slurmctld.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdSpoolDir={folder}/%n
SlurmdPidFile={folder}/%n.pid
SlurmdLogFile={folder}/%n.log
NodeName=a NodeHostname=node NodeAddr=127.0.0.2 Port=7001 CPUs=1 RealMemory=4000
NodeName=b NodeHostname=node NodeAddr=127.0.0.2 Port=7002 CPUs=1 RealMemory=4000
PartitionName=all Nodes=a,b Default=YES
"""
# In namespaces of its own, so the host name and the daemons end with it.
SLURM = """
ip link set lo up; ip addr add 127.0.0.2/8 dev lo  # Slurm resolves nothing with 127.0.0.1 alone
hostname node; echo 127.0.0.2 node > hosts; mount --bind hosts /etc/hosts
mungekey --create --keyfile="$PWD/munge.key"
munged --force --key-file="$PWD/munge.key" --socket="$PWD/munge.socket" \\
  --pid-file="$PWD/munge.pid" --log-file="$PWD/munge.log" --seed-file="$PWD/munge.seed"
mkdir state a b; slurmctld; slurmd -N a; slurmd -N b
sbatch --wait --output=job.log --cpus-per-task=1 --mem=3G "$@" &
until address=$(pgrep -af "engine.address=12[7]" | grep -om 1 "127.0.0.2:[0-9]*"); do
  kill -0 $!; sleep 1
done
HOME=$PWD RAY_AUTH_MODE=disabled python -c "import ray; ray.init('$address')" 2> tokenless || true
wait $!
sleep 5; pgrep -a "raylet|gcs_server" > left-running || true
"""


@pytest.mark.skipif(
    not os.environ.get("PMU_SWEEP_TEST_SLURM"),
    reason="set PMU_SWEEP_TEST_SLURM=1; needs root, slurmctld, slurmd, munge and iproute2",
)
def test_the_batch_script_gives_the_serial_result_on_two_slurm_nodes(no_network, tmp_path):
    (tmp_path / "slurm.conf").write_text(SLURM_CONF.format(folder=tmp_path))
    ran = plant_impostors(tmp_path, "sweep.py", "storage.py")
    overrides = [*(each for each in SMALL if each != "engine=serial"), "store=on slurm"]
    environment = os.environ | {
        "SLURM_CONF": str(tmp_path / "slurm.conf"),
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
        "XDG_CACHE_HOME": CACHE,
    }
    folders = set(Path("/tmp").glob("ray.*"))
    apart = ["unshare", "--net", "--uts", "--pid", "--kill-child", "--mount-proc"]
    reply = subprocess.run(
        [*apart, "bash", "-ec", SLURM, "-", ROOT / "slurm.sh", *overrides],
        cwd=tmp_path, env=environment, timeout=900, check=False,
    )  # fmt: skip
    assert reply.returncode == 0, (tmp_path / "job.log").read_text()
    assert ((tmp_path / "left-running").read_text(), ran.exists()) == ("", False)
    assert set(Path("/tmp").glob("ray.*")) <= folders
    assert "AuthenticationError" in (tmp_path / "tokenless").read_text()
    run(tmp_path / "serial")
    assert_same(tmp_path / "on slurm", tmp_path / "serial")
