"""Error bars from independent parts: spatial blocks, replicas, batches, or stretches of time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


def weighted_mean(parts: np.ndarray, weights: np.ndarray) -> Any:
    """Over the last axis. Each row is summed alike, however many rows there are."""
    return (parts * weights).sum(axis=-1) / weights.sum()


def standard_error(parts: np.ndarray, weights: np.ndarray) -> Any:
    """Of the weighted mean, if a part's variance falls as 1/weight. NaN with only one part."""
    if len(weights) < 2:
        return np.full(parts.shape[:-1], np.nan)
    deviations = parts - weighted_mean(parts, weights)[..., None]
    size = np.maximum(np.abs(deviations).max(axis=-1, initial=0), 1e-300)  # keeps squares in range
    variance = weighted_mean((deviations / size[..., None]) ** 2, weights) / (len(weights) - 1)
    return size * np.sqrt(variance)


def jackknife(statistic: Callable[..., Any], weights: np.ndarray, *tables: np.ndarray) -> Any:
    """`statistic` of the tables' weighted means over their last axis, and its standard error.

    The statistic gets arrays with one more, last, axis, and must treat its entries separately.
    """
    count = len(weights)
    with np.errstate(all="ignore"):
        value = statistic(*(weighted_mean(table, weights)[..., None] for table in tables))[..., 0]
        if count < 2:
            return value, np.full_like(value, np.nan)
        weighted = [table * weights for table in tables]
        rests = [each.sum(axis=-1, keepdims=True) - each for each in weighted]
        estimates = statistic(*(rest / (weights.sum() - weights) for rest in rests))
        return value, np.sqrt((count - 1) * estimates.var(axis=-1))
