"""The job templates on a real one-node SLURM, which listens on loopback only."""

import os
import re
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from harness import (
    ENVIRONMENT,
    ROOT,
    assert_same_bits,
    command,
    config,
    finish,
    run,
    start,
    wait_for,
    write_config,
)

import mpilangevin

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("slurm")]
AWKWARD = 'it\'s "a" $HOME é'
SETTINGS = """\
ClusterName=local
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={home}/munge.socket,cred_expire=10
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=2
KillWait=10
ReturnToService=2
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8
PartitionName=debug Nodes=localhost Default=YES MaxTime=INFINITE State=UP
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def slurm():
    """A function that runs a SLURM command and returns its output."""
    assert socket.gethostbyname(socket.gethostname().partition(".")[0]).startswith("127.")
    home = Path(tempfile.mkdtemp(prefix="slurm"))
    home.chmod(0o755)
    (home / "slurm.conf").write_text(SETTINGS.format(home=home, ports=[free_port(), free_port()]))
    (home / "munge.key").write_bytes(os.urandom(128))
    (home / "munge.key").chmod(0o600)
    env, daemons = {"SLURM_CONF": str(home / "slurm.conf")}, []

    def launch(*words):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        daemons.append(subprocess.Popen(words, env=ENVIRONMENT | env, **quiet))

    def call(*words):
        return finish(start(*words, env=env)).stdout.strip()

    try:
        files = {
            "key-file": "munge.key",
            "socket": "munge.socket",
            "pid-file": "munge.pid",
            "seed-file": "munge.seed",
        }
        launch(
            "munged",
            "--foreground",
            "--force",
            *(f"--{key}={home / name}" for key, name in files.items()),
        )
        wait_for((home / "munge.socket").exists, daemons[0])
        launch("slurmctld", "-D", "-c")
        launch("slurmd", "-D", "-c", "-N", "localhost")
        wait_for(lambda: call("sinfo", "-h", "-o", "%T") == "idle", daemons[-1], pause=0.3)
        yield call
        call("scancel", "--partition=debug")
        wait_for(lambda: not call("squeue", "-h"), pause=0.3)
    finally:
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait(30)
        shutil.rmtree(home)


def submit(slurm, settings, *options):
    name = write_config(settings, f"{AWKWARD}.yaml")
    command(
        "job",
        name,
        "-o",
        AWKWARD,
        "--ranks-per-node",
        2,
        "--time",
        "10m",
        "--script",
        "job.sh",
        *options,
    )
    return slurm("sbatch", "--parsable", "job.sh")


def wait_until_done(slurm, job):
    wait_for(lambda: not slurm("squeue", "-h", "-j", job), pause=0.3)
    logs = "".join(path.read_text() for path in Path().glob("slurm-*.out"))
    assert set(re.findall(r"JobState=(\w+)", slurm("scontrol", "show", "job", job))) == {
        "COMPLETED"
    }, logs
    return logs


@pytest.mark.parametrize("launcher", ["srun", "mpirun"])
def test_a_signalled_and_requeued_job_ends_with_the_same_bits(slurm, launcher):
    settings = config(shape=(2**15,), t_max=4000)
    job = submit(slurm, settings, "--requeue", "--launcher", launcher)
    wait_for(Path(AWKWARD, "results.h5").exists)
    slurm("scancel", "--batch", "--signal=USR1", job)
    logs = wait_until_done(slurm, job)
    assert "on 2 ranks" in logs and "Stopped by SIGUSR1" in logs and "resuming at t =" in logs
    assert "Restarts=1" in slurm("scontrol", "show", "job", job)
    assert f"JobName={AWKWARD}\n" in slurm("scontrol", "show", "job", job)
    run(settings, directory="unbroken")
    assert_same_bits(AWKWARD, "unbroken")


def test_an_array_over_replicas(slurm):
    wait_until_done(slurm, submit(slurm, config(), "--array-replicas", 2))
    run(config(replicas=2), directory="together")
    for number in range(2):
        assert_same_bits(f"{AWKWARD}/first_replica={number}", f"together/replicas/000{number}")


def test_an_array_over_a_parameter(slurm):
    wait_until_done(slurm, submit(slurm, config(), "--launcher", "mpirun", "--array", "a", 1.5, 2))
    assert [mpilangevin.load(f"{AWKWARD}/model.a={a}").config["model"]["a"] for a in (1.5, 2)] == [
        1.5,
        2,
    ]


@pytest.mark.parametrize("template", ["one_node", "many_nodes"])
def test_templates_work_as_they_stand(slurm, template):
    write_config(config(), "dp.yaml")
    job = slurm("sbatch", "--parsable", "--nodes=1", ROOT / f"jobs/{template}.sbatch")
    assert "on 2 ranks" in wait_until_done(slurm, job)
    assert mpilangevin.load("runs/dp").status == "finished"
