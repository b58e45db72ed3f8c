"""Naming an option as its user would type it: a flag in a shell, or an argument in Python."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_in_shell: ContextVar[bool] = ContextVar("in_shell", default=False)


@contextmanager
def advising_the_shell() -> Iterator[None]:
    """Messages made inside this block name command-line flags."""
    token = _in_shell.set(True)
    try:
        yield
    finally:
        _in_shell.reset(token)


def as_typed(in_shell: str, in_python: str) -> str:
    """The spelling that suits the caller, as in `as_typed("--resume", "resume=True")`."""
    return in_shell if _in_shell.get() else in_python
