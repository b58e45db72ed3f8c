"""The interface of all that is measured on a lattice."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Generic, TypeVar

import numpy as np

from ...lattice.geometry import Lattice, slab_of
from ...parallel.team import Team
from .quantities import Quantity

Share = TypeVar("Share")


class Observable(ABC, Generic[Share]):
    """Reduces a quantity to a few arrays at each sample.

    Each rank reduces its own slab to a share. Shares wait until the ranks next confer, and are then
    merged on rank 0 into rows. The rows so far are the whole state that a checkpoint holds, so an
    observable carries nothing from one sample to the next.
    """

    # The named axes of each array of `rows` and `coordinates`. A row's first axis is "t".
    dimensions: ClassVar[Mapping[str, tuple[str, ...]]]

    def __init__(self, name: str, quantity: Quantity, lattice: Lattice, team: Team) -> None:
        self.name, self.quantity, self.lattice, self.team = name, quantity, lattice, team
        self.slab = slab_of(lattice, team.rank, team.size)

    @abstractmethod
    def measure(self, values: np.ndarray) -> None:
        """Collective. Reduce the quantity's values on this rank's slab, and keep the share."""

    @abstractmethod
    def take(self) -> Share:
        """Returns this rank's share of the samples since the last call, and forgets them."""

    @abstractmethod
    def merge(self, lower: Share, upper: Share) -> Share:
        """Returns the share of two neighbouring groups of ranks together. It is associative."""

    @abstractmethod
    def rows(self, whole: Share) -> dict[str, np.ndarray]:
        """Returns the results by name, with one row for each sample, from all ranks' share."""

    def coordinates(self) -> dict[str, np.ndarray]:
        """Returns the arrays that are the same at all times, such as the edges of bins."""
        return {}
