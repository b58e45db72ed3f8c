"""Failures that reach the user as one message, with no traceback."""

import socket


class MpilangevinError(Exception):
    """A failure with a known cause. Under MPI, every rank raises the same one."""


class InputError(MpilangevinError, ValueError):
    """The config, an argument or a named file is wrong. The command exits with 2."""


class RunError(MpilangevinError, RuntimeError):
    """The run cannot go on, as after a blow-up or on a full disk. The command exits with 1."""


def on_this_node() -> str:
    """For a message about a file, since the nodes of a cluster may see different disks."""
    return f"on node {socket.gethostname()}"
