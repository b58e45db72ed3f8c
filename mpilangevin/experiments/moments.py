"""A running mean and its error, gathered one replica at a time."""

from __future__ import annotations

from typing import Any

import numpy as np


class Moments:
    """Welford's method, for an array whose first axis is the time.

    A value that is infinite or NaN makes its mean so too.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._counts = np.zeros(shape[:1] + (1,) * (len(shape) - 1))
        self._mean, self._squares = np.zeros(shape), np.zeros(shape)

    def add(self, values: np.ndarray, counts: Any = True) -> None:
        """`counts` tells for each time whether this replica counts there."""
        self._counts += counts
        with np.errstate(all="ignore"):
            values = np.where(counts, values, self._mean)
            change = values - self._mean
            moved = self._mean + change / np.maximum(self._counts, 1)
            self._mean = np.where(np.isinf(self._mean), self._mean + values, moved)
            self._squares += change * (values - self._mean)

    def keep(self, rows: np.ndarray) -> None:
        self._counts, self._mean, self._squares = (
            each[rows] for each in (self._counts, self._mean, self._squares)
        )

    def mean(self) -> np.ndarray:
        """Returns NaN where no replica counts."""
        return np.where(self._counts > 0, self._mean, np.nan)

    def error(self) -> np.ndarray:
        """Returns the mean's standard error, or NaN where fewer than two replicas count."""
        pairs = self._counts * (self._counts - 1)
        with np.errstate(all="ignore"):
            return np.sqrt(self._squares / np.where(pairs > 0, pairs, np.nan))
