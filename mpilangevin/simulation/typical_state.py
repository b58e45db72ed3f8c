"""A state at which to size up the terms of a model's equations before a run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ..config.settings import Config
from ..formulas.arrays import CONSTANTS, evaluate
from ..formulas.parsing import parse
from ..formulas.terms import Terms, sort_terms
from ..formulas.tree import COORDINATES, STENCILS, TIME, Formula
from ..models.base import Model
from ..models.disorder import Disorder
from ..models.system.description import System

_LEVELS = np.geomspace(1e-40, 1e40, 321)
_LOWEST_REST = 1e-24  # one below this is as good as 0


def terms_by_field(model: Model, state: Mapping[str, float]) -> Iterator[tuple[str, Terms]]:
    """The terms of each equation. A name that the state lacks is a noise."""
    for field, text in model.equations().items():
        formula = model.written_out(parse(text, STENCILS))
        yield field, sort_terms(formula, formula.names - {*state, *CONSTANTS})


def typical_state(
    config: Config, range_of: Callable[[Config, str], tuple[float, float]]
) -> dict[str, float]:
    """The middle of the lattice and of the run, and each field at its largest initial size."""
    lattice, model = config.lattice, config.model
    places = zip(COORDINATES, lattice.shape, lattice.mesh, strict=False)
    state = {TIME: 0.4 * config.t_max, **{name: 0.4 * side * dx for name, side, dx in places}}
    laws = model.of_kind(Disorder) if isinstance(model, System) else {}
    state |= {name: max(law.extremes(), key=abs) for name, law in laws.items()}
    for field in model.fields():
        low, high = range_of(config, field.name)
        is_bounded = math.isfinite(field.high - field.low)
        largest = 1.0 if math.isnan(low) else max(low, high, key=abs)
        state[field.name] = field.low + 0.7 * (field.high - field.low) if is_bounded else largest
    return state | config.parameters


def resting_level(drift: Formula, field: str, state: Mapping[str, float]) -> list[float]:
    """The largest positive value to which the drift returns, if there is one."""
    slopes = evaluate(drift, {**state, field: _LEVELS}) + np.zeros_like(_LEVELS)
    crossings = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0) & (_LEVELS[1:] > _LOWEST_REST))
    if not len(crossings):
        return []
    nearby = np.linspace(_LEVELS[crossings[-1]], _LEVELS[crossings[-1] + 1], 64)
    return [float(nearby[np.argmax(evaluate(drift, {**state, field: nearby}) <= 0)])]
