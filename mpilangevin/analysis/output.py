"""Writing a file that the user has named."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._errors import InputError


@contextmanager
def writing(path: Path, suffixes: tuple[str, ...]) -> Iterator[None]:
    """Make the file's folder, and turn a failure to write into one message.

    The suffix is checked first, which keeps a slip from replacing a config or a run's own file.
    """
    if path.suffix.lower() not in suffixes:
        raise InputError(f"output: {path} must end in {' or '.join(suffixes[:2])}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
        raise InputError(f"output: cannot write {path}: {cause}") from None
