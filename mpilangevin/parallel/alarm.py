"""Telling ranks that work apart from each other to stop, with no collective call."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from .team import Team

_IDLE_SECONDS = 0.002


class Alarm:
    """A rank that raises or hears the alarm passes it to the ranks 1, 2, 4, … places on."""

    def __init__(self, team: Team) -> None:
        self._team = team
        self._comm = team.comm.Dup() if team.size > 1 else None
        self._distances = [1 << power for power in range((team.size - 1).bit_length())]
        self._reason: str | None = None
        self._sends: list[Any] = []
        self._received = 0
        if self._comm is not None:
            team.close_later(self._close)  # in case an error keeps the owner from closing it

    def poll(self, own_reason: str | None) -> str | None:
        """Raise the alarm if there is a reason. Returns this or any other rank's reason."""
        reason = own_reason
        while self._comm is not None and self._comm.iprobe():
            reason = self._comm.recv()
            self._received += 1
        if reason and not self._reason:
            self._reason = reason
            for distance in self._distances:
                target = (self._team.rank + distance) % self._team.size
                self._sends.append(self._comm.isend(reason, target))  # type: ignore[union-attr]
        return self._reason

    def close(self, own_reason: Callable[[], str | None]) -> None:
        """Collective. Keeps passing the alarm on until every rank has come."""
        if self._comm is not None:
            self._team.forget(self._close)
            self._close(own_reason)

    def _close(self, own_reason: Callable[[], str | None] = lambda: None) -> None:
        assert self._comm is not None
        everyone_here = self._comm.Ibarrier()
        while not everyone_here.Test():
            self.poll(own_reason())
            time.sleep(_IDLE_SECONDS)
        has_sent = self._team.all_gather(bool(self._reason))
        expected = sum(has_sent[self._team.rank - distance] for distance in self._distances)
        for _ in range(expected - self._received):
            self._comm.recv()
        for send in self._sends:
            send.wait()
        self._comm.Free()
