"""A stepper for one rank and one thread, whose cost follows the life on the lattice."""

from __future__ import annotations

import numpy as np

from .frame import LANES
from .geometry import Lattice
from .site_list import LISTED
from .stages import Program, Stage
from .stepper import Stepper
from .sweep import compile_sleeper_drop, compile_stage

# A mark, and a place in the lists of awake and of visited sites.
LIST_BYTES_PER_SITE = 2 + 8 + 8


def can_list_sites(program: Program) -> bool:
    """Whether all that a step changes lies in or next to life."""
    acts_everywhere = any(stage.acts_everywhere for stage in program.stages)
    return program.skips_empty_sites and bool(program.tracked_fields) and not acts_everywhere


class SparseStepper(Stepper):
    """Gives the bits of a Stepper, from a list of the awake sites: see site_list.py.

    If the program changes sites far from life, it sweeps as a Stepper does, and lists every site.
    """

    def __init__(self, program: Program, lattice: Lattice, copies: int = 1) -> None:
        self.lists_sites = can_list_sites(program)
        super().__init__(program, lattice, copies=copies)
        size, frames = self.grid.size, self._frames
        self._awake, self._visited = (np.zeros(size + LANES, np.int64) for _ in range(2))
        self._marks = np.zeros(len(self._buffers[0][program.order_parameter]), np.uint16)
        self._marks[size:] = LISTED  # so that a wall's cell never joins the list
        frames["awake_sites"] = self._awake.ctypes.data
        frames["visited_sites"] = self._visited.ctypes.data
        frames["marks"] = self._marks.ctypes.data

    def begin(self, step: int, key: int) -> None:
        size = self.grid.size
        self._awake[:size] = np.arange(size)
        self._marks[:size] = LISTED
        self._frames["awake_count"], self._frames["visited_count"] = size, 0
        super().begin(step, key)

    def _step_sweeps(self) -> list[tuple[int, tuple[str, ...]]]:
        drop = [(compile_sleeper_drop(self.program).address, ())] if self.lists_sites else []
        return [*drop, *super()._step_sweeps()]

    def _compiled_near_life(self, stage: Stage) -> tuple[int, tuple[str, ...]]:
        walls = self.grid.lattice.walls
        kernel = compile_stage(stage, self.program, self.lattice, walls, self.lists_sites)
        return kernel.address, ()
