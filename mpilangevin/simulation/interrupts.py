"""Putting Ctrl-C off until a lattice is between two steps."""

from __future__ import annotations

import importlib
import signal
import threading
from typing import Any

# `signal` wraps its functions to return enums, which costs a small lattice several steps.
_plain_signal: Any = importlib.import_module("_signal")


class HeldInterrupt:
    """A block in which SIGINT only sets `is_pending`. It takes effect as the block ends.

    Python would otherwise raise it as a kernel returns, with the fields moved on but the step not
    yet counted. A rank that got no signal sets `is_pending` itself, to stop with those that did.
    """

    def __init__(self) -> None:
        self.is_pending = False
        self._handler: Any = None

    def __enter__(self) -> HeldInterrupt:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and callable(_plain_signal.getsignal(signal.SIGINT)):
            self._handler = _plain_signal.signal(signal.SIGINT, self._take_note)
        return self

    def __exit__(self, *_: object) -> None:
        if self._handler is not None:
            _plain_signal.signal(signal.SIGINT, self._handler)
        if self.is_pending:
            (self._handler or signal.default_int_handler)(signal.SIGINT, None)

    def _take_note(self, _number: int, _frame: object) -> None:
        self.is_pending = True
