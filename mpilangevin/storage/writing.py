"""Replacing a file safely: write aside, sync, rename."""

from __future__ import annotations

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._errors import RunError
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
            f"cannot write {path}: {cause or error}. The files written before are intact, "
            "so mend the cause and resume"
        ) from None


def write_aside(path: Path, image: FileImage) -> Path:
    """Write the image under a new name beside `path`, and reserve all the room that it needs."""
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
    """Find a full disk here, on one rank: MPI-IO does not always report it."""
    try:
        os.posix_fallocate(descriptor, 0, size)
    except AttributeError:  # macOS
        pass
    except OSError as error:
        if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
            raise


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
