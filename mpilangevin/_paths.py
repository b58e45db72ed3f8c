"""Paths as users write them."""

from __future__ import annotations

import os
from pathlib import Path

from ._errors import InputError


def user_path(written: str | os.PathLike[str], key: str = "path") -> Path:
    """The path with a leading `~` expanded. `key` names it if it is no path at all."""
    if not isinstance(written, str | os.PathLike) or "\0" in os.fsdecode(written):
        raise InputError(f"{key}: must be a path, not {repr(written)[:60]}")
    return Path(os.path.expanduser(os.fsdecode(written)))
