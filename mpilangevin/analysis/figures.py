"""Choosing, drawing and saving a figure. No display is needed."""

from __future__ import annotations

import importlib
import logging
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import matplotlib

from .._errors import InputError
from .._paths import user_path
from ..storage.directory import RunDirectory
from ..storage.document import SEARCH_KINDS
from ..storage.results import Results, load
from .curves import Run, checked_window, loaded, named
from .job_arrays import job_array
from .kinds import PLOT_KINDS
from .output import writing
from .style import SETTINGS, Request, distinguishing_labels, literal


def plot(
    runs: Run | Iterable[Run],
    output: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
    labels: Sequence[str] | None = None,
    window: Sequence[float] | None = None,
    field: str = "rho",
    time: float | None = None,
    critical_value: float | None = None,
    theta: float | None = None,
    nu: float | None = None,
    z: float | None = None,
) -> Path:
    """Draw a figure, and return its path. See docs/analysis.md.

    Args:
        runs: a directory or loaded Results, or several to overlay. A job array's folder
            stands for its tasks.
        output: a .png or .pdf file. The default is KIND.png in the first run's directory.
        kind: decay, spreading, voter, collapse, phase, critical, snapshot or spacetime.
            The default is what suits the first run.
        labels: one for each run. The default names the settings in which they differ.
        window: the first and last time to fit.
        field, time: which field to picture, and from which snapshot (default: the latest state).
        critical_value, theta, nu, z: for a collapse. The exponents default to DP's.
    """
    runs = named(runs)
    results, warnings = loaded(runs)
    for warning in warnings:
        logging.getLogger("mpilangevin").warning(warning)
    kind = kind or _suitable_kind(results[0])
    if kind not in PLOT_KINDS:
        raise InputError(f"kind: {kind!r} is unknown. The choices are {', '.join(PLOT_KINDS)}")
    folder = (job_array(runs[0]) or results[0]).directory
    path = folder / f"{kind}.png" if output is None else user_path(output, "output")
    if PLOT_KINDS[kind] == "time_plots":
        results = [point for each in results for point in _points_of(each)]
    if labels is not None and len(labels) != len(results):
        raise InputError(f"labels: there are {len(labels)} for {len(results)} runs")
    names = distinguishing_labels(results) if labels is None else list(map(literal, labels))
    given = {
        name: value for name, value in (("theta", theta), ("nu", nu), ("z", z)) if value is not None
    }
    request = Request(results, names, checked_window(window), field, time, critical_value, given)
    draw = getattr(importlib.import_module(f".{PLOT_KINDS[kind]}", __package__), kind)
    with matplotlib.rc_context(SETTINGS):
        figure = draw(request)
        with writing(path, (".png", ".pdf", ".svg")):
            figure.savefig(path, bbox_inches="tight", pad_inches=0.03)
    return path


def _suitable_kind(results: Results) -> str:
    by_kind = {"scan": "phase", "critical": "critical", "spreading": "spreading"}
    return by_kind.get(
        results.info["kind"], "voter" if results.config["model"]["name"] == "voter" else "decay"
    )


def _points_of(results: Results) -> list[Results]:
    """A scan or a search stands for its runs."""
    if results.info["kind"] not in SEARCH_KINDS or not len(results["parameter"]):
        return [results]
    files = RunDirectory(results.directory)
    return [load(files.point(value)) for value in sorted(set(results["parameter"].tolist()))]
