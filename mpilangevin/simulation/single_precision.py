"""Whether float32 fields can follow a config's equations.

A float32 rounds at 6×10⁻⁸ of its value. So a term that changes a field by much less in a step is
lost, and one that changes it by a hundred times as much is still a percent off. Each term is sized
up at the field's start, and where its drift would bring it to rest.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from ..config.settings import Config
from ..formulas.arrays import evaluate
from ..formulas.simplifying import terms_of
from ..formulas.terms import Terms
from ..formulas.tree import STENCILS, Formula, fold
from ..lattice.frame import LARGEST_SINGLE, SMALLEST_SINGLE
from .initial import known_range
from .typical_state import resting_level, terms_by_field, typical_state

_LOST, _BLURRED = 1e-6, 2e-5  # relative changes in a step
_MARGIN = 1e6  # that a field needs from the ends of its range


def precision_warnings(config: Config) -> list[str]:
    """What single precision would blur. Raises InputError for what it would lose."""
    if config.precision != "single" or not config.last_step:
        return []
    state, warnings = typical_state(config, known_range), []
    for field, terms in terms_by_field(config.model, state):
        levels = np.array([state[field], *resting_level(terms.drift, field, state)])
        for level in levels[levels != 0]:
            if not SMALLEST_SINGLE * _MARGIN < abs(level) < LARGEST_SINGLE / _MARGIN:
                raise _refusal(f"{field} reaches {level:.1g}, too near the end of float32's range")
        if not levels.any():
            continue
        at = {**state, field: levels[levels != 0]}
        changes = dict(_changes(terms, field, at, config))
        noise = _noise_change(terms, field, at, config)
        if 0 < noise < _LOST:
            raise _refusal(f"the noise changes {field} by only {noise:.1g} of its value in a step")
        if 0 < (largest := max([noise, *changes.values()])) < _LOST:
            raise _refusal(f"a step changes {field} by only {largest:.1g} of its value")
        for what, change in (("the noise", noise), *changes.items()):
            if 0 < change < _BLURRED:
                warnings.append(
                    f"precision: {what} changes {field} by only {change:.1g} of its value in a "
                    "step, and single precision rounds at 6e-08. Check the result with double"
                )
    return warnings[:3]


def _refusal(cause: str) -> InputError:
    return InputError(f"precision: single would give a wrong answer, since {cause}. Use double")


def _changes(
    terms: Terms, field: str, at: Mapping[str, Any], config: Config
) -> Iterator[tuple[str, float]]:
    """Each term, and the largest share of the field's value that it adds in a step."""
    mesh = min(config.lattice.mesh)

    def roughened(node: Formula, inner: list[Formula]) -> Formula:
        """On a field that changes by its own size from site to site."""
        if node.operation not in STENCILS:
            return node.with_arguments(tuple(inner))
        slope = inner[0] / mesh
        return {"lap": slope / mesh, "grad2": slope * slope}.get(node.operation, slope)

    has_barrier_noise = bool(terms.amplitudes) and config.model.field(field).low == 0
    for term in (*terms_of(terms.drift), *terms_of(terms.transport)):
        # A faint source acts where the noise has taken the field near 0, and there it is resolved.
        if field in term.names or not has_barrier_noise:
            shares = abs(evaluate(fold(term, roughened), at) * config.dt / at[field])
            yield f"the term {term}", float(np.nan_to_num(shares).max())


def _noise_change(terms: Terms, field: str, at: Mapping[str, Any], config: Config) -> float:
    """The least share of the field's value that the noise adds in a step, where it acts."""
    currents = (x.factor * x.amplitude / min(config.lattice.mesh) for x in terms.conserved)
    variance = sum(evaluate(each, at) ** 2 for each in (*terms.amplitudes.values(), *currents))
    shares = np.sqrt(variance * config.dt / config.lattice.cell_volume) / abs(at[field])
    return float(min(shares[shares > 0], default=0.0))
