"""Noticing that an initial file has changed since the run began from it."""

from __future__ import annotations

import itertools
import os
from contextlib import suppress
from pathlib import Path

from .._advice import as_typed
from .._errors import InputError
from ..config.settings import Config
from ..simulation.initial import file_starts
from ..storage.directory import RunDirectory
from ..storage.document import read_document
from .job import Job


def warn_of_changed_files(job: Job, config: Config) -> None:
    """Compare the config's checksums with those that a checkpoint in its directory began from."""
    starts = {name: start for name, start in file_starts(config).items() if start.checksum}
    if not starts or (found := _first_checkpoint(config.output.directory)) is None:
        return
    checkpoint, stored = found
    for name, start in starts.items():
        if name in stored:
            has_changed, change = stored[name] != start.checksum, "has changed"
        else:  # the checkpoint records no checksum, so only the files' dates can tell
            has_changed, change = _is_newer(Path(start.value), checkpoint), "may have changed"
        if has_changed:
            job.warn(
                f"initial.{name}.file: {start.value} {change} since the run in "
                f"{config.output.directory} began. What has a checkpoint goes on from the OLD "
                "values, and only replicas or points that have none start from the new. To start "
                f"afresh, use {as_typed('--overwrite', 'overwrite=True')} or another directory"
            )


def _first_checkpoint(directory: Path) -> tuple[Path, dict[str, str]] | None:
    """That of the run itself or of any of its members, and the checksums that it began from."""
    patterns = ("replicas/*", "points/*", "points/*/replicas/*")
    members = (member for pattern in patterns for member in sorted(directory.glob(pattern)))
    for folder in itertools.chain([directory], members):
        for path in RunDirectory(folder).checkpoints():
            with suppress(InputError):  # damage is reported where the checkpoint is loaded
                return path, read_document(path).info.get("initial_checksums", {})
    return None


def _is_newer(path: Path, other: Path) -> bool:
    try:
        return os.path.getmtime(path) > os.path.getmtime(other)
    except OSError:
        return False
