"""A lattice in memory, under both `mpilangevin.Simulation` and the runs that write files."""

from __future__ import annotations

import numpy as np

from ..config.settings import Config
from ..lattice.geometry import Lattice
from ..lattice.stepper import Stepper, warm_up
from ..parallel.team import Team
from ..sampling.philox import stream_key
from ..storage.fields import Slabs
from .initial import set_initial_fields
from .observables import tables_of
from .observables.quantities import series_quantities


def compile_for(config: Config) -> None:
    """Compile, or load from the cache, all that stepping and measuring this config runs."""
    small = Lattice.periodic((2,) * config.lattice.dimension)
    tables = tables_of(config, small, Team())
    quantities = (*series_quantities(config).values(), *(each.quantity for each in tables))
    probes = [each.source for each in quantities if not isinstance(each.source, str)]
    warm_up(config.program(), config.lattice, probes)
    for each in tables:
        each.measure(np.zeros(small.shape))


class LatticeState:
    """This rank's fields, the step that they are at, and whether they are absorbed.

    It knows nothing of files, clocks or signals. All methods but `slabs` are collective.
    """

    def __init__(self, config: Config, team: Team, threads: int = 1) -> None:
        assert config.seed is not None
        self.config, self.team = config, team
        self.stepper = Stepper(
            config.program(), config.lattice, team, threads=threads, halo_depth=config.halo_depth
        )
        self.absorbed_step: int | None = None
        self._key = stream_key(config.seed, config.first_replica)

    def close(self) -> None:
        self.stepper.close()

    @property
    def step(self) -> int:
        return self.stepper.step

    @property
    def t(self) -> float:
        return float(self.config.time_of(self.stepper.step))

    @property
    def is_frozen(self) -> bool:
        """Whether no step will change any field again."""
        return self.absorbed_step is not None and not self.stepper.program.moves_when_absorbed

    def slabs(self) -> Slabs:
        """Returns views of this rank's fields, good until the next step."""
        stepper = self.stepper
        fields = {name: stepper.field(name) for name in stepper.program.fields}
        return Slabs(fields, self.config.lattice.shape, stepper.grid.slab.start)

    def start_from_initial_fields(self) -> None:
        self.team.on_all(lambda: set_initial_fields(self.config, self.stepper, self._key))
        self.start_at(0)

    def start_at(self, step: int, absorbed_step: int | None = None) -> None:
        """Go on from the fields as they are. Call it after writing to `slabs`, to wake sites."""
        self.stepper.begin(step, self._key)
        self.absorbed_step = absorbed_step

    def change_parameters(self, config: Config) -> None:
        """Go on under a config that differs only in the model's numbers."""
        self.stepper.replace_program(config.program())
        self.config = config
        self.start_at(self.step)

    def advance_to(self, step: int) -> None:
        if self.is_frozen:
            self.stepper.step = step
        elif step > self.stepper.step:
            self.stepper.advance(step - self.stepper.step)

    def note_activity(self, last_active: tuple[int, ...]) -> None:
        """Set `absorbed_step` from the `Events.last_active` of all ranks together."""
        for can_absorb, last in zip(self.stepper.program.can_absorb, last_active, strict=True):
            if can_absorb and last < self.step and self.absorbed_step is None:
                self.absorbed_step = last + 1
