"""One batch of spreading trials: the unit of work that a rank takes on.

Its course depends only on the physics, the seed and its number: not on the clock, the rank, the
machine's memory or the times of measurement.
"""

from __future__ import annotations

import math
import time

import numpy as np

from ..._errors import RunError
from ...config.settings import Config
from ...lattice.clusters import Census
from ...sampling.philox import stream_key
from ...simulation.failures import failure_message
from ...storage.document import Document, in_group
from .boxes import FEWEST_SAFE_STEPS, Arena, Cohort, box_for, seeded_cohort
from .enrichment import resample

QUANTITIES = ("survival", "mass", "second_moment")
_MOST_SITES = 2**22  # a larger cohort is halved, and the halves run one after the other
_UPDATES_PER_CALL = 2**22
_UPDATES_PER_CROP = 2**28  # a checkpoint holds the last crop, so this bounds the work lost


def trials_in(config: Config, number: int) -> int:
    assert config.spreading is not None
    return min(config.spreading.batch, config.spreading.trials - number * config.spreading.batch)


class Batch:
    def __init__(self, config: Config, number: int, memory_bytes: float = math.inf) -> None:
        assert config.spreading is not None and config.seed is not None
        self._config, self._spreading, self._seed = config, config.spreading, config.seed
        self._program, self._samples = config.program(), config.sample_steps()
        self._memory_bytes = memory_bytes
        self.number, self.draws = number, 0
        self._trials = trials_in(config, number)
        # Sums over trials, [quantity, sample], of all that came before the waiting cohorts.
        self.totals = np.zeros((len(QUANTITIES), len(self._samples)))
        self.totals[:2, 0] = (
            self._trials,
            self._trials * config.initial[config.model.order_parameter].value,
        )
        self._waiting = [seeded_cohort(config, self._program, self._trials)]
        self._arena: Arena | None = None  # runs the last waiting cohort

    def work_until(self, deadline: float) -> bool:
        """Returns whether the batch is complete."""
        while self._waiting and time.monotonic() < deadline:
            self._advance(self._arena or self._open_arena())
        return not self._waiting

    def as_document(self) -> Document:
        arrays = {"totals": self.totals, "steps": self._samples}
        for place, each in enumerate(self._waiting):
            own = {"weights": each.weights, "seeds": each.seeds, **each.fields}
            arrays |= in_group(f"cohort_{place}", own)
        cohorts = [[each.step, each.label, each.patience] for each in self._waiting]
        return Document(self._config.as_dict(), {"kind": "batch", "cohorts": cohorts}, arrays)

    def restore(self, document: Document) -> None:
        if not np.array_equal(document.arrays["steps"], self._samples):
            return
        self.totals, self._waiting = document.arrays["totals"], []
        for place, (step, label, patience) in enumerate(document.info["cohorts"]):
            fields = document.group(f"cohort_{place}")
            weights, seeds = fields.pop("weights"), fields.pop("seeds")
            self._waiting.append(Cohort(step, label, patience, weights, seeds, fields))

    def _open_arena(self) -> Arena:
        while True:
            cohort = self._waiting[-1]
            trials = len(cohort.weights)
            sites = trials * math.prod(box_for(self._config, self._program, cohort))
            if sites <= _MOST_SITES or trials == 1 or self._spreading.enrich:
                break
            self._waiting[-1:] = cohort.halves()
        if 8 * sites * (len(self._program.buffers) + 2 * len(cohort.fields)) > self._memory_bytes:
            raise RunError(
                f"at t = {self._config.time_of(cohort.step):g} the clusters outgrow the memory. "
                "Lower time.t_max or spreading.batch, or give each rank more memory"
            )
        key = stream_key(self._seed, self.number, cohort.label)
        arena = self._arena = Arena(self._config, self._program, cohort, key)
        self._recent = np.zeros_like(self.totals)  # measured since the cohort was cropped
        self._patience, self._stride = cohort.patience, 1
        self._plan_review(arena, arena.census())
        return arena

    def _plan_review(self, arena: Arena, found: Census) -> None:
        steps = max(arena.safe_steps(found), 1)
        if self._spreading.enrich or self._program.moves_when_absorbed:
            steps = min(steps, self._patience)
        self._review_step = arena.stepper.step + steps

    def _advance(self, arena: Arena) -> None:
        stepper = arena.stepper
        if stepper.step >= self._config.last_step:
            self._close_arena(None)
            return
        sample = int(np.searchsorted(self._samples, stepper.step, "right"))
        target = min(int(self._samples[sample]), self._review_step, stepper.step + self._stride)
        steps, draws_before = target - stepper.step, stepper.draws
        stepper.advance(steps)
        self.draws += (draws := stepper.draws - draws_before)
        is_dense = self._program.moves_when_absorbed or not draws
        self._stride = max(
            1, _UPDATES_PER_CALL // (arena.sites if is_dense else draws // steps + 1)
        )
        if target not in (self._samples[sample], self._review_step):
            return
        found = arena.census()
        self._check(arena, found)
        if target == self._samples[sample]:
            per_trial = np.stack([found.mass > 0, found.mass, found.second_moment])
            self._recent[:, sample] = (per_trial * arena.cohort.weights).sum(axis=1)
        if target == self._review_step:
            self._review(arena, found)

    def _check(self, arena: Arena, found: Census) -> None:
        if (events := arena.stepper.events()).has_failed:
            raise RunError(failure_message(self._config, events))
        if self._spreading.has_box and arena.clearance(found) == 0:
            raise RunError(
                f"lattice.shape: a cluster met the boundary at t = "
                f"{self._config.time_of(arena.stepper.step):g}. Use a larger shape or a lower t_max"
            )

    def _review(self, arena: Arena, found: Census) -> None:
        """Drop the dead, clone the living, or make room, if any of that is due."""
        alive, weights = np.flatnonzero(found.mass > 0), arena.cohort.weights
        step, share = arena.stepper.step, len(alive) / len(weights)
        if not len(alive):
            self._close_arena(None)
            return
        self._patience = max(self._patience // 2, 1) if share < 0.4 else min(self._patience + 1, 16)
        is_dense = self._program.moves_when_absorbed
        updates = arena.sites * (step - arena.cohort.step) if is_dense else arena.stepper.draws
        is_cramped = not self._spreading.has_box and arena.safe_steps(found) < FEWEST_SAFE_STEPS
        if self._spreading.enrich and len(alive) <= self._trials / 2:
            chance = stream_key(self._seed, self.number, 0, step) % 2**53 / 2**53
            chosen, weights = resample(weights[alive], found.mass[alive], self._trials, chance)
            self._close_arena(arena.crop(found, alive[chosen], weights, self._patience))
        elif is_cramped or share < (0.9 if is_dense else 0.5) or updates > _UPDATES_PER_CROP:
            self._close_arena(arena.crop(found, alive, weights[alive], self._patience))
        else:
            self._plan_review(arena, found)

    def _close_arena(self, survivors: Cohort | None) -> None:
        self.totals = self.totals + self._recent
        self._waiting[-1:] = [survivors] if survivors else []
        self._arena = None
