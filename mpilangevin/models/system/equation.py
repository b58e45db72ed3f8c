"""One field's equation, taken apart into what each part of the step needs."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from ...formulas.cancellation import without_cancellation
from ...formulas.noise import Noise, NoiseKind, recognise_noise
from ...formulas.simplifying import simplified, terms_of, total
from ...formulas.terms import ConservedNoise, Terms
from ...formulas.tree import (
    FIRST_DERIVATIVES,
    NAME,
    STENCILS,
    ZERO,
    Formula,
    FormulaError,
    fold,
    name,
    substitute,
)
from .typical import CELL_VOLUME, TypicalValues


@dataclass(frozen=True)
class Equation:
    """∂u/∂t = drift + source + transport + noise + conserved noises, as Itô reads it."""

    field: str
    drift: Formula
    # Free of all fields. The square-root step takes it, since the law near the barrier needs that.
    source: Formula
    rate_at_barrier: Formula  # ∂drift/∂u there, if there is a source
    transport: Formula
    diffusivity: Formula  # what multiplies lap(u) in the transport
    velocities: tuple[Formula, ...]  # and what multiplies ddx(u), ddy(u) and ddz(u)
    noise: Noise
    conserved: tuple[ConservedNoise, ...]
    low: Formula | None
    high: Formula | None

    def rates(self) -> list[Formula]:
        """The field stands still where all of these vanish."""
        currents = [each.factor * each.amplitude for each in self.conserved]
        return [self.drift + self.source, self.transport, self.noise.variance, *currents]

    def barriers(self) -> dict[str, Formula]:
        return {end: x for end, x in (("low", self.low), ("high", self.high)) if x is not None}


def take_apart(
    field: str, system: Mapping[str, Terms], typical: TypicalValues, is_stratonovich: bool
) -> Equation:
    """Raises FormulaError."""
    from ...formulas.symbolic import derivative

    terms, fields = system[field], set(system)
    amplitudes = [_with_plain_powers(each, typical) for each in terms.amplitudes.values()]
    noise = recognise_noise(amplitudes, field, typical.numbers, typical)
    drift = terms.drift
    if is_stratonovich:
        if any(not (x.factor * x.amplitude).names.isdisjoint(fields) for x in terms.conserved):
            raise FormulaError("conserved noise that depends on a field needs calculus: ito")
        drift = simplified(drift + derivative(noise.variance, field) / (4 * name(CELL_VOLUME)))
    low = noise.low
    if low is None and noise.high is None:
        low = _implied_floor(field, noise, drift, system, typical)
    source = rate = ZERO
    if noise.is_exact and noise.steps and noise.steps[0].kind is NoiseKind.SQUARE_ROOT:
        barrier = {field: low or noise.high or ZERO}
        drift, source = _without_source(drift, barrier, fields)
        if source != ZERO:
            rate = simplified(derivative(drift, field), barrier)

    def accurate(formula: Formula) -> Formula:
        for each in sorted(formula.names & fields):
            formula = without_cancellation(formula, each)
        return formula

    steps = [dataclasses.replace(each, strength=accurate(each.strength)) for each in noise.steps]
    return Equation(
        field,
        accurate(drift),
        source,
        rate,
        terms.transport,
        response(terms.transport, "lap", field),
        tuple(_velocity(terms.transport, each, field) for each in FIRST_DERIVATIVES),
        dataclasses.replace(noise, steps=tuple(steps)),
        terms.conserved,
        low,
        noise.high,
    )


def _with_plain_powers(amplitude: Formula, typical: TypicalValues) -> Formula:
    """u**alpha has an exact step if alpha is ½ or 1, which only its value can tell."""

    def settle(node: Formula, inner: list[Formula]) -> Formula:
        if node.operation == "**" and not inner[0].names.isdisjoint(typical.fields):
            power = simplified(inner[1], typical.numbers)
            inner[1] = power if power.is_number() and power.value in (0, 0.5, 1) else inner[1]
        return node.with_arguments(tuple(inner))

    return fold(amplitude, settle)


def response(transport: Formula, stencil: str, field: str) -> Formula:
    """What multiplies `stencil(field)` when the transport is linearised."""
    from ...formulas.symbolic import derivative

    nodes = [each for each in transport.nodes() if each.operation in STENCILS]
    labels = {node: name(f"stencil {n}") for n, node in enumerate(nodes)}
    labelled = fold(transport, lambda node, inner: node.with_arguments(tuple(inner)), dict(labels))
    parts = [
        derivative(labelled, label.value) * derivative(node.arguments[0], field)
        for node, label in labels.items()
        if node.operation == stencil and field in node.names
    ]
    return simplified(total(parts), {label.value: node for node, label in labels.items()})


def _velocity(transport: Formula, stencil: str, field: str) -> Formula:
    """ZERO for a term like ddx(u)**2, which is left centred, as grad2(u) is."""
    velocity = response(transport, stencil, field)
    stencils = (each for each in velocity.nodes() if each.operation in STENCILS)
    return ZERO if any(field in each.names for each in stencils) else velocity


def _without_source(
    drift: Formula, barrier: Mapping[str, Formula], fields: Collection[str]
) -> tuple[Formula, Formula]:
    """The rest of the drift, and the part of its value at the barrier that no field changes."""
    from ...formulas.symbolic import collected, free_part

    at_barrier = simplified(drift, barrier)
    if not all(math.isfinite(each.value) for each in at_barrier.nodes() if each.is_number()):
        return drift, ZERO
    source = free_part(at_barrier, frozenset(fields))
    terms = terms_of(drift)
    typed = total([each for each in terms if each.names.isdisjoint(fields)])
    if source != ZERO and collected(typed - source) == ZERO:
        return total([each for each in terms if not each.names.isdisjoint(fields)]), typed
    return simplified(drift - source), source


def _implied_floor(
    field: str, noise: Noise, drift: Formula, system: Mapping[str, Terms], typical: TypicalValues
) -> Formula | None:
    """A lower barrier that no noise sets, but that the equations keep or need."""
    terms = system[field]
    if [each.kind for each in noise.steps] == [NoiseKind.LINEAR] and not terms.conserved:
        centre = noise.steps[0].centre
        state, push = {field: typical.exactly(centre)}, substitute(drift, {field: centre})
        is_inward = simplified(push).names <= set(typical.numbers) and typical(push) > 0
        if typical.vanishes(terms.transport, state) and (
            is_inward or typical.vanishes(drift, state)
        ):
            return centre
    formulas = (
        x
        for each in system.values()
        for x in (each.drift, each.transport, *each.amplitudes.values())
    )
    can_cross = terms.conserved or any(each.kind is NoiseKind.ADDITIVE for each in noise.steps)
    return ZERO if not can_cross and field in _under_roots(formulas) else None


def _under_roots(formulas: Iterable[Formula]) -> set[str]:
    """The names that are a factor under a square root, a logarithm or a fractional power."""
    found, waiting = set(), []
    for node in (node for each in formulas for node in each.nodes()):
        power = node.arguments[1] if node.operation == "**" else ZERO
        if node.operation in ("sqrt", "log") or power.is_number() and power.value % 1:
            waiting.append(node.arguments[0])
    while waiting:
        node = waiting.pop()
        if node.operation == NAME:
            found.add(node.value)
        elif node.operation in ("*", "/") and all(map(_is_unsigned, node.arguments)):
            waiting += node.arguments
    return found


def _is_unsigned(factor: Formula) -> bool:
    return factor.operation != "negative" and not (factor.is_number() and factor.value < 0)
