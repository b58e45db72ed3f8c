"""What can be measured on a lattice. `base.py` has the interface, and each kind has one file."""

from __future__ import annotations

from ...config.settings import Config
from ...parallel.team import Team
from .means import Mean
from .quantities import Quantity


def means_of(config: Config, team: Team) -> list[Mean]:
    """One observable for each series: the model's fields, and then its probes."""
    model = config.model
    quantities = {each.name: Quantity(each.name) for each in model.public_fields()}
    quantities |= {name: Quantity(stage) for name, stage in model.probes().items()}
    return [Mean(name, quantity, config.lattice, team) for name, quantity in quantities.items()]
