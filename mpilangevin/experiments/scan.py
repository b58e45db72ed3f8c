"""One parameter over a list of values, with the stationary averages at each."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np

from .._errors import InputError
from ..config.settings import Config, Times
from ..runtime.job import Job, with_summary
from ..statistics.time_averages import time_averages
from ..storage.directory import RunDirectory
from ..storage.document import Document, in_group, read_document
from ..storage.labels import Status
from ..storage.writing import write_document
from .clipping import Clipping
from .replicas import is_finished, members_of
from .runs import point_config, run_configs

MOST_POINTS = 10_000
_FEWEST_SAMPLES = 2048
_MOST_LISTED = 8


def scan_points(config: Config, search: dict[str, Any]) -> list[Config]:
    if config.spreading:
        raise InputError(
            "spreading: a scan averages a stationary state. Use a job array for trials"
        )
    if not 1 <= len(search["values"]) <= MOST_POINTS:
        raise InputError(f"values: a scan takes 1 to {MOST_POINTS:,} of them")
    if search["discard"] is not None and not 0 <= search["discard"] < config.t_max:
        raise InputError(f"discard: must be at least 0 and below t_max = {config.t_max:g}")
    points = [
        _sampled_evenly(point_config(config, search["parameter"], v)) for v in search["values"]
    ]
    for point in points:
        # Only an interval that is longer than the averaged time can miss it.
        start = _first_time(point, search["discard"])
        is_sparse = _planned_interval(point) > point.t_max - start
        if is_sparse and not len(_planned_steps(point, search["discard"])):
            raise InputError(
                f"measure.every: {_planned_interval(point):g} leaves no sample to average between "
                f"t = {start:g} and t_max = {point.t_max:g}. Lower it, or lower discard"
            )
    return points


def _sampled_evenly(config: Config) -> Config:
    if config.measure.kind == "every":
        return config
    # A power of two, so that a longer run's samples are among this one's.
    steps = 1 << max((config.last_step // _FEWEST_SAMPLES).bit_length() - 1, 0)
    return dataclasses.replace(config, measure=Times("every", steps * config.dt))


def run_scan(job: Job, config: Config, search: dict[str, Any]) -> str | None:
    points = scan_points(config, search)

    def write(status: Status) -> None:
        rows, thinned, clipping = [], [], Clipping()
        for value, point in zip(search["values"], points, strict=True):
            if status == Status.FINISHED or is_finished(point):  # once finished, all must be read
                averages, interval = _stationary_averages(point, search["discard"], clipping)
                rows.append({"parameter": value, **averages})
                if interval != _planned_interval(point):
                    thinned.append(f"every {interval:g} at {value:g}")
        if thinned and status != Status.RUNNING:
            job.warn(
                "measure.every: some points were measured at another interval before. Their "
                f"averages use the even samples that they have: {', '.join(thinned[:_MOST_LISTED])}"
                + ", ..."
                * (len(thinned) > _MOST_LISTED)
            )
        series = {name: np.array([row[name] for row in rows]) for name in rows[0]} if rows else {}
        if status == Status.FINISHED:
            _warn_of_gaps(job, config, series)
        arrays = in_group("series", series or {"parameter": np.zeros(0)})
        info = {**search, "status": status.value, "order_parameter": config.model.order_parameter}
        document = Document(config.as_dict(), info | clipping.info(), arrays)
        write_document(RunDirectory(config.output.directory).results, document)

    job.team.on_root(lambda: write(Status.RUNNING))
    reason = run_configs(with_summary(job, config.output, lambda: write(Status.RUNNING)), points)
    job.team.on_root(lambda: write(Status.STOPPED if reason else Status.FINISHED))
    return reason


def _warn_of_gaps(job: Job, config: Config, series: dict[str, np.ndarray]) -> None:
    for request in config.measurements.averages:
        if gaps := np.count_nonzero(~np.isfinite(series[request.name]) & (series["survival"] > 0)):
            job.warn(
                f"{request.key}: has no finite mean at {gaps} of the points. The formula was NaN "
                "or infinite at some site, or it was added after the averaged time had begun"
            )


def _first_time(config: Config, discard: float | None) -> float:
    return config.t_max / 2 if discard is None else discard


def _planned_steps(config: Config, discard: float | None) -> np.ndarray:
    """The evenly spaced steps that the config asks to be measured and averaged."""
    steps = config.measure.steps(config.dt, config.last_step)
    return np.asarray(steps[config.time_of(steps) >= _first_time(config, discard)])


def _stationary_averages(
    config: Config, discard: float | None, clipping: Clipping
) -> tuple[dict[str, float], float]:
    """Returns the averages over the surviving replicas after `discard`, and the samples' interval.

    The replicas' clipped updates are added to `clipping`.
    """
    survivors, order_parameter, names = [], config.model.order_parameter, config.series_names()
    for member in members_of(config):
        document = read_document(RunDirectory(member.output.directory).results)
        clipping.add(document, member)
        series, absorbed_at = document.group("series"), document.info["absorbed_at"]
        if absorbed_at is None or absorbed_at > config.t_max:
            survivors.append({name: series[name] for name in ("step", *names) if name in series})
    chosen, interval = _even_steps(config, discard, [each["step"] for each in survivors])
    rows = [np.isin(each["step"], chosen) for each in survivors]

    def histories(name: str) -> list[np.ndarray]:
        return [
            each[name][kept] if name in each else np.full(1, np.nan)
            for each, kept in zip(survivors, rows, strict=True)
        ]

    volume = config.lattice.sites * config.lattice.cell_volume
    found = time_averages(histories(order_parameter), volume)
    averages = {
        order_parameter: found.pop("mean"),
        f"{order_parameter}_error": found.pop("mean_error"),
    }
    averages |= found | {"survival": len(survivors) / config.replicas}
    averages["correlation_time"] *= interval
    for name in names:
        if name != order_parameter:
            averages[name], averages[f"{name}_error"] = _mean_and_error(histories(name))
    return averages, interval


def _mean_and_error(histories: list[np.ndarray]) -> tuple[float, float]:
    """Both are NaN with no history. A sample that is not finite passes into the mean."""
    if not histories:
        return np.nan, np.nan
    with np.errstate(all="ignore"):
        if not np.isfinite(mean := float(np.concatenate(histories).mean())):
            return mean, np.nan
        found = time_averages(histories, volume=1.0)
    return found["mean"], found["mean_error"]


def _planned_interval(config: Config) -> float:
    return float(max(config.measure.value, config.dt))


def _even_steps(
    config: Config, discard: float | None, measured: list[np.ndarray]
) -> tuple[np.ndarray, float]:
    """Evenly spaced steps at which every replica was measured, and the time between them.

    They are the planned ones, unless part of the run was made with another `measure.every`. Then
    all of it is thinned to its widest gap, so that equal times have equal weights.
    """
    planned = _planned_steps(config, discard)
    if all(np.isin(planned, steps).all() for steps in measured):
        return planned, _planned_interval(config)
    steps = functools.reduce(np.intersect1d, measured)
    steps = steps[
        (config.time_of(steps) >= _first_time(config, discard)) & (steps <= config.last_step)
    ]
    if not len(steps):
        raise InputError(
            f"measure.every: the run in {config.output.directory} has no sample between discard "
            "and t_max. Raise time.t_max"
        )
    gap = int(np.diff(steps).max(initial=0)) or config.last_step
    rows = np.searchsorted(steps, np.arange(steps[0], steps[-1] + 1, gap))
    return steps[rows], float(config.time_of(gap))
