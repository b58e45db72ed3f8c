"""One parameter over a list of values, with the stationary averages at each."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from .._errors import InputError
from ..config.settings import Config, Times
from ..storage.directory import RunDirectory
from ..storage.document import Document, in_group, read_document
from ..storage.writing import write_document
from .ensemble import is_finished, members_of
from .job import Job, refreshing
from .runs import point_config, run_configs
from .time_averages import time_averages

MOST_POINTS = 10_000
_FEWEST_SAMPLES = 2048


def scan_points(config: Config, search: dict[str, Any]) -> list[Config]:
    if config.spreading:
        raise InputError(
            "spreading: a scan averages a stationary state. Use a job array for trials"
        )
    if not 1 <= len(search["values"]) <= MOST_POINTS:
        raise InputError(f"values: a scan takes 1 to {MOST_POINTS:,} of them")
    if search["discard"] is not None and not 0 <= search["discard"] < config.t_max:
        raise InputError(f"discard: must be at least 0 and below t_max = {config.t_max:g}")
    return [_sampled_evenly(point_config(config, search["parameter"], v)) for v in search["values"]]


def _sampled_evenly(config: Config) -> Config:
    if config.measure.kind == "every":
        return config
    # A power of two, so that a longer run's samples are among this one's.
    steps = 1 << max((config.last_step // _FEWEST_SAMPLES).bit_length() - 1, 0)
    return dataclasses.replace(config, measure=Times("every", steps * config.dt))


def run_scan(job: Job, config: Config, search: dict[str, Any]) -> str | None:
    points = scan_points(config, search)

    def write(status: str) -> None:
        rows = [
            {"parameter": value, **stationary_averages(point, search["discard"])}
            for value, point in zip(search["values"], points, strict=True)
            if status == "finished" or is_finished(point)
        ]
        series = {name: np.array([row[name] for row in rows]) for name in rows[0]} if rows else {}
        arrays = in_group("series", series or {"parameter": np.zeros(0)})
        document = Document(config.as_dict(), {**search, "status": status}, arrays)
        write_document(RunDirectory(config.output.directory).results, document)

    job.team.on_root(lambda: write("running"))
    reason = run_configs(refreshing(job, config.output, lambda: write("running")), points)
    job.team.on_root(lambda: write("stopped" if reason else "finished"))
    return reason


def stationary_averages(config: Config, discard: float | None) -> dict[str, float]:
    """Over the time after `discard`, by default half of t_max, and over the surviving replicas."""
    grid = config.measure.steps(config.dt, config.last_step)
    grid = grid[config.time_of(grid) >= (config.t_max / 2 if discard is None else discard)]
    survivors = []
    for member in members_of(config):
        document = read_document(RunDirectory(member.output.directory).results)
        if document.info["absorbed_at"] is None:
            survivors.append(
                document.arrays["series/rho"][np.isin(document.arrays["series/step"], grid)]
            )
    volume = config.lattice.sites * config.lattice.dx**config.lattice.dimension
    averages = time_averages([each for each in survivors if len(each)], volume)
    averages["correlation_time"] *= max(config.measure.value, config.dt)
    return {**averages, "survival": len(survivors) / config.replicas}
