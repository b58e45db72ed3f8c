"""A group of ranks that work together, or one process with no MPI."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from .._errors import InputError, MpilangevinError
from .exits import abort
from .launch import check_launcher, mpi

Result = TypeVar("Result")


class Team:
    """Every method is collective: all ranks call it, in the same order."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.is_root = self.rank == 0
        self._closers: list[Callable[[], None]] = []

    @classmethod
    def world(cls) -> Team:
        team = cls(None if mpi() is None else mpi().COMM_WORLD)
        check_launcher(team.size)
        return team

    @classmethod
    def of(cls, comm: Any) -> Team:
        """The ranks of a communicator that the user gave, or all ranks for None."""
        if comm is None:
            return cls.world()
        if not hasattr(comm, "Get_rank"):
            raise InputError(f"comm: must be an mpi4py communicator, not {repr(comm)[:60]}")
        if not comm:
            raise InputError("comm: is COMM_NULL, so it was freed or this rank is not part of it")
        if comm.Is_inter():
            raise InputError("comm: must be one group of ranks, not an intercommunicator")
        return cls(comm)

    def all_gather(self, item: Result) -> list[Result]:
        return [item] if self.size == 1 else self.comm.allgather(item)

    def gather(self, item: Result) -> list[Result]:
        """Every rank's item on rank 0, and an empty list on the others."""
        return [item] if self.size == 1 else self.comm.gather(item) or []

    def combine(self, item: Result, merge: Callable[[Result, Result], Result]) -> Result:
        """Reduce in rank order with an associative `merge`, and give every rank the result."""
        return item if self.size == 1 else self.comm.allreduce(item, op=merge)

    def combine_on_root(self, item: Result, merge: Callable[[Result, Result], Result]) -> Result:
        """As `combine`, for rank 0 alone. The others get their own `item` back."""
        combined = item if self.size == 1 else self.comm.reduce(item, op=merge)
        return combined if self.is_root else item

    def on_root(self, action: Callable[[], Result]) -> Result:
        """Run `action` on rank 0. Every rank gets its result, or its MpilangevinError."""
        result, own_error = _attempt(action) if self.is_root else (None, None)
        error = own_error
        if self.size > 1:
            result, error = self.comm.bcast((result, error))
        if error is not None:
            raise own_error or error  # A copy has lost its traceback and its __cause__.
        return result  # type: ignore[return-value]

    def on_all(self, action: Callable[[], Result]) -> Result:
        """Run `action` on each rank. If it fails on one, every rank raises that error."""
        result, own_error = _attempt(action)
        error = self.combine(own_error, lambda first, second: first or second)
        if error is not None:
            raise own_error if own_error and own_error.args == error.args else error
        return result  # type: ignore[return-value]

    def root_first(self, action: Callable[[], object]) -> None:
        """Let rank 0 fill a cache before the others ask for it."""

        def without_result() -> None:
            action()

        self.on_root(without_result)
        if not self.is_root:
            action()

    def ranks_on_node(self) -> int:
        if self.size == 1:
            return 1
        node = self.comm.Split_type(mpi().COMM_TYPE_SHARED)
        try:
            return int(node.Get_size())
        finally:
            node.Free()

    @contextmanager
    def split(self, colour: int) -> Iterator[Team]:
        """The ranks of one colour, on a communicator that carries nobody else's messages."""
        if self.size == 1:
            yield self
            return
        part = Team(self.comm.Split(colour, self.rank))
        part.close_later(part.comm.Free)
        with part._closing():
            yield part

    def duplicate(self) -> Team:
        """The same ranks, on a communicator that carries nobody else's messages until `close`."""
        copy = Team(self.comm.Dup() if self.size > 1 else None)
        if copy.size > 1:
            copy.close_later(copy.comm.Free)
        return copy

    def close(self) -> None:
        """Call all that `close_later` was given, unless the program has ended MPI already."""
        if self.size == 1 or not mpi().Is_finalized():
            self._close_all()

    def close_later(self, close: Callable[[], None]) -> None:
        """Have `close` called as the `split` or `ending_together` block of this team ends."""
        self._closers.append(close)

    def forget(self, close: Callable[[], None]) -> None:
        """Undo `close_later`, for what its owner has closed."""
        self._closers.remove(close)

    @contextmanager
    def ending_together(self) -> Iterator[None]:
        """End the whole job on an unforeseen exception, which would leave the others waiting."""
        try:
            with self._closing():
                yield
        except MpilangevinError:
            raise
        except BaseException:
            if self.size > 1:
                traceback.print_exc()
                abort(self.comm)
            raise

    @contextmanager
    def _closing(self) -> Iterator[None]:
        # Closing is collective, so it is left out after an exception that only one rank may have.
        try:
            yield
        except MpilangevinError:
            self._close_all()
            raise
        self._close_all()

    def _close_all(self) -> None:
        while self._closers:
            self._closers.pop()()


def _attempt(action: Callable[[], Result]) -> tuple[Result | None, MpilangevinError | None]:
    try:
        return action(), None
    except MpilangevinError as error:
        return None, error
