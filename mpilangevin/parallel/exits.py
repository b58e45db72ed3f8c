"""Keeping a rank that leaves the user's program from hanging the others.

Such a rank would wait in MPI_Finalize for ranks that wait for it in their next collective call.
An uncaught exception therefore aborts the job. Python has no hook for `sys.exit`, so the ranks
also hold a roll call at the start of each call and at exit, where they say which of the two it is.
"""

from __future__ import annotations

import atexit
import functools
import math
import os
import signal
import sys
import time
from array import array
from contextlib import suppress
from typing import Any

from .._errors import RunError
from .launch import mpi

_IDLE_SECONDS = 0.001
_SECONDS_FOR_OTHERS_TO_FAIL = 2.0
_NOBODY = -1


class _RollCall:
    """On a private copy of COMM_WORLD, which lasts as long as the process."""

    def __init__(self) -> None:
        self._comm = mpi().COMM_WORLD.Dup()
        self._process = os.getpid()
        self._leaving_rank = _NOBODY
        atexit.register(self.leave)
        # MPI runs this first thing if the program calls MPI_Finalize itself.
        key = mpi().Comm.Create_keyval(delete_fn=lambda *_: self.leave())
        mpi().COMM_SELF.Set_attr(key, True)

    def attend(self) -> None:
        """Raises RunError if another rank has left."""
        if self._leaving_rank == _NOBODY:
            self._answer(is_leaving=False, seconds=math.inf)
        if self._leaving_rank != _NOBODY:
            raise RunError(
                f"rank {self._leaving_rank} has left the program, and cannot join this call. "
                "Every rank of `comm` must make the same calls"
            )

    def leave(self, seconds: float = math.inf) -> bool:
        """Returns whether all the ranks were seen to leave within this time."""
        if self._leaving_rank != _NOBODY or os.getpid() != self._process or mpi().Is_finalized():
            return False
        return self._answer(is_leaving=True, seconds=seconds)

    def _answer(self, is_leaving: bool, seconds: float) -> bool:
        """Returns whether every rank answered in time that it is leaving."""
        rank, deadline = self._comm.Get_rank(), time.monotonic() + seconds
        self._highest = array("i", [rank, _NOBODY] if is_leaving else [_NOBODY, rank])
        request = self._comm.Iallreduce(mpi().IN_PLACE, self._highest, mpi().MAX)
        while not request.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(_IDLE_SECONDS)
        self._leaving_rank, staying_rank = self._highest
        return staying_rank == _NOBODY


_roll_call = functools.cache(_RollCall)


def check_that_no_rank_left(comm: Any) -> None:
    """Collective. Call it first in each public function. `comm` is None where there is no MPI."""
    if comm is None or mpi().COMM_WORLD.Get_size() == 1:
        return
    abort_on_uncaught_exceptions()
    if comm.Compare(mpi().COMM_WORLD) in (mpi().IDENT, mpi().CONGRUENT):
        _roll_call().attend()


@functools.cache
def abort_on_uncaught_exceptions() -> None:
    """From here on, an exception that ends this process ends the job. This starts no MPI."""
    print_exception = sys.excepthook

    def print_and_abort(*exception: Any) -> None:
        try:
            print_exception(*exception)
        finally:
            # At a prompt the process lives on after an exception.
            if not (sys.flags.inspect or hasattr(sys, "ps1")):
                _end_job()

    sys.excepthook = print_and_abort


def _end_job() -> None:
    library = sys.modules.get("mpi4py.MPI")
    _flush_output()
    if library is None or not library.Is_initialized():
        # MPICH's launcher overlooks an exit status at this stage, and leaves the others waiting
        # in MPI_Init. It does act on a death by signal.
        if "PMI_SIZE" in os.environ:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.raise_signal(signal.SIGTERM)
        return
    if library.Is_finalized() or library.COMM_WORLD.Get_size() == 1:
        return
    # If all ranks fail alike, each ends in the ordinary way and runs its exit handlers.
    if not (_roll_call.cache_info().currsize and _roll_call().leave(_SECONDS_FOR_OTHERS_TO_FAIL)):
        abort(library.COMM_WORLD)


def abort(comm: Any) -> None:
    """End every rank, with exit status 1."""
    _flush_output()
    time.sleep(0.1)  # or the launcher may die before it has passed the traceback on
    comm.Abort(1)


def _flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):  # absent, full or closed
            stream.flush()
