"""Power laws P(x) ~ x^−τ: their exponent by maximum likelihood, and log-binned densities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from .time_averages import correlation_time

FEWEST_EVENTS = 50
_BLOCKS = 32
_PIECES_PER_BLOCK = 8
_STEEPEST = 50.0  # of |τ − 1|
_BINS_PER_DECADE = 6


@dataclass(frozen=True)
class PowerLaw:
    """A fitted exponent.

    Attributes:
        exponent: τ.
        error: its standard error, from the scatter of 32 blocks of successive events.
        count: the events that lie in the window.
        blocks_are_short: whether correlations last so long that `error` may be too small.
    """

    exponent: float
    error: float
    count: int
    blocks_are_short: bool


def fit_power_law(
    values: np.ndarray, low: float, high: float, *, whole_steps: bool = False
) -> PowerLaw | None:
    """The likeliest τ for those values that lie in (low, high]. None if they are too few to tell.

    The likelihood is that of a value given that it lies in the window, so nothing is assumed of
    the distribution outside it.

    Args:
        values: one for each event, in the order in which they happened. NaN is left out.
        whole_steps: a value n stands for a true one between n − 1 and n, as when an avalanche is
            seen to be over after its nth step. Then `low` and `high` are whole numbers too.
    """
    inside = (values > low) & (values <= high)
    if inside.sum() < FEWEST_EVENTS or np.ptp(values[inside]) == 0:
        return None
    # y = ln(x / low) is exponential, with the rate τ − 1. Each event lies in an interval of y.
    starts, count = np.log((values[inside] - whole_steps) / low), int(inside.sum())
    widths, width_of_event, counts = np.unique(
        -np.log1p(-(whole_steps / values[inside])), return_inverse=True, return_counts=True
    )
    window_width, total_start = np.log(high / low), starts.sum()

    def score(rate: float) -> float:
        """d ln(likelihood) / dτ: the y that the law expects, less the y that was found."""
        found = total_start + counts @ _mean_within(widths, rate)
        return float(count * _mean_within(window_width, rate) - found)

    if not score(-_STEEPEST) > 0 > score(_STEEPEST):
        return None
    rate = brentq(score, -_STEEPEST, _STEEPEST, xtol=1e-10)
    information = (score(rate - 1e-3) - score(rate + 1e-3)) / 2e-3
    scores = _mean_within(window_width, rate) - starts - _mean_within(widths, rate)[width_of_event]
    pieces = _BLOCKS * _PIECES_PER_BLOCK
    piece_sums = np.bincount(np.flatnonzero(inside) * pieces // len(values), scores, pieces)
    block_sums = piece_sums.reshape(_BLOCKS, -1).sum(axis=1)
    error = np.sqrt(_BLOCKS * block_sums.var(ddof=1)) / information
    blocks_are_short = 4 * correlation_time(piece_sums) > _PIECES_PER_BLOCK
    return PowerLaw(1 + rate, float(error), count, blocks_are_short)


def _mean_within(width: np.ndarray, rate: float) -> np.ndarray:
    """The mean of y between 0 and `width`, if its density is proportional to exp(−rate·y)."""
    z = np.asarray(rate * width)
    with np.errstate(all="ignore"):
        share = np.where(abs(z) < 1e-4, 0.5 - z / 12, 1 / z - 1 / np.expm1(z))
    return np.asarray(width * share)


def cutoff_scale(values: np.ndarray) -> float:
    """⟨x²⟩/⟨x⟩, which follows the cutoff of a power law with τ < 2. Zero if there is no value."""
    largest = values.max(initial=0)
    return float(values @ (values / largest) / (values / largest).sum()) if largest > 0 else 0.0


def log_binned(
    values: np.ndarray, total: int, *, whole_steps: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centres of logarithmic bins, the probability density in each, and its counting error.

    `total` counts all events, with any that are not among `values`. Empty bins are left out.
    """
    values = values[values > 0]
    if not len(values):
        return np.zeros(0), np.zeros(0), np.zeros(0)
    # The last edge is the largest value, so that a cut there does not leave a bin half filled.
    bins = np.ceil(np.log10(values.max() / values.min()) * _BINS_PER_DECADE) + 1
    edges = values.max() * 10 ** (np.arange(-bins, 1) / _BINS_PER_DECADE)
    if whole_steps:
        edges = np.unique(np.floor(edges))
    counts = np.bincount(np.searchsorted(edges, values) - 1, minlength=len(edges) - 1)
    centres = np.sqrt(np.maximum(edges[:-1], 0.25 * whole_steps) * edges[1:])
    scale, filled = total * np.diff(edges), counts > 0
    return centres[filled], (counts / scale)[filled], (np.sqrt(counts) / scale)[filled]
