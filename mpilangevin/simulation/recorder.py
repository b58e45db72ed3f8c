"""Measuring a lattice on schedule, and keeping the results on rank 0."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from ..lattice.frame import NEVER
from ..parallel.team import Team
from ..storage.document import Document
from .observables import means_of
from .observables.base import Observable
from .series import Series
from .state import LatticeState

_MOST_WAITING_SAMPLES = 1024

Rows = dict[str, dict[str, np.ndarray]]  # for each observable by name, its `rows`


def collect_rows(team: Team, observables: Sequence[Observable[Any]]) -> Rows:
    """Collective. Returns the rows of the samples that wait: on rank 0, and nothing elsewhere."""

    def merge(lower: list[Any], upper: list[Any]) -> list[Any]:
        return [x.merge(a, b) for x, a, b in zip(observables, lower, upper, strict=True)]

    with np.errstate(all="ignore"):  # a formula may be infinite or NaN, and then so are its rows
        shares = team.combine_on_root([each.take() for each in observables], merge)
        if not team.is_root:
            return {}
        return {x.name: x.rows(share) for x, share in zip(observables, shares, strict=True)}


class History(Protocol):
    """The rows so far of some observables: their state in a checkpoint. Only rank 0's is filled."""

    last_step: int

    def restore(self, checkpoint: Document) -> None: ...

    def extend(self, steps: np.ndarray, rows: Mapping[str, Mapping[str, np.ndarray]]) -> None: ...

    def keep_up_to(self, last_step: int) -> None: ...

    def add_to(self, document: Document) -> None: ...


class _Track:
    """Observables that are measured at the same steps, and their history."""

    def __init__(
        self, observables: Sequence[Observable[Any]], steps: np.ndarray, history: History
    ) -> None:
        self.observables, self.steps, self.history = observables, steps, history
        self.collected = self.measured = 0  # how many of `steps`
        self.next_step = NEVER
        self.skip(0)

    def skip(self, count: int) -> None:
        """Count the first `count` steps as measured."""
        self.measured = count
        self.next_step = int(self.steps[count]) if count < len(self.steps) else NEVER

    def measure(self, state: LatticeState) -> None:
        for each in self.observables:
            each.measure(each.quantity.values(state.stepper))
        self.skip(self.measured + 1)


class Recorder:
    """Advances a lattice through the samples of its config. All but `add_to` is collective."""

    def __init__(self, state: LatticeState) -> None:
        config, self._state, self._team = state.config, state, state.team
        means = means_of(config, state.team)
        series = Series(config, [each.name for each in means], means[0].block_sites)
        self._tracks = [_Track(means, config.sample_steps(), series)]
        quantities = (x.quantity for track in self._tracks for x in track.observables)
        # Whether fields that stay the same give the same rows.
        self.is_steady = not any(each.depends_on_time for each in quantities)

    def restore(self, checkpoint: Document) -> None:
        """Go on from the rows of a checkpoint, whose arrays only rank 0 needs."""
        step = checkpoint.info["step"]

        def restore_histories() -> list[int]:
            # The sample at this very step is taken afresh. So one that was there only because the
            # run ended here is dropped, as an unbroken run would never have had it.
            for track in self._tracks:
                track.history.restore(checkpoint)
                track.history.keep_up_to(step - 1)
            return [track.history.last_step for track in self._tracks]

        for track, last in zip(self._tracks, self._team.on_root(restore_histories), strict=True):
            track.skip(int(np.searchsorted(track.steps, max(step, last + 1))))
            track.collected = track.measured

    def advance_towards(self, target: int) -> None:
        """Advance and measure up to step `target`, or until enough samples wait for `collect`."""
        for _ in range(_MOST_WAITING_SAMPLES):
            step = min(track.next_step for track in self._tracks)
            self._state.advance_to(min(step, target))
            if step > target:
                return
            for track in self._tracks:
                if track.next_step == step:
                    track.measure(self._state)

    def collect(self, before_step: int = NEVER) -> None:
        """Move the waiting samples to rank 0's histories, but for those from `before_step` on."""
        for track in self._tracks:
            steps, track.collected = track.steps[track.collected : track.measured], track.measured
            if len(steps) and (rows := collect_rows(self._team, track.observables)):
                track.history.extend(steps, rows)
                if before_step != NEVER:
                    track.history.keep_up_to(before_step - 1)

    def repeat_to_end(self) -> None:
        """Measure once, and enter that for all the samples that remain."""
        for track in self._tracks:
            if track.next_step != NEVER:
                track.measure(self._state)
                track.skip(len(track.steps))
        self.collect()

    def add_to(self, document: Document) -> None:
        """On rank 0: put all the rows so far in a results file or a checkpoint."""
        for track in self._tracks:
            track.history.add_to(document)
