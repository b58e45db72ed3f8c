"""Spreading trials side by side: one box each, stacked into one grid for the lattice kernel."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ...config.settings import Config
from ...lattice.clusters import Census, census, copy_regions
from ...lattice.frame import LANES
from ...lattice.geometry import Lattice
from ...lattice.stages import Program
from ...lattice.stepper import Stepper

FEWEST_SAFE_STEPS = 3  # with less room than this, the clusters move to larger boxes
_ROOMY_STEPS = 6


@dataclass(frozen=True)
class Cohort:
    """Living trials at one step, cropped to a common box. This is what a checkpoint stores."""

    step: int
    label: int  # tells the halves of a split cohort apart, and picks their random numbers
    patience: int  # with enrichment: steps between two looks at the population
    weights: np.ndarray
    seeds: np.ndarray  # [trial, axis]: where each trial began, in its box
    fields: dict[str, np.ndarray]  # [trial, x, y, z]

    def halves(self) -> list[Cohort]:
        middle = len(self.weights) // 2
        return [
            dataclasses.replace(
                self,
                label=2 * self.label + number,
                weights=self.weights[part],
                seeds=self.seeds[part],
                fields={name: values[part] for name, values in self.fields.items()},
            )
            for number, part in enumerate((slice(middle), slice(middle, None)))
        ]


def _background(config: Config, name: str) -> float:
    start = config.initial.get(name)
    return float(start.value) if start and start.kind == "uniform" else 0.0


def seeded_cohort(config: Config, program: Program, trials: int) -> Cohort:
    fields = {
        name: np.full((trials, 1, 1, 1), _background(config, name)) for name in program.fields
    }
    fields[program.order_parameter][...] = config.initial[program.order_parameter].value
    return Cohort(0, 1, 1, np.ones(trials), np.zeros((trials, 3), np.int64), fields)


def box_for(config: Config, program: Program, cohort: Cohort) -> tuple[int, ...]:
    assert config.spreading is not None
    if config.spreading.has_box:
        return config.lattice.shape
    extents = cohort.fields[program.order_parameter].shape[-config.lattice.dimension :]
    room = _ROOMY_STEPS * program.reach + 1
    *sides, last = (extent + 2 * max(room, extent // 6) for extent in extents)
    return (*sides, -(-last // LANES) * LANES)


class Arena:
    def __init__(self, config: Config, program: Program, cohort: Cohort, key: int) -> None:
        assert config.spreading is not None
        self._config, self._has_box, self.cohort = config, config.spreading.has_box, cohort
        self._reach = program.reach
        box = box_for(config, program, cohort)
        self._sides = np.array((1, 1, *box)[-3:])
        self.sites = len(cohort.weights) * math.prod(box)
        lattice = Lattice.periodic(box, config.lattice.mesh)
        self.stepper = Stepper(program, lattice, copies=len(cohort.weights))
        extents = np.array(cohort.fields[program.order_parameter].shape[1:])
        corner = (self._sides - extents + 1) // 2
        self._seeds = cohort.seeds + corner
        middle = (slice(None), *map(slice, corner, corner + extents))
        for name, values in cohort.fields.items():
            if background := _background(config, name):
                self._boxes(name)[...] = background
            self._boxes(name)[middle] = values
        self.stepper.begin(cohort.step, key)

    def census(self) -> Census:
        stepper = self.stepper
        boxes, mesh = self._boxes(stepper.program.order_parameter), stepper.lattice.mesh
        return census(boxes, self._seeds, 0.0, stepper.grid.stamps, stepper.step, mesh)

    def clearance(self, found: Census) -> int:
        """The fewest empty sites between a cluster and a side of its box."""
        gaps = np.minimum(found.low, self._sides - found.high)
        return int(gaps[:, -self._config.lattice.dimension :].min())

    def safe_steps(self, found: Census) -> int:
        """How long no cluster can touch a side, nor move φ there."""
        return (self.clearance(found) - 1) // self._reach

    def crop(self, found: Census, chosen: np.ndarray, weights: np.ndarray, patience: int) -> Cohort:
        """The chosen trials, which may repeat, with all that they have ever changed."""
        low, high = found.low[chosen], found.high[chosen]
        names = self.stepper.program.fields
        if self._has_box:
            low, high = np.zeros_like(low), np.zeros_like(high) + self._sides
        else:
            for name in names[1:]:
                changed = census(self._boxes(name), self._seeds, _background(self._config, name))
                low, high = (
                    np.minimum(low, changed.low[chosen]),
                    np.maximum(high, changed.high[chosen]),
                )
        extents = (high - low).max(axis=0)
        shifts = (extents - (high - low)) // 2 - low
        fields = {}
        for name in names:
            fields[name] = np.full((len(chosen), *extents), _background(self._config, name))
            copy_regions(self._boxes(name), chosen, low, high, shifts, fields[name])
        seeds = self._seeds[chosen] + shifts
        return Cohort(self.stepper.step, self.cohort.label, patience, weights, seeds, fields)

    def _boxes(self, name: str) -> np.ndarray:
        return self.stepper.field(name).reshape(-1, *self._sides)
