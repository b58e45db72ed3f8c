"""Typical values of a system's formulas, which settle their signs and show what vanishes."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ...formulas.arrays import evaluate
from ...formulas.simplifying import simplified, terms_of, total
from ...formulas.tree import COORDINATES, TIME, ZERO, Formula

CELL_VOLUME = "cell volume"  # a name that no user can type
_NEARLY_ZERO = 1e-9  # stands in for a parameter of 0, which has no sign
_FIELD_VALUES = np.array([0.011, 0.057, 0.23])
_PLACES = np.array([0.7, 13.3, 211.9])
_ROUNDING = 1e-14


@dataclass(frozen=True)
class TypicalValues:
    numbers: Mapping[str, float]  # the parameters that are plain numbers
    varying: Mapping[str, float]  # a middling value for each of the others
    fields: Collection[str]

    def __call__(self, formula: Formula) -> float:
        """Its largest value, by size, in a few states with all fields small and positive."""
        parameters = {**self.numbers, **self.varying}
        found = self._samples(formula, {name: x or _NEARLY_ZERO for name, x in parameters.items()})
        return float(max(found[np.isfinite(found)], key=abs, default=math.nan))

    def exactly(self, formula: Formula) -> float:
        """The value of a formula of plain numbers."""
        return float(evaluate(formula, self.numbers)) + 0.0

    def vanishes(self, formula: Formula, state: Mapping[str, float]) -> bool:
        """Whether it is sure to be 0 where these fields are uniform at these values."""
        from ...formulas.symbolic import collected

        terms = [simplified(each, {**self.numbers, **state}) for each in terms_of(formula)]
        numbers = [node.value for each in terms for node in each.nodes() if node.is_number()]
        if not all(map(math.isfinite, numbers)):  # as in u·log(u), which tends to 0
            near = {**self.numbers, **self.varying, **{x: v + 1e-200 for x, v in state.items()}}
            return formula.is_local and bool(all(abs(self._samples(formula, near)) < 1e-100))
        constants = [each.value for each in terms if each.is_number()]
        if abs(sum(constants)) <= _ROUNDING * sum(map(abs, constants)):
            terms = [each for each in terms if not each.is_number()]
        return not terms or collected(total(terms)) == ZERO

    def _samples(self, formula: Formula, values: Mapping[str, float]) -> np.ndarray:
        places = dict.fromkeys((*COORDINATES, TIME), _PLACES)
        fields = {x: _FIELD_VALUES * (1 + 0.03 * n) for n, x in enumerate(sorted(self.fields))}
        return np.atleast_1d(evaluate(formula, {**places, **fields, CELL_VOLUME: 1.0, **values}))
