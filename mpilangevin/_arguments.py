"""Reading the arguments of the public functions."""

from __future__ import annotations

import numbers
import os
from typing import Any

import numpy as np

from ._errors import InputError
from ._paths import user_path


def expanded(written: Any, key: str) -> Any:
    """A path with its `~` expanded. None, which ranks other than 0 may pass, and a dict stay."""
    if written is None or (key == "config" and not isinstance(written, str | os.PathLike)):
        return written
    path = user_path(written, key)
    # Path drops the dot of "./~", and what is left must not be taken for the home directory later.
    return path.absolute() if str(path).startswith("~") else path


def plain(value: Any) -> Any:
    """A NumPy scalar as Python's own. Anything else is returned as it is."""
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def optional_number(value: Any, key: str) -> float | None:
    """Returns a float, or None for None. Raises InputError for anything else."""
    if value is None:
        return None
    if not isinstance(number := plain(value), numbers.Real):
        raise InputError(f"{key}: must be a number, not {repr(value)[:60]}")
    return float(number)
