"""Raw writes from all ranks into one file."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .launch import mpi
from .team import Team


def write_pieces(team: Team, name: str, pieces: Iterable[tuple[int, np.ndarray]]) -> None:
    """Collective. Write this rank's (byte offset, values) pairs into an existing file by MPI-IO.

    `name` comes from `name_for_mpi`. Raises OSError, on the ranks that failed and no others.
    """
    try:
        file = mpi().File.Open(team.comm, name, mpi().MODE_WRONLY)
        try:
            for offset, values in pieces:
                _write_whole(file, offset, values)
        finally:
            try:
                file.Sync()  # collective, so a rank whose write failed must call it too
            finally:
                file.Close()
    except mpi().Exception as error:
        # MPICH gives the cause in the last of several lines.
        raise OSError(errno.EIO, " ".join(str(error).split())) from error


def _write_whole(file: Any, offset: int, values: np.ndarray) -> None:
    # Not Write_at_all: when that fails on one rank, Open MPI 4 reports success and 5 hangs.
    status = mpi().Status()
    file.Write_at(offset, [values, mpi().BYTE], status)
    written = status.Get_count(mpi().BYTE)
    if written != values.nbytes:
        raise OSError(
            errno.EIO,
            f"only {written:,} of {values.nbytes:,} bytes were written, as on a full disk or past "
            "a quota",
        )


@contextmanager
def name_for_mpi(path: Path) -> Iterator[str]:
    """The bare name, from inside the file's folder.

    MPI reads a colon in a path as the end of a file-system prefix, and fails on long paths.
    """
    previous = os.getcwd()
    os.chdir(path.parent)
    try:
        yield path.name
    finally:
        os.chdir(previous)
