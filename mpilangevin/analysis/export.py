"""The series as CSV."""

from __future__ import annotations

import csv
import math
import os
from pathlib import Path
from typing import TextIO

from ..storage.results import Results
from .curves import Run, loaded
from .output import writing

_FIRST_COLUMNS = ("parameter", "t", "step", "rho", "rho_error", "survival", "survival_error")


def export(run: Run, output: str | os.PathLike[str] | None = None) -> Path:
    """Write a run's series as CSV, by default to series.csv in its directory. Returns the path."""
    results = loaded(run)[0]
    path = results.directory / "series.csv" if output is None else Path(output)
    with (
        writing(path, (".csv", ".txt", ".dat", "")),
        open(path, "w", newline="", encoding="utf-8") as file,
    ):
        write_csv(results, file)
    return path


def write_csv(results: Results, file: TextIO) -> None:
    """Numbers keep every bit, and an unknown one is an empty cell. The header is our own text."""
    names = [name for name in _FIRST_COLUMNS if name in results.series]
    names += sorted(set(results.series) - set(names))
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(results.info["parameter"] if name == "parameter" else name for name in names)
    for row in zip(*(results[name].tolist() for name in names), strict=True):
        writer.writerow("" if math.isnan(value) else value for value in row)
