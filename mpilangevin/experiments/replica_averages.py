"""Averages over replicas, gathered one replica at a time."""

from __future__ import annotations

import numpy as np

from ..storage.document import Document, in_group

_MOST_PARTS = 256  # more replicas than this share the columns of /blocks


class _Moments:
    """A running mean and variance (Welford's), over those replicas that count at each time."""

    def __init__(self, length: int) -> None:
        self.counts, self._mean, self._squares = (np.zeros(length) for _ in range(3))

    def add(self, values: np.ndarray, counts: np.ndarray) -> None:
        self.counts += counts
        change = np.where(counts, values - self._mean, 0.0)
        self._mean += change / np.maximum(self.counts, 1)
        self._squares += change * (values - self._mean)

    def keep(self, rows: np.ndarray) -> None:
        self.counts, self._mean, self._squares = (
            each[rows] for each in (self.counts, self._mean, self._squares)
        )

    def mean(self) -> np.ndarray:
        return np.where(self.counts > 0, self._mean, np.nan)

    def error(self) -> np.ndarray:
        pairs = self.counts * (self.counts - 1)
        return np.sqrt(self._squares / np.where(pairs > 0, pairs, np.nan))


class ReplicaAverages:
    """The means and errors of the series over replicas.

    Only the replicas that have got furthest count, so that every time has the same ones. Likewise,
    only the times at which all of them were measured are kept.
    """

    def __init__(self) -> None:
        self._clear(np.zeros(0), np.zeros(0))

    def _clear(self, times: np.ndarray, block_times: np.ndarray) -> None:
        self.count = 0
        self._times, self._block_times = times, block_times
        self._moments: dict[str, _Moments] = {}
        self._parts: dict[str, list[np.ndarray]] = {}

    def add(self, replica: Document) -> None:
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
        for name in (each for each in series if f"{each}_error" in series):
            self._add_series(name, series[name], everyone)
            self._add_series(f"{name}_surviving", series[name], surviving)
            parts, values = self._parts.setdefault(name, []), series[name]
            at_block_times = values[np.searchsorted(times, self._block_times)]
            if self.count < _MOST_PARTS:
                parts.append(at_block_times)
            else:
                parts[self.count % _MOST_PARTS] += at_block_times
        self.count += 1

    def _keep_times(self, times: np.ndarray) -> None:
        rows, block_rows = np.isin(self._times, times), np.isin(self._block_times, times)
        self._times, self._block_times = self._times[rows], self._block_times[block_rows]
        for moments in self._moments.values():
            moments.keep(rows)
        for parts in self._parts.values():
            parts[:] = [part[block_rows] for part in parts]

    def _add_series(self, name: str, values: np.ndarray, counts: np.ndarray) -> None:
        if name not in self._moments:
            self._moments[name] = _Moments(len(values))
        self._moments[name].add(values, counts)

    def arrays(self) -> dict[str, np.ndarray]:
        series = {"t": self._times}
        for name, moments in self._moments.items():
            series[name], series[f"{name}_error"] = moments.mean(), moments.error()
        weights = np.bincount(np.arange(self.count) % _MOST_PARTS)
        blocks = {name: np.stack(parts, axis=1) / weights for name, parts in self._parts.items()}
        blocks |= {"t": self._block_times, "weight": weights}
        return in_group("series", series) | in_group("blocks", blocks)
