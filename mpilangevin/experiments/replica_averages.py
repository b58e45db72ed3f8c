"""Averages over replicas, gathered one replica at a time."""

from __future__ import annotations

import numpy as np

from ..config.settings import Config
from ..storage.directory import RunDirectory
from ..storage.document import Document, in_group
from .moments import Moments
from .table_averages import TableAverage

_MOST_COLUMNS = 256  # more replicas than this share the columns of /blocks


class ReplicaAverages:
    """The means and errors of the series and measurements over replicas.

    Only the replicas that have got furthest count, so that every time has the same ones. Likewise,
    only the times at which all of them were measured are kept. Large measurements are read
    only with `reads_pieces`.
    """

    def __init__(self, config: Config, reads_pieces: bool) -> None:
        self._config, self._reads_pieces = config, reads_pieces
        self._clear(np.zeros(0), np.zeros(0))

    def _clear(self, times: np.ndarray, block_times: np.ndarray) -> None:
        self.count = 0
        self._times, self._block_times = times, block_times
        self._moments: dict[str, Moments] = {}
        self._columns: dict[str, list[np.ndarray]] = {}
        requests = self._config.measurements.tables
        self._tables = [TableAverage(each.name, self._reads_pieces) for each in requests]

    def add(self, files: RunDirectory, replica: Document) -> None:
        series, absorbed_at = replica.group("series"), replica.info["absorbed_at"]
        times = series["t"]
        if times.max(initial=-1) > self._times.max(initial=-1):
            self._clear(times, replica.arrays["blocks/t"])
        if not len(times) or times[-1] < self._times[-1]:
            return
        if not np.array_equal(times, self._times):
            self._keep_times(times)
            shared = np.isin(times, self._times)
            series = {name: values[shared] for name, values in series.items()}
            times = self._times
        everyone = np.ones(len(times), bool)
        surviving = everyone if absorbed_at is None else times < absorbed_at
        self._add_series("survival", surviving.astype(float), everyone)
        for name in self._config.series_names():
            self._add_series(name, series[name], everyone)
            self._add_series(f"{name}_surviving", series[name], surviving)
            columns, values = self._columns.setdefault(name, []), series[name]
            at_block_times = values[np.searchsorted(times, self._block_times)]
            if self.count < _MOST_COLUMNS:
                columns.append(at_block_times)
            else:
                with np.errstate(all="ignore"):
                    columns[self.count % _MOST_COLUMNS] += at_block_times
        for table in self._tables:
            table.add(files, replica)
        self.count += 1

    def _keep_times(self, times: np.ndarray) -> None:
        rows, block_rows = np.isin(self._times, times), np.isin(self._block_times, times)
        self._times, self._block_times = self._times[rows], self._block_times[block_rows]
        for moments in self._moments.values():
            moments.keep(rows)
        for columns in self._columns.values():
            columns[:] = [column[block_rows] for column in columns]

    def _add_series(self, name: str, values: np.ndarray, counts: np.ndarray) -> None:
        if name not in self._moments:
            self._moments[name] = Moments(values.shape)
        self._moments[name].add(values, counts)

    def add_to(self, files: RunDirectory, document: Document) -> None:
        """Put the averages in an ensemble's results."""
        if not self.count:
            document.arrays["series/t"] = np.zeros(0)
            return
        series = {"t": self._times}
        for name, moments in self._moments.items():
            series[name], series[f"{name}_error"] = moments.mean(), moments.error()
        weights = np.bincount(np.arange(self.count) % _MOST_COLUMNS)
        blocks = {
            name: np.stack(columns, axis=1) / weights for name, columns in self._columns.items()
        }
        blocks |= {"t": self._block_times, "weight": weights}
        document.arrays |= in_group("series", series) | in_group("blocks", blocks)
        for table in self._tables:
            table.add_to(files, document)
