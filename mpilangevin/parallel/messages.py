"""Halo messages that compiled code starts and awaits, with no Python in between."""

from __future__ import annotations

import ctypes
import os
import socket
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .launch import mpi
from .team import Team

_LONGEST_MESSAGE = 2**27  # float64 values, so that no count or byte size passes 2³¹
_Start = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
_Wait = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
_Fail = ctypes.CFUNCTYPE(None, ctypes.c_int64)


class Messages:
    """Persistent requests, each known by the address of its MPI_Request.

    `functions` holds the addresses of MPI_Start, of MPI_Wait, and of a function to call with their
    error code. The first two take only pointers, so they are alike in every MPI's binary interface.
    """

    def __init__(self, team: Team) -> None:
        self._team = team
        self._requests: dict[int, Any] = {}
        self._functions: list[Any] = [0, 0, 0]
        if team.size > 1:
            self._functions = [*self._find_functions(), _Fail(self._end_job)]
        self.functions = [ctypes.cast(each, ctypes.c_void_p).value or 0 for each in self._functions]

    def send(self, values: np.ndarray, rank: int, tag: int) -> list[int]:
        return self._create(self._team.comm.Send_init, values, rank, tag)

    def receive(self, values: np.ndarray, rank: int, tag: int) -> list[int]:
        return self._create(self._team.comm.Recv_init, values, rank, tag)

    def free(self) -> None:
        while self._requests:
            self._requests.popitem()[1].Free()

    def _create(self, initialise: Any, values: np.ndarray, rank: int, tag: int) -> list[int]:
        starts = range(0, values.size, _LONGEST_MESSAGE)
        made = [initialise(values[start : start + _LONGEST_MESSAGE], rank, tag) for start in starts]
        addresses = [mpi()._addressof(request) for request in made]
        self._requests.update(zip(addresses, made, strict=True))
        return addresses

    def _find_functions(self) -> list[Any]:
        try:
            library = ctypes.CDLL(mpi().__file__)
            return [library.MPI_Start, library.MPI_Wait]
        except (OSError, AttributeError):  # A statically linked MPI hides its symbols.
            return self._callbacks()

    def _callbacks(self) -> list[Any]:
        return [
            _Start(lambda address: _error_code(self._requests[address].Start)),
            _Wait(lambda address, _status: _error_code(self._requests[address].Wait)),
        ]

    def _end_job(self, code: int) -> None:
        """The neighbours are inside their own loops, and cannot be told in any gentler way."""
        try:
            cause = " ".join(mpi().Get_error_string(code).split())
            sys.stderr.write(
                f"mpilangevin: error: a halo message failed on rank {self._team.rank} (node "
                f"{socket.gethostname()}): {cause}. The last checkpoint is intact, so resume\n"
            )
            sys.stderr.flush()
            self._team.comm.Abort(1)
        finally:
            os._exit(1)


def _error_code(call: Callable[[], object]) -> int:
    """An exception could not leave a callback."""
    try:
        call()
    except mpi().Exception as error:
        return int(error.Get_error_code())
    return 0
