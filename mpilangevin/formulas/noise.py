"""Recognising a noise by its variance V(u): the sum of its squared amplitudes.

Every spelling of one noise has the same V. It is split into steps whose laws are known.
"""

from __future__ import annotations

import enum
import functools
import math
import operator
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from .tree import ONE, ZERO, Formula, apply, name, number, substitute


class NoiseKind(enum.Enum):
    """Each has V = strength × a fixed function of u."""

    ADDITIVE = "additive"  # 1
    SQUARE_ROOT = "square-root"  # the distance to the one barrier
    LINEAR = "linear"  # (u − centre)²
    WRIGHT_FISHER = "Wright-Fisher"  # (u − low)(high − u)


@dataclass(frozen=True)
class NoiseStep:
    kind: NoiseKind
    strength: Formula
    centre: Formula = ZERO


@dataclass(frozen=True)
class Noise:
    """The steps that make up a field's noise, and the barriers that it cannot cross."""

    variance: Formula = ZERO
    steps: tuple[NoiseStep, ...] = ()
    low: Formula | None = None
    high: Formula | None = None
    # If not, the strength depends on the field itself, and is held over each step.
    is_exact: bool = True


def recognise_noise(
    amplitudes: Iterable[Formula],
    field: str,
    constants: Collection[str],
    typical: Callable[[Formula], float],
) -> Noise:
    """A barrier may depend only on `constants`. `typical` gives a formula's value, for its sign."""
    from .symbolic import collected, factors

    squares = [each**2 for each in amplitudes]
    variance = collected(functools.reduce(operator.add, squares)) if squares else ZERO
    if variance == ZERO:
        return Noise()
    scale, powers = factors(variance, field)
    shape = functools.reduce(operator.mul, [_unguarded(x) ** n for x, n in powers], ONE)
    reader = _Reader(variance, scale, collected(shape), field, constants, typical)
    return reader.polynomial() or reader.closest([_unguarded(base) for base, _ in powers])


def _unguarded(factor: Formula) -> Formula:
    """sqrt(abs(u)) and sqrt(max(u, 0)) are sqrt(u) as written for schemes that overshoot zero."""
    if factor.operation == "abs" or factor.operation == "maximum" and ZERO in factor.arguments:
        return next(each for each in factor.arguments if each != ZERO)
    return factor


@dataclass(frozen=True)
class _Reader:
    """V is scale × shape, and only the shape depends on the field."""

    variance: Formula
    scale: Formula
    shape: Formula
    field: str
    constants: Collection[str]
    typical: Callable[[Formula], float]

    def polynomial(self) -> Noise | None:
        """The exact steps, if V is at most quadratic and its barriers stand still."""
        from .symbolic import collected, quadratic

        if (coefficients := quadratic(self.shape, self.field)) is None:
            return None
        c0, c1, c2 = coefficients

        def step(kind: NoiseKind, strength: Formula, centre: Formula = ZERO) -> NoiseStep:
            return NoiseStep(kind, collected(self.scale * strength), centre)

        if c2 == ZERO:
            if c1 == ZERO:
                return Noise(self.variance, (step(NoiseKind.ADDITIVE, c0),))
            is_above = self.typical(self.scale * c1) > 0
            root = step(NoiseKind.SQUARE_ROOT, c1 if is_above else -c1)
            return self._bounded((root,), **{"low" if is_above else "high": collected(-c0 / c1)})
        if self.typical(self.scale * c2) < 0:
            roots = sorted(self._roots(self.shape), key=self.typical)
            if len(roots) < 2:
                return None
            return self._bounded((step(NoiseKind.WRIGHT_FISHER, -c2),), roots[0], roots[-1])
        if c0 == ZERO and c1 != ZERO and self.typical(self.scale * c1) > 0:
            both = step(NoiseKind.SQUARE_ROOT, c1), step(NoiseKind.LINEAR, c2)
            return self._bounded(both, low=ZERO)
        centre, least = collected(-c1 / (2 * c2)), collected(c0 - c1**2 / (4 * c2))
        if self.typical(self.scale * least) < 0 or not centre.names <= set(self.constants):
            return None
        floor = () if least == ZERO else (step(NoiseKind.ADDITIVE, least),)
        return Noise(self.variance, (step(NoiseKind.LINEAR, c2, centre), *floor))

    def closest(self, bases: list[Formula]) -> Noise:
        """The step with the same barriers. What is left of V becomes its strength."""
        from .symbolic import collected

        u, variance = name(self.field), self.variance
        roots = [root for base in bases for root in self._roots(base)]
        roots += [number(each) for each in (0, 1, -1) if self._at(each) == 0]
        by_value = {self.typical(root): root for root in roots}
        ends = [-math.inf, *sorted(filter(math.isfinite, by_value)), math.inf]
        stretches = [pair for pair in zip(ends, ends[1:], strict=False) if self._is_open(*pair)]
        # The stretch just above zero if there is one, since most fields live there.
        first, last = next(
            (x for x in stretches if x[1] > 0), [(ends[0], ends[-1]), *stretches][-1]
        )
        low, high = by_value.get(first), by_value.get(last)
        if low is not None and high is not None:
            step = NoiseStep(NoiseKind.WRIGHT_FISHER, collected(variance / (u - low) / (high - u)))
        elif (barrier := high if low is None else low) is None:
            step = NoiseStep(NoiseKind.ADDITIVE, variance)
        else:
            side = -1 if low is None else 1
            near, nearer = (self._at(self.typical(barrier) + side * x) for x in (1e-4, 1e-6))
            if near > 1e3 * nearer:  # V falls faster than the distance to the power 1.5
                step = NoiseStep(
                    NoiseKind.LINEAR, collected(variance / (u - barrier) ** 2), barrier
                )
            else:
                step = NoiseStep(NoiseKind.SQUARE_ROOT, collected(side * variance / (u - barrier)))
        return Noise(variance, (step,), low, high, is_exact=False)

    def _bounded(
        self, steps: tuple[NoiseStep, ...], low: Formula | None = None, high: Formula | None = None
    ) -> Noise | None:
        barriers = [each for each in (low, high) if each is not None]
        stand_still = all(each.names <= set(self.constants) for each in barriers)
        return Noise(self.variance, steps, low, high) if stand_still else None

    def _roots(self, polynomial: Formula) -> list[Formula]:
        """Those that depend only on constants, if it is at most quadratic."""
        from .symbolic import collected, factors, quadratic

        bases = [base for base, _ in factors(polynomial, self.field)[1]]
        roots = []
        for c0, c1, c2 in filter(None, (quadratic(base, self.field) for base in bases)):
            if c2 == ZERO:
                roots.append(-c0 / c1)
            else:
                width = apply("sqrt", c1**2 - 4 * c0 * c2)
                roots += [(sign * width - c1) / (2 * c2) for sign in (-1, 1)]
        real = (collected(each) for each in roots if math.isfinite(self.typical(each)))
        return [each for each in real if each.names <= set(self.constants)]

    def _is_open(self, low: float, high: float) -> bool:
        """Whether V is positive between these two neighbouring roots."""
        inside = (
            (low + high) / 2 if math.isfinite(high - low) else min(max(0.3, low + 0.3), high - 0.3)
        )
        return self._at(low + 1e-3 * (inside - low) if math.isfinite(low) else inside) > 0

    def _at(self, value: float) -> float:
        return self.typical(substitute(self.variance, {self.field: value}))
