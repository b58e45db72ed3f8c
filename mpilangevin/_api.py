"""The Python functions that run things. Under MPI, every rank of `comm` calls them."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ._arguments import expanded, optional_number, plain
from ._errors import InputError
from .config.loading import Source
from .experiments.tasks import Task, new_task, perform, stored_task
from .parallel.exits import check_that_no_rank_left
from .parallel.team import Team
from .runtime.job import Job
from .runtime.signals import listening
from .storage.results import Results


def run(
    config: Source,
    comm: Any = None,
    *,
    directory: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    threads: int = 1,
) -> Results:
    """Run a config, and return its results on every rank.

    Args:
        config: a YAML file's path, or a dict of the same form. Only rank 0's is read.
        comm: an mpi4py communicator. The default is COMM_WORLD.
        directory: replaces `output.directory`.
        overrides: values by dotted key, as in `{"model.a": 1.86}`.
        resume: continue the run in the directory, if there is one.
        overwrite: replace the run in the directory, if there is one.
        threads: threads in each rank.

    After `wall_time`, SIGUSR1 or SIGTERM, the results have the status "stopped". Ctrl-C also
    writes a checkpoint, and then raises KeyboardInterrupt.

    Raises:
        InputError: the config or an argument is wrong.
        RunError: the run cannot go on, as after a blow-up or on a full disk.
    """
    _refuse_path_as_comm(comm)
    return _execute(
        comm, threads, lambda job: _new_task(job, config, directory, overrides, resume, overwrite)
    )


def resume(
    directory: str | os.PathLike[str],
    comm: Any = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    threads: int = 1,
) -> Results:
    """Continue or extend the run, scan or search in a directory. See `run` for the arguments."""

    def task(job: Job) -> Task:
        folder = job.team.on_all(lambda: expanded(directory, "directory"))
        return stored_task(job, folder, overrides)

    return _execute(comm, threads, task)


def scan(
    config: Source,
    parameter: str,
    values: Iterable[float],
    comm: Any = None,
    *,
    discard: float | None = None,
    directory: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    threads: int = 1,
) -> Results:
    """Run a config at each value of a parameter, and average the stationary state.

    Times before `discard`, by default half of t_max, are left out. See `run` for the rest.
    """
    _refuse_path_as_comm(comm)

    def task(job: Job) -> Task:
        single = _new_task(job, config, directory, overrides, resume, overwrite)
        return job.team.on_all(
            lambda: single.scanning(parameter, values, optional_number(discard, "discard"))
        )

    return _execute(comm, threads, task)


def critical(
    config: Source,
    parameter: str,
    bracket: Iterable[float],
    comm: Any = None,
    *,
    tolerance: float | None = None,
    directory: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    threads: int = 1,
) -> Results:
    """Find a parameter's critical value between the two values of `bracket`.

    The results' `info` has `value`, `interval` and `converged`. The search ends once the
    interval's half width is within `tolerance`, by default 1/150 of the bracket, or when the runs
    would pass the config's t_max. See `run` for the rest.
    """
    _refuse_path_as_comm(comm)

    def task(job: Job) -> Task:
        single = _new_task(job, config, directory, overrides, resume, overwrite)
        return job.team.on_all(
            lambda: single.bracketing(parameter, bracket, optional_number(tolerance, "tolerance"))
        )

    return _execute(comm, threads, task)


def _execute(comm: Any, threads: int, make_task: Callable[[Job], Task]) -> Results:
    with listening() as request:
        team = Team.of(comm)
        with team.ending_together():
            check_that_no_rank_left(team.comm)
            job = Job(team, request, plain(threads))
            task = make_task(job)
            reason = perform(job, task)
            results = team.on_root(lambda: Results(task.config.output.directory))
            if task.config.model.name == "system" and (clipped := results.info.get("clipped")):
                job.warn(
                    f"{clipped:,} updates pushed a field past its barrier, or made a noise's "
                    "variance negative, and were clipped"
                )
    if reason == "SIGINT":
        raise KeyboardInterrupt
    return results


def _new_task(
    job: Job,
    config: Source,
    directory: str | os.PathLike[str] | None,
    overrides: Mapping[str, Any] | None,
    resume: bool,
    overwrite: bool,
) -> Task:
    source, folder = job.team.on_all(
        lambda: (expanded(config, "config"), expanded(directory, "directory"))
    )
    return new_task(job, source, folder, overrides, resume=bool(resume), overwrite=bool(overwrite))


def _refuse_path_as_comm(comm: Any) -> None:
    if isinstance(comm, str | os.PathLike):
        raise InputError(
            "comm: must be an mpi4py communicator, not a path. To say where the results go, "
            f"write directory={os.fspath(comm)!r}"
        )
