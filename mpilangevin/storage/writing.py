"""Replacing a file safely: write aside, sync, rename."""

from __future__ import annotations

import ctypes
import errno
import functools
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._errors import RunError, on_this_node
from .document import Document, image_of
from .image import FileImage

UNFINISHED = ".partial"


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno not in (None, errno.EIO) else error.strerror
        raise RunError(
            f"cannot write {path}: {cause or error} ({on_this_node()}). The files written before "
            "are intact, so mend the cause and resume"
        ) from error


def write_aside(path: Path, image: FileImage) -> Path:
    """Write the image under a new name beside `path`, with room for its fields."""
    aside = path.with_name(f".{path.name}.{secrets.token_hex(4)}{UNFINISHED}")
    with write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(aside, "xb") as file:
                if image.field_offsets:
                    _reserve(file.fileno(), image.size)
                for offset, data in image.writes:
                    file.seek(offset)
                    file.write(data)
                file.truncate(image.size)
        except OSError:
            discard(aside)
            raise
    return aside


def _reserve(descriptor: int, size: int) -> None:
    """Find a full disk before the fields are written, if the file system can reserve room."""
    if (fallocate := _native_fallocate()) is None:
        return
    while fallocate(descriptor, 0, 0, size) != 0:
        number = ctypes.get_errno()
        if number in (errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL):
            return
        if number != errno.EINTR:
            raise OSError(number, os.strerror(number))


@functools.cache
def _native_fallocate() -> Callable[[int, int, int, int], int] | None:
    """Linux's fallocate(descriptor, mode, offset, length), or None on other systems.

    Not os.posix_fallocate: where the file system cannot reserve, glibc writes to every block.
    """
    libc = ctypes.CDLL(None, use_errno=True)
    for name in ("fallocate64", "fallocate"):  # musl has only the second, with 64-bit offsets
        if hasattr(libc, name):
            function = libc[name]
            function.argtypes = (ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64)
            return function
    return None


def publish(aside: Path, path: Path, keep_old_as: Path | None = None) -> None:
    with write_errors(path):
        _sync(aside)
        if keep_old_as is not None and path.exists():
            os.replace(path, keep_old_as)
        os.replace(aside, path)
    with suppress(OSError):  # some file systems cannot sync a directory
        _sync(path.parent)


def discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_document(path: Path, document: Document, keep_old_as: Path | None = None) -> None:
    publish(write_aside(path, image_of(document, {})), path, keep_old_as)
