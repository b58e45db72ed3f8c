"""Telling the user when ranks were given different arguments. Rank 0's are the ones that count."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..config import limits
from .job import Job

# For each argument: how many ranks differ from rank 0 in it, and the first of them.
_Differences = dict[str, tuple[int, int]]


def warn_of_differences(job: Job, arguments: Mapping[str, Any]) -> None:
    """Collective. A rank may leave out the arguments on which it has no view."""
    team = job.team
    if team.size == 1:
        return
    own = {name: _digest(value) for name, value in arguments.items()}
    on_root = team.on_root(lambda: own)
    differing = {name: (1, team.rank) for name in own if own[name] != on_root.get(name)}
    for name, (count, first) in team.combine(differing, _merge).items():
        ranks = f"rank {first}" if count == 1 else f"{count:,} ranks, the first being rank {first}"
        job.warn(
            f"{name}: differs from rank 0's on {ranks}. Only rank 0's is used: all ranks work on "
            "one run, and get the same results. For a run on each rank, give each its own "
            "directory and, in Python, comm=MPI.COMM_SELF"
        )


def _merge(first: _Differences, second: _Differences) -> _Differences:
    both = {
        name: (first[name][0] + second[name][0], min(first[name][1], second[name][1]))
        for name in first
        if name in second
    }
    return first | second | both


def _digest(value: Any, depth: int = 0) -> bytes:
    """Equal for equal settings. No file is read, and no function is called."""
    if isinstance(value, np.ndarray) and value.size > 1000 and value.dtype.kind in "fiub":
        return hashlib.sha256(np.ascontiguousarray(value, float).data).digest()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if depth > limits.NESTING:
        content = b""
    elif isinstance(value, Mapping):
        content = b"".join(sorted(_digest(pair, depth) for pair in value.items()))
    elif isinstance(value, list | tuple | range):
        content = b"".join(_digest(each, depth + 1) for each in value[: limits.VALUES])
    elif isinstance(value, str | os.PathLike):
        content = ascii(os.fspath(value)).encode()
    elif isinstance(value, int | float):
        content = repr(
            int(value) if isinstance(value, float) and value % 1 == 0 else value
        ).encode()
    else:  # the repr of a function or an object holds an address, which differs between ranks
        content = ascii(getattr(value, "__qualname__", type(value).__name__)).encode()
    return hashlib.sha256(content).digest()
