"""Weighted cloning and pruning, which keeps a population alive far into the tail of survival."""

from __future__ import annotations

import numpy as np

_LARGEST_PREFERENCE = 4.0  # bounds the weights, and so the variance


def resample(
    weights: np.ndarray, mass: np.ndarray, population: int, chance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Which trials go on, with repeats, and their new weights. `chance` is uniform on [0, 1).

    Heavy clusters are likelier to last, so they get more copies. A trial that expects e copies
    hands each the weight w/e: every expectation is unchanged, whatever the preference.
    """
    shares = weights / weights.sum()
    preference = np.sqrt(mass / ((shares * mass).sum() or 1.0))
    expected = shares * np.clip(preference, 1 / _LARGEST_PREFERENCE, _LARGEST_PREFERENCE)
    expected *= population / expected.sum()
    teeth = np.arange(population) + chance  # systematic resampling: one comb over all trials
    chosen = np.minimum(np.searchsorted(np.cumsum(expected), teeth, "right"), len(weights) - 1)
    return chosen, weights[chosen] / expected[chosen]
