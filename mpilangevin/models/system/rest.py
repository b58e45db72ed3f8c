"""Where a system comes to rest: its absorbing states, and which sites may sleep."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from .equation import Equation
from .typical import TypicalValues


@dataclass(frozen=True)
class Rest:
    """All of it holds for these very parameters, and leaves the boundaries aside."""

    # Values of the order parameter that could absorb, and whether each does.
    candidates: tuple[float, ...]
    absorbs: tuple[bool, ...]
    silent_with: tuple[str, ...]  # fields that must be 0 too, for the first of those
    others_move: bool  # whether any field goes on changing in an absorbing state
    living_fields: tuple[str, ...]  # where all of these are 0, nothing changes. Empty: no such set
    still_at: frozenset[tuple[str, str]]  # (field, "low" or "high") if its drift vanishes there


def find_rest(
    equations: Mapping[str, Equation], order_parameter: str, typical: TypicalValues
) -> Rest:
    def stand_still(fields: set[str] | Mapping[str, object], state: Mapping[str, float]) -> bool:
        return all(typical.vanishes(x, state) for name in fields for x in equations[name].rates())

    def zeros(fields: set[str]) -> dict[str, float]:
        return dict.fromkeys(fields, 0.0)

    own = equations[order_parameter]
    candidates = [typical.exactly(each) for each in own.barriers().values()] or [0.0]
    states = [{order_parameter: each} for each in candidates]

    # The most fields that keep each other at 0.
    closed = {name for name, each in equations.items() if _holds_zero(each, typical)}
    while moving := {name for name in closed if not stand_still({name}, zeros(closed))}:
        closed -= moving
    if order_parameter in closed and candidates[0] == 0:
        states[0] = zeros(_fewest(closed, order_parameter, lambda x: stand_still(x, zeros(x))))
    absorbs = [stand_still(state, state) for state in states]
    living: set[str] = set()
    if closed and stand_still(equations, zeros(closed)):
        living = _fewest(closed, order_parameter, lambda x: stand_still(equations, zeros(x)))
    return Rest(
        tuple(candidates),
        tuple(absorbs),
        tuple(sorted(set(states[0]) - {order_parameter})),
        any(x and not stand_still(equations, s) for x, s in zip(absorbs, states, strict=True)),
        tuple(sorted(living)),
        frozenset(
            (name, end)
            for name, each in equations.items()
            for end, barrier in each.barriers().items()
            if typical.vanishes(each.drift + each.source, {name: typical.exactly(barrier)})
        ),
    )


def _holds_zero(equation: Equation, typical: TypicalValues) -> bool:
    ends = {end: typical.exactly(barrier) for end, barrier in equation.barriers().items()}
    return ends.get("low", 0) <= 0 <= ends.get("high", 0)


def _fewest(fields: set[str], kept: str, is_enough: Callable[[set[str]], bool]) -> set[str]:
    """Drop fields for as long as those that are left are enough."""
    if kept in fields and is_enough({kept}):
        return {kept}
    for name in sorted(fields - {kept}):
        if len(fields) > 1 and is_enough(fields - {name}):
            return _fewest(fields - {name}, kept, is_enough)
    return fields
