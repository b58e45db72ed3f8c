"""The validated config. `Config.as_dict` is the resolved form that every output file stores."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..lattice.geometry import Lattice
from ..lattice.stages import Program
from ..models.base import Model
from ..schemes import build_program


def nearest_steps(times: Any, dt: float) -> np.ndarray:
    return np.asarray(np.floor(np.minimum(np.asarray(times, float) / dt, 2.0**62) + 0.5), np.int64)


@dataclass(frozen=True)
class Initial:
    kind: str  # uniform, random, point or file
    value: Any
    place: str = field(default="", compare=False)  # where it was written, for later messages
    checksum: str | None = field(default=None, compare=False)  # of a file's values, once read

    def as_setting(self) -> Any:
        value = list(self.value) if self.kind == "random" else self.value
        return value if self.kind == "uniform" else {self.kind: value}


@dataclass(frozen=True)
class Times:
    """When to measure, or to take snapshots."""

    kind: str = "per_decade"
    value: Any = 20

    def steps(self, dt: float, last_step: int) -> np.ndarray:
        """The steps it asks for, up to `last_step`. A longer run keeps them all."""
        if self.kind == "times":
            times = self.value
        elif self.kind == "every":
            interval = max(self.value, dt)
            times = interval * np.arange(math.floor(last_step * dt / interval) + 2)
        else:
            first, last = (self.value * math.log10(each * dt) for each in (0.5, last_step + 1))
            times = 10.0 ** (np.arange(math.floor(first), math.ceil(last) + 1) / self.value)
        steps = nearest_steps(times, dt)
        return np.unique(steps[steps <= last_step])

    def as_setting(self) -> dict[str, Any]:
        return {self.kind: list(self.value) if self.kind == "times" else self.value}

    def most_samples(self, dt: float, last_step: int) -> float:
        if self.kind == "times":
            return len(self.value)
        if self.kind == "every":
            return float(last_step * dt / max(self.value, dt))
        return float(self.value * math.log10(2 * last_step + 2))


@dataclass(frozen=True)
class Output:
    directory: Path
    snapshots: Times = Times("times", ())
    checkpoint_every: float | None = 1800.0
    wall_time: float | None = None


@dataclass(frozen=True)
class Spreading:
    trials: int
    batch: int  # trials that run side by side; with enrichment, one population
    enrich: bool
    has_box: bool  # whether `lattice.shape` confines each trial


@dataclass(frozen=True)
class Config:
    model: Model
    parameter_values: tuple[tuple[str, float], ...]
    lattice: Lattice  # of one site, for trials with no box
    halo_depth: int
    scheme: str
    dt: float
    last_step: int
    starts: tuple[tuple[str, Initial], ...]  # of the fields that have one, in the model's order
    seed: int | None  # None until one is drawn or read from a stored run
    replicas: int
    first_replica: int
    measure: Times
    output: Output
    spreading: Spreading | None
    warnings: tuple[str, ...] = field(default=(), compare=False)  # about what is odd but harmless

    @property
    def initial(self) -> dict[str, Initial]:
        return dict(self.starts)

    def with_starts(self, replaced: Mapping[str, Initial]) -> Config:
        return dataclasses.replace(self, starts=tuple({**self.initial, **replaced}.items()))

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self.parameter_values)

    @property
    def t_max(self) -> float:
        return float(self.time_of(self.last_step))

    def time_of(self, steps: Any) -> Any:
        # With dt = 0.1, 3 / 10 is 0.3, while 3 · 0.1 is not.
        rate = 1 / self.dt
        return steps / rate if rate.is_integer() else steps * self.dt

    def program(self) -> Program:
        return build_program(self.scheme, self.model, self.parameters, self.lattice, self.dt)

    def sample_steps(self) -> np.ndarray:
        return np.union1d(self.measure.steps(self.dt, self.last_step), [0, self.last_step])

    def snapshot_steps(self) -> np.ndarray:
        return self.output.snapshots.steps(self.dt, self.last_step)

    def in_directory(self, directory: Path) -> Config:
        return dataclasses.replace(
            self, output=dataclasses.replace(self.output, directory=directory)
        )

    def as_dict(self) -> dict[str, Any]:
        settings = {
            "model": self.model.settings(self.parameters),
            "lattice": self._lattice_settings(),
            "scheme": self.scheme,
            "time": {"dt": self.dt, "t_max": self.t_max},
            "initial": {name: each.as_setting() for name, each in self.starts},
            "seed": self.seed,
            "replicas": self.replicas,
            "first_replica": self.first_replica,
            "measure": self.measure.as_setting(),
            "output": {
                "directory": str(self.output.directory),
                "snapshots": self.output.snapshots.as_setting(),
                "checkpoint_every": self.output.checkpoint_every or "never",
                "wall_time": self.output.wall_time or "never",
            },
        }
        if self.spreading:
            names = ("trials", "batch", "enrich")
            settings["spreading"] = {name: getattr(self.spreading, name) for name in names}
        return settings

    def _lattice_settings(self) -> dict[str, Any]:
        lattice = self.lattice
        if self.spreading and not self.spreading.has_box:
            return {"dimension": lattice.dimension, "dx": lattice.mesh[0]}
        return {
            "shape": list(lattice.shape),
            "dx": lattice.mesh[0],
            "boundary": [
                {"value": each.value} if each.kind == "value" else each.kind
                for each, _ in lattice.walls
            ],
            "halo_depth": self.halo_depth,
        }
