"""The series as CSV."""

from __future__ import annotations

import csv
import logging
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from .._paths import user_path
from ..storage.results import Results
from .curves import Run, loaded_run, named
from .job_arrays import job_array
from .output import writing

_FIRST_COLUMNS = ("parameter", "t", "step", "rho", "rho_error", "survival", "survival_error")


@dataclass(frozen=True)
class Table:
    directory: Path
    parts: list[dict[str, list[Any]]]  # the columns of each run, by their titles


def export(run: Run, output: str | os.PathLike[str] | None = None) -> Path:
    """Write a run's series as CSV, by default to series.csv in its directory. Returns the path.

    A job array's folder gives the rows of all its tasks, with the array's key as the first column.
    """
    table = table_of(named(run)[0])
    path = table.directory / "series.csv" if output is None else user_path(output, "output")
    with (
        writing(path, (".csv", ".txt", ".dat", "")),
        open(path, "w", newline="", encoding="utf-8") as file,
    ):
        write_csv(table, file)
    return path


def table_of(run: Run) -> Table:
    if (array := job_array(run)) is None:
        results = loaded_run(run)
        return Table(results.directory, [_columns(results)])
    for warning in array.warnings:
        logging.getLogger("mpilangevin").warning(warning)
    parts = []
    for value, task in array.tasks.items():
        columns = _columns(task)
        parts.append({array.key: [value] * len(next(iter(columns.values()))), **columns})
    return Table(array.directory, parts)


def _columns(results: Results) -> dict[str, list[Any]]:
    names = [name for name in _FIRST_COLUMNS if name in results.series]
    names += sorted(set(results.series) - set(names))
    return {
        results.info["parameter"] if name == "parameter" else name: [
            "" if math.isnan(value) else value for value in results[name].tolist()
        ]
        for name in names
    }


def write_csv(table: Table, file: TextIO) -> None:
    """Numbers keep every bit, and an unknown one is an empty cell. Titles are plain names."""
    titles = list(dict.fromkeys(title for part in table.parts for title in part))
    writer = csv.DictWriter(file, titles, lineterminator="\n")
    writer.writeheader()
    for part in table.parts:
        rows = zip(*part.values(), strict=True)
        writer.writerows(dict(zip(part, row, strict=True)) for row in rows)
