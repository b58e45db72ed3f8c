"""Requests to stop. This module imports nothing slow, so that it can listen from the start."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


@dataclass
class StopRequest:
    signal_name: str | None = None
    started: float = field(default_factory=time.monotonic)  # `wall_time` counts from here


_listening: list[StopRequest] = []


@contextmanager
def listening(*, ignore_afterwards: bool = False) -> Iterator[StopRequest]:
    """Turn the stop signals into a request, however often they come. Nested uses share one."""
    if _listening or threading.current_thread() is not threading.main_thread():
        yield _listening[0] if _listening else StopRequest()
        return
    request = StopRequest()

    def take_note(number: int, _frame: object) -> None:
        request.signal_name = signal.Signals(number).name

    previous = {number: signal.signal(number, take_note) for number in STOP_SIGNALS}
    _listening.append(request)
    try:
        yield request
    finally:
        _listening.clear()
        for number, handler in previous.items():
            signal.signal(
                number, signal.SIG_IGN if ignore_afterwards else handler or signal.SIG_DFL
            )
