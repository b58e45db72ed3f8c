"""Nodes that do not see the same directory, or see each other's files late."""

import socket
from pathlib import Path

import pytest
from harness import (
    assert_one_message,
    assert_same_bits,
    command,
    config,
    contents,
    run,
    script,
    write_config,
)

import mpilangevin

# The last rank works in another folder, so a relative path names another directory for it.
ELSEWHERE = (
    "sh",
    "-c",
    '[ "${PMI_RANK:-$OMPI_COMM_WORLD_RANK}" = 2 ] && cd elsewhere; exec "$@"',
    "sh",
)


def test_a_directory_that_is_not_shared_is_refused_before_anything_is_removed():
    run(config(replicas=3), directory="out")
    run(config(replicas=3), directory="elsewhere/out")  # a copy is not the same directory
    before, names = contents("out"), sorted(Path("out").iterdir())
    arguments = ("run", write_config(config(replicas=3, seed=2)), "-o", "out", "--overwrite")
    env = {"MPILANGEVIN_FILE_WAIT": "0.2"}
    result = command(*arguments, ranks=3, prefix=ELSEWHERE, env=env, status=2)
    assert_one_message(result, "not shared", f"node {socket.gethostname()}")
    assert contents("out") == before and sorted(Path("out").iterdir()) == names


# As under NFS: a rank that did not write a file is told for a while that there is none.
LATE_FILES = """
import os, time
import pytest
from mpi4py import MPI
import mpilangevin
from harness import config
from mpilangevin.experiments import ensemble

first_look, delay, hidden = {}, 0.5, ("0001/results.h5", "1.9/results.h5", "2.0/results.h5")
exists, read = os.path.exists, ensemble.read_document

def is_late(path):
    return not exists(path) or time.time() < first_look.setdefault(path, time.time()) + delay

def late_read(path):
    if str(path).endswith(hidden) and is_late(path):
        raise mpilangevin.InputError(f"{path}: No such file")
    return read(path)

if MPI.COMM_WORLD.rank == 0:
    ensemble.read_document = late_read
else:
    os.path.exists = lambda path: not is_late(path) if ".shared" in str(path) else exists(path)

mpilangevin.run(config(replicas=4), directory="replicas")
mpilangevin.scan(config(), "a", [1.8, 1.9, 2.1, 2.0], directory="scan")

delay, os.path.exists, os.environ["MPILANGEVIN_FILE_WAIT"] = 1e9, exists, "0.1"
with pytest.raises(mpilangevin.RunError, match="0001: node .* could not read"):
    mpilangevin.run(config(replicas=4), directory="lost_replica")
with pytest.raises(mpilangevin.RunError, match="1.9: node .* could not read"):
    mpilangevin.scan(config(), "a", [1.8, 1.9, 2.1, 2.0], directory="lost_point")
"""


def test_late_files_are_waited_for_and_a_member_that_stays_unseen_is_an_error():
    script(LATE_FILES, ranks=2)
    run(config(replicas=4), directory="all_replicas")
    mpilangevin.scan(config(), "a", [1.8, 1.9, 2.1, 2.0], directory="all_points")
    assert_same_bits("replicas", "all_replicas")
    assert_same_bits("scan", "all_points")
    for lost, whole in (("lost_replica", "all_replicas"), ("lost_point", "all_points")):
        assert mpilangevin.Results(lost).status != "finished"
        mpilangevin.resume(lost)
        assert_same_bits(lost, whole)


@pytest.mark.parametrize("wait", ["soon", "-1", "nan"])
def test_a_wait_that_is_no_time_is_refused(monkeypatch, wait):
    monkeypatch.setenv("MPILANGEVIN_FILE_WAIT", wait)
    with pytest.raises(mpilangevin.InputError, match="MPILANGEVIN_FILE_WAIT"):
        run(config())
