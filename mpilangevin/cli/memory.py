"""The memory that `check` reports, and that `job` asks SLURM for."""

from __future__ import annotations

import math

MIB = 2**20
# Python, its libraries, the compiler, and the buffers of a checkpoint.
PROGRAM_BYTES = 512 * MIB
_MARGIN = 1.25  # SLURM kills a job that passes its request


def node_request_mib(field_bytes_per_rank: int, ranks_per_node: int) -> int:
    """The memory to ask for on each node, in MiB."""
    return math.ceil(ranks_per_node * (_MARGIN * field_bytes_per_rank + PROGRAM_BYTES) / MIB)


def describe_bytes(size: float) -> str:
    """In the largest unit of which there is at least one."""
    for power, unit in ((4, "TiB"), (3, "GiB"), (2, "MiB"), (1, "KiB")):
        if size >= 1024**power:
            return f"{size / 1024**power:,.1f} {unit}"
    return f"{size:,.0f} bytes"
