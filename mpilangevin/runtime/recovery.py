"""Finding the newest checkpoint that is whole."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from .._errors import InputError
from ..storage.directory import RunDirectory
from ..storage.document import DamagedFileError, Document, read_document
from .job import Job
from .visibility import refresh


def newest_checkpoint(
    job: Job, files: RunDirectory, load: Callable[[Path, Document], None] | None = None
) -> Document | None:
    """Collective. None if there is none yet. Only rank 0's document has the arrays.

    `load` reads whatever else the file holds, and may also find it damaged.
    """

    def checkpoints() -> list[Path]:
        refresh(files.path)  # another node may have written them moments ago
        return files.checkpoints()

    damaged: dict[Path, DamagedFileError] = {}
    for path in job.team.on_root(checkpoints):
        try:
            document = _read_shared(job, path)
            if load is not None:
                load(path, document)
        except DamagedFileError as error:
            damaged[path] = error
            continue
        for bad_path, cause in damaged.items():
            job.warn(f"{cause}. Falling back to the previous checkpoint, {path.name}")
            job.team.on_root(partial(files.set_aside, bad_path))
        return document
    if damaged:
        raise InputError(
            f"{next(iter(damaged.values()))}, and there is no whole checkpoint before it. Restore "
            "it from a backup, or remove the checkpoint files to run again from t = 0"
        )
    return None


def _read_shared(job: Job, path: Path) -> Document:
    on_root: list[Document] = []

    def read() -> Document:
        on_root.append(read_document(path, verify=True))
        return Document(on_root[0].config, on_root[0].info)

    without_arrays = job.team.on_root(read)
    return on_root[0] if on_root else without_arrays
