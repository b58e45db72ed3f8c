"""Whether one node sees what another has written.

NFS remembers "no such file" for up to a minute, so a file that is not seen is waited for.
"""

from __future__ import annotations

import math
import os
import secrets
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from .._errors import InputError
from ..storage.writing import UNFINISHED, discard, write_errors
from .job import Job

WAIT_VARIABLE = "MPILANGEVIN_FILE_WAIT"
_USUAL_WAIT_SECONDS = 70.0
_QUIET_SECONDS = 3.0  # a longer wait is announced
_LONGEST_PAUSE_SECONDS = 1.0
_MOST_NAMED_NODES = 4


def longest_wait() -> float:
    """How many seconds another node's file may take to appear."""
    written = os.environ.get(WAIT_VARIABLE, "").strip()
    with suppress(ValueError):
        if 0 <= (seconds := float(written or _USUAL_WAIT_SECONDS)) < math.inf:
            return seconds
    raise InputError(f"{WAIT_VARIABLE}: must be a number of seconds, not {written[:60]!r}")


def refresh(folder: Path) -> None:
    """Opening a folder makes NFS ask the server whether it has changed."""
    for each in (*reversed(folder.parents), folder):
        with suppress(OSError):  # it may be just what cannot be seen yet
            os.close(os.open(each, os.O_RDONLY | os.O_DIRECTORY))


def wait_until(is_seen: Callable[[], bool], folder: Path, deadline: float) -> bool:
    """Whether `is_seen`, a look into `folder`, comes true before `deadline` (a monotonic time)."""
    pause = 0.0
    while not is_seen():
        if pause and time.monotonic() >= deadline:
            return False
        time.sleep(pause)
        pause = min(2 * pause + 0.01, _LONGEST_PAUSE_SECONDS)
        refresh(folder)
    return True


def check_shared(job: Job, directory: Path) -> None:
    """Collective. Refuse a directory that is not the same one for all ranks.

    Rank 0 makes a file with a name that no node can have cached. Every rank looks for it, since
    ranks on one node may differ too, in their mounts or their working directory.
    """
    team, wait = job.team, job.team.on_root(longest_wait)
    if team.size == 1:
        return
    marker, home = team.on_root(lambda: (_make_marker(directory), socket.gethostname()))
    try:
        nodes = _blind_nodes(job, marker, directory, wait)
    finally:
        if team.is_root:
            discard(marker)
    if nodes:
        raise InputError(
            f"output.directory: {directory} is not shared: a file that rank 0 made there on {home} "
            f"was not seen on {_listed(nodes)} within {wait:g} s. Name a directory on a file "
            "system that all nodes mount"
        )


def check_seen(job: Job, path: Path, key: str) -> None:
    """Collective. Refuse a file that rank 0 has read, but another rank cannot find."""
    if nodes := _blind_nodes(job, path, path, job.team.on_root(longest_wait)):
        raise InputError(f"{key}: {path} is not shared: there is no such file on {_listed(nodes)}")


def _blind_nodes(job: Job, path: Path, shown_as: Path, wait: float) -> list[str]:
    """Collective. The first few nodes on which a rank has not found `path` after `wait` seconds."""

    def after(seconds: float) -> list[str]:
        is_seen = wait_until(lambda: os.path.exists(path), path.parent, time.monotonic() + seconds)
        return job.team.combine([] if is_seen else [socket.gethostname()], _first_names)

    nodes = after(min(wait, _QUIET_SECONDS))
    if nodes and wait > _QUIET_SECONDS:
        job.warn(f"waiting up to {wait:g} s for {shown_as} to appear on {_listed(nodes)}")
        nodes = after(wait - _QUIET_SECONDS)
    return nodes


def _make_marker(directory: Path) -> Path:
    # Named as unfinished, so that the next job removes it if this one is killed.
    marker = directory / f".shared-{secrets.token_hex(8)}{UNFINISHED}"
    with write_errors(directory):
        marker.touch(exist_ok=False)
    return marker


def _first_names(first: list[str], second: list[str]) -> list[str]:
    """One more than are named, so that the message stays small on any number of nodes."""
    return sorted({*first, *second})[: _MOST_NAMED_NODES + 1]


def _listed(nodes: list[str]) -> str:
    named = ", ".join(nodes[:_MOST_NAMED_NODES])
    others = " and others" if len(nodes) > _MOST_NAMED_NODES else ""
    return f"node {named}" if len(nodes) == 1 else f"nodes {named}{others}"
