"""A real SLURM cluster of two nodes on this machine. It needs root.

Each node has its own host name, mounts and network namespace. One veth pair joins the two, and
nothing leads out of them.
"""

import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from harness import ENVIRONMENT, finish, start, wait_for

ADDRESSES = {"node1": "10.0.0.1", "node2": "10.0.0.2"}
SETTINGS = """\
ClusterName=local
SlurmctldHost=node1
SlurmUser=root
AuthInfo=socket={home}/munge.socket,cred_expire=10
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool-%n
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/%n.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/%n.log
TmpFS={home}/local
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=2
KillWait=10
ReturnToService=2
SlurmdParameters=config_overrides
NodeName=node[1-2] CPUs=8 RealMemory=8000
PartitionName=debug Nodes=node[1-2] Default=YES MaxTime=INFINITE State=UP
"""
_BECOME_NODE = 'hostname "$1" && mount --bind "$0/hosts" /etc/hosts && shift && exec "$@"'
_WITH_OWN_DISK = 'mount -t tmpfs none "$0" && exec "$@"'


class Cluster:
    def __init__(self, home):
        self.home = home
        self.local_disk = home / "local"  # another file system on each node
        self.env = {
            "SLURM_CONF": str(home / "slurm.conf"),
            "OMPI_MCA_btl": "self,vader,tcp",
            "OMPI_MCA_btl_tcp_if_include": "wire",
            "OMPI_MCA_oob_tcp_if_include": "wire",
        }

    def __call__(self, *words):
        """Run a command on the first node, and return its output."""
        return finish(start(*self.on_node("node1"), *words, env=self.env)).stdout.strip()

    def namespace(self, node):
        return f"{self.home.name}-{node}"

    def on_node(self, node):
        """The words that run a command there. Each execs the next, so the pid stays the same."""
        # Not `ip netns exec`, which hides /sys/fs/cgroup from slurmd.
        enter = (
            "nsenter",
            f"--net=/run/netns/{self.namespace(node)}",
            "unshare",
            "--uts",
            "--mount",
        )
        return (*enter, "sh", "-c", _BECOME_NODE, str(self.home), node)


@contextmanager
def two_nodes():
    with ExitStack() as cleanup:
        cluster = Cluster(Path(tempfile.mkdtemp(prefix="slurm")))
        cleanup.callback(shutil.rmtree, cluster.home)
        _write_files(cluster)
        _connect(cluster, cleanup)
        _start_daemons(cluster, cleanup)
        cleanup.callback(_cancel_jobs, cluster)
        yield cluster


def _write_files(cluster):
    home = cluster.home
    home.chmod(0o755)
    cluster.local_disk.mkdir()
    (home / "slurm.conf").write_text(SETTINGS.format(home=home))
    hosts = {"localhost": "127.0.0.1", **ADDRESSES}
    (home / "hosts").write_text("".join(f"{address} {name}\n" for name, address in hosts.items()))
    (home / "munge.key").write_bytes(os.urandom(128))
    (home / "munge.key").chmod(0o600)


def _ip(words):
    finish(start("ip", *words.split()))


def _connect(cluster, cleanup):
    first, second = namespaces = list(map(cluster.namespace, ADDRESSES))
    for namespace in namespaces:
        _ip(f"netns add {namespace}")
        cleanup.callback(_ip, f"netns delete {namespace}")
    _ip(f"-n {first} link add wire type veth peer name wire netns {second}")
    for namespace, address in zip(namespaces, ADDRESSES.values(), strict=True):
        _ip(f"-n {namespace} address add {address}/24 dev wire")
        _ip(f"-n {namespace} link set wire up")
        _ip(f"-n {namespace} link set lo up")


def _start_daemons(cluster, cleanup):
    def launch(node, *words):
        daemon = subprocess.Popen([*cluster.on_node(node), *words], env=ENVIRONMENT | cluster.env)
        cleanup.callback(_stop, daemon)
        return daemon

    files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
    options = (f"--{option}={cluster.home}/munge.{suffix}" for option, suffix in files.items())
    munged = launch("node1", "munged", "--foreground", "--force", *options)
    wait_for((cluster.home / "munge.socket").exists, munged)
    launch("node1", "slurmctld", "-D", "-c")
    for node in ADDRESSES:
        own_disk = ("sh", "-c", _WITH_OWN_DISK, cluster.local_disk)
        slurmd = launch(node, *own_disk, "slurmd", "-D", "-c", "-N", node)
    wait_for(lambda: cluster("sinfo", "-h", "-o", "%D %T") == "2 idle", slurmd, pause=0.3)


def _stop(daemon):
    daemon.terminate()
    try:
        daemon.wait(30)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()


def _cancel_jobs(cluster):
    cluster("scancel", "--partition=debug")
    wait_for(lambda: not cluster("squeue", "-h"), pause=0.3)
