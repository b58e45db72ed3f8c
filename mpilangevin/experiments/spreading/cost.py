"""A model of the time that spreading trials take, from a few short ones on this machine."""

from __future__ import annotations

import dataclasses
import math
import time

from ...config.settings import Config, Times
from ...statistics.published import directed_percolation
from .batch import Batch

_TRIAL_STEPS = 16
_TRIAL_SECONDS = 0.3


def spreading_seconds(config: Config, ranks: int) -> float:
    """Returns the wall time of all the trials, as if they were at DP's critical point."""
    spreading = config.spreading
    assert spreading is not None
    steps, seconds = 0, 0.0
    few = dataclasses.replace(
        spreading, batch=min(spreading.batch, 16 if spreading.has_box else 256)
    )
    while steps < config.last_step and (seconds < _TRIAL_SECONDS or steps < 4 * _TRIAL_STEPS):
        steps = min(max(4 * steps, _TRIAL_STEPS), config.last_step)
        short = dataclasses.replace(config, spreading=few, last_step=steps, seed=0, measure=Times())
        started = time.perf_counter()
        Batch(short, 0).work_until(time.monotonic() + 30 * _TRIAL_SECONDS)
        seconds = time.perf_counter() - started
    # A critical trial's mass grows as t^η, and its work so far as t^(1+η).
    growth = 1 + directed_percolation(config.lattice.dimension)["eta"]
    batches = math.ceil(math.ceil(spreading.trials / spreading.batch) / ranks)
    return float(
        batches
        * spreading.batch
        / few.batch
        * seconds
        * (config.last_step / max(steps, 1)) ** growth
    )
