"""What an observable looks at: something with a value at each site."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lattice.stages import PlainStage
from ...lattice.stepper import Stepper


@dataclass(frozen=True)
class Quantity:
    """A field, by its name, or what a probe works out from the fields."""

    source: str | PlainStage
    depends_on_time: bool = False  # whether it can change while the fields do not

    def values(self, stepper: Stepper) -> np.ndarray:
        """Collective. Returns a view of this rank's sites, good until the next probe or step."""
        if isinstance(self.source, str):
            return stepper.field(self.source)
        return stepper.probe(self.source)
