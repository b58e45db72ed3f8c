"""Writing a file that the user has named."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._errors import InputError


@contextmanager
def writing(path: Path, suffixes: tuple[str, ...]) -> Iterator[None]:
    """Checking the suffix also keeps a slip from replacing a config or a run's own file."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"output: {path} must end in {' or '.join(suffixes[:2])}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"output: cannot write {path}: {error.strerror}") from None
