"""The position and the speed of a front, from a profile at many times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .estimates import standard_error, weighted_mean

_MARGIN = 0.03  # of the lattice's length: a front that is closer to an end feels it
_MOST_STRETCHES = 16


@dataclass(frozen=True)
class Front:
    """One edge of the region in which a profile is above a level.

    Attributes:
        rows: the successive samples in which it is clear of the lattice's ends.
        positions: where it is in each of them, in sites. It is not wrapped on a periodic axis.
        outward: +1 if the region lies to the left of the edge, and −1 if it lies to the right.
    """

    rows: np.ndarray
    positions: np.ndarray
    outward: int


def dividing_level(profiles: np.ndarray) -> float:
    """The level that lies halfway between the mean of the values above it and of those below."""
    level = float(profiles.mean())
    for _ in range(100):
        above = profiles > level
        if not above.any() or above.all():
            break
        previous, level = level, float(profiles[above].mean() + profiles[~above].mean()) / 2
        if level == previous:
            break
    return level


def follow_front(profiles: np.ndarray, level: float, is_periodic: bool) -> Front | None:
    """The front in `profiles[time, site]` that starts with the most room ahead. None if none does.

    It is the outermost crossing of the level, so that holes in a noisy wake do not count.
    """
    excess, sites = profiles - level, profiles.shape[1]
    crossing = np.flatnonzero((excess > 0).any(axis=1) & (excess <= 0).any(axis=1))
    if not len(crossing):
        return None
    first, shift = crossing[0], 0
    if is_periodic:  # cut the ring open in the middle of the widest gap
        above = np.flatnonzero(excess[first] > 0)
        gaps = np.diff(above, append=above[0] + sites)
        shift = int(above[gaps.argmax()] + gaps.max() // 2)
        shift -= sites * (shift >= sites // 2)
    excess = np.roll(excess[first:], -shift, axis=1)
    # With both ends above the level, it is the low region whose edges can be followed.
    sign = -1 if excess[0, 0] > 0 and excess[0, -1] > 0 else 1
    excess = sign * excess
    above = np.flatnonzero(excess[0] > 0)
    side = 1 if sites - 1 - above[-1] >= above[0] - is_periodic * 2 else -1
    edges = _last_crossings(excess[:, ::side])
    is_clear = (edges > _MARGIN * sites) & (edges < (1 - _MARGIN) * sites - 1)
    if not is_clear.any():
        return None
    start = int(is_clear.argmax())
    stop = start + int(np.append(is_clear[start:], False).argmin())
    positions = edges if side == 1 else sites - 1 - edges
    return Front(first + np.arange(start, stop), positions[start:stop] + shift, sign * side)


def _last_crossings(excess: np.ndarray) -> np.ndarray:
    """Where each row last falls through zero, between two sites. NaN if it never does."""
    rows, sites = np.arange(len(excess)), excess.shape[1]
    last = sites - 1 - (excess[:, ::-1] > 0).argmax(axis=1)  # the last site if none is above
    inner, outer = excess[rows, last], excess[rows, np.minimum(last + 1, sites - 1)]
    with np.errstate(all="ignore"):
        return np.where(last < sites - 1, last + inner / (inner - outer), np.nan)


def mean_speed(times: np.ndarray, positions: np.ndarray) -> tuple[float, float]:
    """The distance covered over the time taken, and its standard error.

    A noisy front wanders like a random walk, so it is the advances in successive stretches of
    time that are independent, and not the positions.
    """
    wanted = np.linspace(times[0], times[-1], _MOST_STRETCHES + 1)
    rows = np.unique(abs(times[:, None] - wanted).argmin(axis=0))
    durations = np.diff(times[rows])
    speeds = np.diff(positions[rows]) / durations
    return float(weighted_mean(speeds, durations)), float(standard_error(speeds, durations))
