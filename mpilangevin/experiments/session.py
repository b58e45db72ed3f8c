"""From a request to a claimed directory: start afresh, continue, or refuse."""

from __future__ import annotations

import dataclasses
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._advice import as_typed
from .._errors import InputError
from ..config.continuation import continuing
from ..config.loading import Overrides, load_config
from ..config.settings import Config
from ..runtime.initial_changes import warn_of_changed_files
from ..runtime.job import Job
from ..runtime.visibility import check_seen, check_shared
from ..simulation.initial import check_initial_files, file_starts
from ..storage.claim import Claim
from ..storage.directory import RunDirectory
from ..storage.document import SEARCH_KINDS, Document, first_whole
from .leftovers import check_points, continuing_parts


def stored_record(directory: Path) -> Document | None:
    return first_whole(RunDirectory(directory).records())


def stored_config(directory: Path, overrides: Overrides) -> tuple[Config, dict[str, Any]]:
    """The config with which to continue the run in `directory`, and the run's info."""
    record = stored_record(directory)
    if record is None:
        raise InputError(
            f"{directory}: holds no run to resume, as seen from node {socket.gethostname()}"
        )
    config = load_config(record.config, overrides, label=f"the config stored in {directory}")
    return config.in_directory(directory), record.info


@contextmanager
def claimed(
    job: Job, config: Config, search: dict[str, Any], *, resume: bool, overwrite: bool
) -> Iterator[Config]:
    """Hold the run's directory, and give the config with its seed settled.

    `search` is empty for a run. For a scan or a critical search it has the `kind` and `parameter`.
    """
    if resume and overwrite:
        raise InputError(f"{_as_option('resume')} and {_as_option('overwrite')} exclude each other")
    claims: list[Claim] = []
    files = RunDirectory(config.output.directory)

    def claim_directory() -> Config:
        try:
            checked = check_initial_files(config)
        except InputError as error:
            if not (resume and files.records()):
                raise
            checked = config
            job.warn(f"{error}. The run can go on only from its checkpoints")
        claims.append(Claim(files.path))
        return checked

    def settle() -> Config:
        settled = _settle(checked, files, search, resume, overwrite)
        warn_of_changed_files(job, settled)
        return settled

    try:
        checked = job.team.on_root(claim_directory)
        check_shared(job, files.path)
        if not (resume and job.team.on_root(files.records)):
            for start in file_starts(checked).values():
                check_seen(job, Path(start.value), start.place)
        yield job.team.on_root(settle)
    finally:
        for claim in claims:
            claim.release()


def _as_option(name: str) -> str:
    return as_typed(f"--{name}", f"{name}=True")


def _settle(
    config: Config, files: RunDirectory, search: dict[str, Any], resume: bool, overwrite: bool
) -> Config:
    if overwrite:
        for path in (Path(start.value) for start in file_starts(config).values()):
            if path.resolve().is_relative_to(files.path.resolve()) and path.suffix == ".h5":
                raise InputError(
                    f"{_as_option('overwrite')} would remove the initial file {path}. "
                    "Copy it elsewhere"
                )
        files.clear()
    elif not resume and files.holds_a_run():
        raise InputError(
            f"output.directory: {files.path} already holds a run. Continue it with "
            f"{_as_option('resume')}, replace it with {_as_option('overwrite')}, or name another "
            f"directory with {as_typed('-o', 'directory=')}"
        )
    files.remove_unfinished()
    if (record := stored_record(files.path)) is None:
        config = continuing_parts(config)
        if config.seed is None:
            config = dataclasses.replace(config, seed=secrets.randbits(63))
        if search:
            check_points(config, search["parameter"])
        return config
    is_search = record.info["kind"] in SEARCH_KINDS
    stored_search = {name: record.info[name] for name in ("kind", "parameter")} if is_search else {}
    if stored_search != {name: search[name] for name in ("kind", "parameter") if search}:
        held = "a {kind} over {parameter}".format(**stored_search) if is_search else "a plain run"
        raise InputError(f"output.directory: {files.path} holds {held}, which this command is not")
    reached = record.config["time"]["t_max"]
    if record.info["status"] == "finished" and config.t_max < reached:
        raise InputError(
            f"time.t_max: is {config.t_max:g}, but the run in {files.path} has already reached "
            f"t = {reached:g}"
        )
    return continuing(config, record.config)
