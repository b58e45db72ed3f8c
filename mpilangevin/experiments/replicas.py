"""Many lattice runs side by side, and the averages over replicas."""

from __future__ import annotations

import dataclasses
import socket
import time
from collections.abc import Sequence
from functools import partial

from .._errors import InputError, MpilangevinError, RunError
from ..config.settings import Config
from ..parallel.alarm import Alarm
from ..runtime.job import Job, Progress, with_summary
from ..runtime.resources import team_count
from ..runtime.visibility import longest_wait, wait_until
from ..simulation.state import compile_for
from ..storage.directory import RunDirectory
from ..storage.document import Document, read_document
from ..storage.labels import Kind, Status
from ..storage.tables import remove_unlisted_pieces
from ..storage.writing import write_document
from .clipping import Clipping
from .lattice_run import run_lattice
from .replica_averages import ReplicaAverages


def members_of(config: Config) -> list[Config]:
    """The single runs that make up this config: itself, or its replicas."""
    if config.replicas == 1:
        return [config]
    files = RunDirectory(config.output.directory)
    return [
        dataclasses.replace(
            config.in_directory(files.replica(number)),
            replicas=1,
            first_replica=config.first_replica + number,
        )
        for number in range(config.replicas)
    ]


def run_lattices(job: Job, configs: Sequence[Config]) -> str | None:
    """Bring each config to its t_max. Returns why it stopped early, or None."""
    team = job.team
    members = [member for config in configs for member in members_of(config)]
    team.root_first(lambda: compile_for(configs[0]))
    if len(members) == 1:
        with team.split(0) as private:
            return run_lattice(dataclasses.replace(job, team=private), members[0])

    def average(status: Status) -> None:
        for config in configs:
            if config.replicas > 1:
                _write_averages(config, status)

    numbers = team.on_root(lambda: _unfinished(configs))
    # Written at once, so that even a killed job leaves its config and seed.
    team.on_root(lambda: average(Status.RUNNING))
    left, teams = [members[number] for number in numbers], team_count(configs, team.size)
    watched = with_summary(job, configs[0].output, lambda: average(Status.RUNNING))
    try:
        reason = _run_in_teams(watched, left, teams, len(members)) if left else None
        team.on_root(lambda: average(Status.STOPPED if reason else Status.FINISHED))
    except MpilangevinError:
        team.on_root(lambda: average(Status.STOPPED))
        raise
    return reason


def is_finished(config: Config) -> bool:
    """Whether the stored run has all this config's replicas, at its t_max or beyond."""
    return _final_step(config) is not None


def _final_step(config: Config) -> int | None:
    """Where the stored run ended, or None if it is not finished."""
    try:
        results = read_document(RunDirectory(config.output.directory).results)
    except InputError:
        return None
    return int(results.info["step"]) if _has_reached(results, config) else None


def _has_reached(results: Document, config: Config) -> bool:
    info = results.info
    has_all_replicas = info.get("replicas", 1) >= config.replicas
    return bool(
        info["status"] == Status.FINISHED and info["step"] >= config.last_step and has_all_replicas
    )


def _unfinished(configs: Sequence[Config]) -> list[int]:
    """Which of all the configs' members have yet to run. Those of one config must end together."""
    has_ended: list[bool] = []
    for config in configs:
        ends = [_final_step(member) for member in members_of(config)]
        furthest = max(end or 0 for end in ends)
        if furthest > config.last_step and len(set(ends)) > 1:
            raise InputError(
                f"time.t_max: is {config.t_max:g}, but a replica in {config.output.directory} has "
                f"already reached t = {config.time_of(furthest):g}"
            )
        has_ended += (end is not None for end in ends)
    return [number for number, ended in enumerate(has_ended) if not ended]


def _run_in_teams(job: Job, members: Sequence[Config], teams: int, planned: int) -> str | None:
    world, wall_time = job.team, members[0].output.wall_time
    colour = world.rank * teams // world.size
    own, alarm = members[colour::teams], Alarm(world)
    reason: str | None = None
    failure: MpilangevinError | None = None
    written: list[tuple[int, str]] = []  # the members that this rank ran, and its node

    def report(done: int, progress: Progress) -> None:
        share = (done + progress.done / (progress.total or 1)) / len(own)
        job.report(Progress("runs", round(planned - (1 - share) * len(members), 3), planned))

    with world.split(colour) as team:
        for done, member in enumerate(own):
            reporter = partial(report, done)
            part = dataclasses.replace(job, team=team, alarm=alarm, reporter=reporter, is_part=True)
            try:
                team.on_root(RunDirectory(member.output.directory).remove_unfinished)
                reason = run_lattice(part, member)
                if team.is_root:
                    written.append((colour + done * teams, socket.gethostname()))
            except MpilangevinError as error:
                failure = error
                alarm.poll("a failure in another run")
            if reason or failure:
                break
    alarm.close(lambda: job.stop_reason(wall_time))
    failure, reason = world.combine((failure, reason), lambda a, b: (a[0] or b[0], a[1] or b[1]))
    if failure is not None:
        raise failure
    # A job that is stopping has no time to wait, and does not claim that its results are whole.
    if reason is None:
        by_all = [each for of_rank in world.gather(written) for each in of_rank]
        world.on_root(lambda: _await_results([(members[n], node) for n, node in by_all]))
    return reason


def _await_results(written: Sequence[tuple[Config, str]]) -> None:
    """Wait until this node sees that each member, which ran on the node beside it, is finished."""
    wait = longest_wait()
    deadline = time.monotonic() + wait
    for member, node in written:
        directory = member.output.directory
        if not wait_until(partial(is_finished, member), directory, deadline):
            raise RunError(
                f"{directory}: node {node} finished this run, but node {socket.gethostname()} "
                f"could not read its results within {wait:g} s. The directory is not shared, or "
                "the file system is slow. Resume to gather the results"
            )


def _write_averages(config: Config, status: Status) -> None:
    """Write results.h5 from the replicas that have got furthest. "finished" needs them all."""
    is_last_write = status != Status.RUNNING
    averages, clipping = ReplicaAverages(config, reads_pieces=is_last_write), Clipping()
    finished, has_failed = 0, False
    for member in members_of(config):
        files = RunDirectory(member.output.directory)
        try:
            document = read_document(files.results)
        except InputError as error:
            if status == Status.FINISHED:
                raise RunError(f"{error}. Resume to complete the averages") from None
            continue  # not begun, or not seen yet
        finished += _has_reached(document, member)
        has_failed |= document.info["status"] == Status.FAILED
        averages.add(files, document)
        clipping.add(document, member)
    if finished == averages.count == config.replicas:
        if config.measurements.tables and not is_last_write:
            if not is_finished(config):  # once, and not at each refresh of a scan
                _write_averages(config, Status.FINISHED)
            return
        status = Status.FINISHED
    elif status == Status.FINISHED:
        raise RunError(
            f"{config.output.directory}: only {min(finished, averages.count)} of {config.replicas} "
            "replicas have results that end together, so they cannot be averaged"
        )
    elif has_failed:
        status = Status.FAILED
    info = {
        "kind": Kind.ENSEMBLE.value,
        "status": status.value,
        "step": config.last_step,
        "replicas": averages.count,
        "order_parameter": config.model.order_parameter,
        **clipping.info(),
    }
    files, document = RunDirectory(config.output.directory), Document(config.as_dict(), info)
    averages.add_to(files, document)
    write_document(files.results, document)
    if is_last_write and config.measurements.tables:
        remove_unlisted_pieces(files, document)
