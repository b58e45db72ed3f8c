"""The spells that an evenly sampled series spends above a threshold."""

from __future__ import annotations

import numpy as np


def excursions_above(values: np.ndarray, threshold: float) -> dict[str, np.ndarray]:
    """For each excursion: its `first` sample, its number of `samples`, the `excess` over the
    threshold summed over them, and whether it `finished` before the series ended.

    One that is under way at the first sample has no known start, and is left out.
    """
    is_above = values > threshold
    changes = np.diff(is_above.astype(np.int8), prepend=0, append=0)
    firsts, ends = np.flatnonzero(changes > 0), np.flatnonzero(changes < 0)
    firsts, ends = firsts[firsts > 0], ends[firsts > 0]
    excess = np.where(is_above, values - threshold, 0.0)
    return {
        "first": firsts,
        "samples": ends - firsts,
        "excess": np.add.reduceat(excess, firsts) if len(firsts) else np.zeros(0),
        "finished": ends < len(values),
    }
