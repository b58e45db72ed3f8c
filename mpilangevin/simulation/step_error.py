"""Whether `custom`'s step can follow its reaction term at this dt.

The step takes f′(0) exactly and the rest of f by a fixed rule. That fails on terms that saturate,
where the rest must cancel a large f′(0). So the real kernel runs a few uniform, noiseless states,
and is compared with SciPy's solution.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..config.settings import Config
from ..formulas.arrays import evaluate
from ..formulas.cancellation import without_cancellation
from ..lattice.geometry import Lattice
from ..lattice.stepper import Stepper
from ..models.custom import Custom
from ..models.system.conversion import as_system_text
from ..schemes import build_program
from .initial import initial_range

_WITHOUT_NOISE = 0.009  # so that the times between those that are compared stay within 1%
_WITH_NOISE = 0.5  # the paper's own step is 20% off at its dt; that only moves the critical point
_LOWEST, _HIGHEST = 1e-30, 1e30  # a solution is followed between these
_MOST_STEPS = 2**21
_MOST_TRIALS = 12


@dataclass(frozen=True)
class _Solution:
    start: float
    until: float  # it has settled or left by then
    at: Callable[[np.ndarray], np.ndarray]


def step_warning(config: Config) -> str | None:
    """What to tell the user if the step is far off, from any of the initial densities."""
    if not isinstance(config.model, Custom) or not config.last_step:
        return None
    p, (low, high) = config.parameters, initial_range(config, "rho")
    starts = [high] if low == high else [*np.linspace(low, high, 5), 1e-3 * (high - low) + low]
    solutions = [_solve(config.model, p, x, config.t_max) for x in starts if x or p["h"]]
    allowed, dt = _WITH_NOISE if p["sigma2"] else _WITHOUT_NOISE, config.dt
    error, where = _largest_error(config, solutions, dt)
    if error <= allowed:
        return None
    # One that would do is always held to the stricter bound.
    for _ in range(_MOST_TRIALS):
        dt = _round_down(dt * min(max(_WITHOUT_NOISE / error, 0.03), 0.6))
        if (error := _largest_error(config, solutions, dt)[0]) <= _WITHOUT_NOISE:
            advice = f"dt = {dt:g} would do: it is within 1%"
            break
    else:
        advice = f"Even dt = {dt:g} is not within 1%, so check that the equation stays finite"
    return (
        f"time.dt: {config.dt:g} is too long for this reaction term. {where}. {advice}. Or run the "
        f"equal system, which follows any drift:\n\n{as_system_text(config.model, p)}\n"
    )


def _round_down(number: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(number))
    return float(f"{max(each for each in (1, 2, 5) if each * 0.999 <= number / 10**power)}e{power}")


def _solve(model: Custom, p: dict[str, float], start: float, t_max: float) -> _Solution:
    """In ln ρ, so that a decay keeps its relative accuracy."""
    from scipy.integrate import solve_ivp

    reaction = without_cancellation(model.reaction, "rho", p)

    def slope(_t: float, logarithm: np.ndarray) -> list[float]:
        rho = math.exp(min(max(logarithm[0], -200.0), 200.0))
        return [float(np.nan_to_num((evaluate(reaction, {**p, "rho": rho}) + p["h"]) / rho))]

    def inside(_t: float, logarithm: np.ndarray) -> Any:
        return min(logarithm[0] - math.log(_LOWEST), math.log(_HIGHEST) - logarithm[0])

    inside.terminal = True  # type: ignore[attr-defined]
    first = [math.log(max(start, 1e-12 * p["h"], 2 * _LOWEST))]
    options = {"rtol": 1e-9, "atol": 1e-7, "events": inside, "dense_output": True}
    with np.errstate(all="ignore"):
        found = solve_ivp(_rationed(slope), (0, t_max), first, method="LSODA", **options)
    moving = np.flatnonzero(abs(found.y[0] - found.y[0, -1]) > 1e-4)
    settled = found.t[moving[-1] + 1] if len(moving) else t_max
    return _Solution(start, min(4 * settled, found.t[-1]), lambda t: np.exp(found.sol(t)[0]))


def _rationed(slope: Callable[..., list[float]]) -> Callable[..., list[float]]:
    """A solver can chatter for ever at a jump of f. ρ rests there, so the slope ends as 0."""
    calls = iter(range(20_000))
    return lambda *state: slope(*state) if next(calls, None) is not None else [0.0]


def _largest_error(config: Config, solutions: list[_Solution], dt: float) -> tuple[float, str]:
    """The largest relative error of the kernel at this step, and where it is, in words."""
    lattice = Lattice.periodic((1,) * config.lattice.dimension, config.lattice.mesh)
    program = build_program(
        config.scheme, config.model, {**config.parameters, "sigma2": 0.0}, lattice, dt
    )
    worst = 0.0, ""
    for solution in solutions:
        last = min(max(int(solution.until / dt + 1e-6), 1), _MOST_STEPS)
        spaced = np.concatenate([np.geomspace(1, last, 100), np.linspace(1, last, 300)])
        steps = np.unique(spaced.round().astype(int))
        ours = np.zeros(len(steps))
        with Stepper(program, lattice) as stepper:
            stepper.field("rho")[...] = solution.start
            stepper.begin(0, key=0)
            for place, step in enumerate(steps.tolist()):
                stepper.advance(step - stepper.step)
                ours[place] = stepper.field("rho").item()
        true = solution.at(np.minimum(steps * dt, solution.until))
        with np.errstate(all="ignore"):
            errors = np.nan_to_num(abs(ours / true - 1), nan=math.inf)
        if errors[place := int(errors.argmax())] > worst[0]:
            where = (
                f"from rho = {solution.start:g} it gives {ours[place]:.3g} for {true[place]:.3g}"
            )
            worst = float(errors[place]), f"Without noise, {where} at t = {steps[place] * dt:g}"
    return worst
