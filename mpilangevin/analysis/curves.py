"""A run's series as independent parts, from which every error bar is worked out."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._errors import InputError
from ..lattice.geometry import block_edges
from ..statistics.estimates import jackknife, weighted_mean
from ..storage.document import SEARCH_KINDS
from ..storage.initial_copies import without_array_paths
from ..storage.results import Results, blocks_of, load
from .job_arrays import job_array

Run: TypeAlias = "str | os.PathLike[str] | Results"
Window: TypeAlias = tuple[float, float]

_POINTS_PER_DECADE = 20
_LOCAL_SPAN = 4.0  # a local exponent is the slope from t/4 to t
_LARGEST_RELATIVE_ERROR = 0.3
_EARLIEST_STEP = 40


def named(runs: Run | Iterable[Run]) -> list[Run]:
    """One run or several, as a list."""
    several = [runs] if isinstance(runs, str | os.PathLike | Results) else list(runs)
    if not several:
        raise InputError("no run was named")
    return several


def loaded(runs: Run | Iterable[Run]) -> tuple[list[Results], list[str]]:
    """The runs, with a job array's folder standing for its tasks, and warnings of missing tasks."""
    results: list[Results] = []
    warnings: list[str] = []
    for run in named(runs):
        if (array := job_array(run)) is None:
            results.append(loaded_run(run))
        else:
            results += array.tasks.values()
            warnings += array.warnings
    return results, warnings


def loaded_run(run: Run) -> Results:
    return run if isinstance(run, Results) else load(run)


def dimension_of(config: dict[str, Any]) -> int:
    return int(config["lattice"].get("dimension") or len(config["lattice"]["shape"]))


def checked_window(window: Sequence[float] | None) -> Window | None:
    if window is None:
        return None
    if len(window) != 2 or not window[0] < window[1]:
        raise InputError(f"window: must be two values, the smaller first, not {list(window)}")
    return float(window[0]), float(window[1])


@dataclass(frozen=True)
class Curves:
    name: str
    config: dict[str, Any]
    t: np.ndarray  # above 0, and roughly even in ln t
    weights: np.ndarray
    tables: dict[str, np.ndarray]  # [time, part]
    part_side: float  # of one block or one replica's lattice, in sites
    dies_out: bool

    @classmethod
    def of(cls, results: Results) -> Curves:
        kind, blocks = results.info["kind"], blocks_of(results)
        if kind in SEARCH_KINDS:
            raise InputError(
                f"{results.directory}: holds a {kind}, not one run in time. Name its points/*"
            )
        times = blocks.pop("t", np.zeros(0))
        if not (times > 0).any():
            raise InputError(f"{results.directory}: has no samples after t = 0 yet")
        weights, rows = blocks.pop("weight").astype(float), _even_in_log(times)
        shape = tuple(results.config["lattice"].get("shape", [1]))
        sides = [np.diff(each).min() for each in block_edges(shape)] if kind == "lattice" else shape
        tables = {name: table[rows] for name, table in blocks.items() if table.ndim == 2}
        dies_out = results.info.get("absorbed_at") is not None
        side = min((each for each in sides if each > 1), default=1)
        return cls(
            str(results.directory),
            without_array_paths(results.config),
            times[rows],
            weights,
            tables,
            side,
            dies_out,
        )

    @classmethod
    def pooled(cls, runs: Sequence[Results]) -> Curves:
        """Runs of one config with different random numbers, as the parts of one."""
        members = [cls.of(each) for each in runs]
        first, streams = members[0], set[tuple[int, int]]()
        for each in members:
            for key in ("model", "lattice", "scheme", "time", "initial", "measure"):
                if each.config[key] != first.config[key] or not np.array_equal(each.t, first.t):
                    raise InputError(
                        f"{each.name}: cannot be pooled: its {key} or progress differs"
                    )
            start = each.config["first_replica"]
            own = {(each.config["seed"], start + n) for n in range(each.config["replicas"])}
            if own & streams:
                raise InputError(
                    f"{each.name}: has the same seed and replica as another of these runs"
                )
            streams |= own
        tables = {name: np.hstack([each.tables[name] for each in members]) for name in first.tables}
        weights = np.concatenate([each.weights for each in members])
        dies_out = all(each.dies_out for each in members)
        name = f"{first.name} and {len(members) - 1} more"
        return cls(name, first.config, first.t, weights, tables, first.part_side, dies_out)

    @property
    def dimension(self) -> int:
        return dimension_of(self.config)

    @property
    def main_series(self) -> str:
        return next(
            name for name in ("interface_density", "survival", "rho") if name in self.tables
        )

    def estimate(
        self, name: str, statistic: Callable[[np.ndarray], np.ndarray] = np.positive
    ) -> Any:
        """A function of a series' [time, estimate] table, with its error."""
        if name != "r2":
            return jackknife(statistic, self.weights, self.tables[name])
        tables = self.tables["second_moment"], self.tables["mass"]
        return jackknife(lambda moment, mass: statistic(moment / mass), self.weights, *tables)

    def default_window(self) -> Window:
        """The last two decades in which the series is known to 30%, less any early transient."""
        values, errors = self.estimate(self.main_series)
        known = self.t[(values > 0) & ~(errors > _LARGEST_RELATIVE_ERROR * values)]
        stop = float(known[-1] if len(known) else self.t[-1])
        return max(stop / 100, min(_EARLIEST_STEP * self.config["time"]["dt"], stop / 10)), stop

    def rows_in(self, window: Window) -> np.ndarray:
        alive = weighted_mean(self.tables[self.main_series], self.weights) > 0
        return np.flatnonzero((self.t >= window[0] * 0.999) & (self.t <= window[1] * 1.001) & alive)

    def slope(
        self, name: str, rows: np.ndarray, transform: Callable[..., Any] = np.log
    ) -> tuple[float, float]:
        """The least-squares slope of the transformed series against ln t, and its error."""
        centred = np.log(self.t[rows]) - np.log(self.t[rows]).mean()
        value, error = self.estimate(
            name, lambda means: centred @ transform(means[rows]) / (centred @ centred)
        )
        return float(value), float(error)

    def local_slopes(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Times, d ln(series) / d ln t over the factor of 4 before each, and its errors."""
        earlier = np.searchsorted(self.t, self.t / _LOCAL_SPAN * 1.03, "right") - 1
        later = np.flatnonzero(earlier >= 0)
        spans = np.log(self.t[later] / self.t[earlier[later]])[:, None]
        values, errors = self.estimate(
            name, lambda means: np.log(means[later] / means[earlier[later]]) / spans
        )
        known = np.isfinite(values)
        return self.t[later][known], values[known], errors[known]

    def correlation_length(self, row: int) -> float:
        """A rough one, in sites. Parts of a critical state scatter as (ξ / side)^(d/2)."""
        if self.main_series == "interface_density":
            spread = 2 * self.config["model"]["D"] * self.t[row]
            return float(math.sqrt(spread) / self.config["lattice"]["dx"])
        parts = self.tables["rho"][row]
        scatter = (parts / parts.mean()).var() * self.weights.mean() / self.weights.min()
        return float(self.part_side * scatter ** (1 / self.dimension))


def _even_in_log(times: np.ndarray) -> np.ndarray:
    """Rows such that evenly spaced late samples do not outweigh the early ones."""
    positive = np.flatnonzero(times > 0)
    bins = np.round(np.log10(times[positive]) * _POINTS_PER_DECADE)
    return np.asarray(positive[np.append(np.diff(bins) > 0, True)])
