"""The longest stable step for a system's transport, which is explicit.

The transport is linearised about uniform states, for a sample of the values that fields,
parameters, place and time can take. Each Fourier mode must then not grow.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from decimal import ROUND_DOWN, Context
from typing import Any

import numpy as np

from ...formulas.arrays import evaluate
from ...formulas.tree import FIRST_DERIVATIVES, STENCILS, ZERO, Formula, fold
from ...lattice.geometry import Lattice
from ..base import SettingError
from .equation import Equation, response
from .reading import equation_key

_SAMPLES, _WITH_EIGENVALUES = 4096, 24
_PHASES = np.concatenate([[0.003, 0.03], np.linspace(0, math.pi, 17)[1:]])


def largest_stable_step(
    equations: Sequence[Equation], range_of: Callable[[str], tuple[float, float]], lattice: Lattice
) -> float:
    """`range_of` gives a name's least and greatest value. Raises SettingError if none is stable."""
    generator = np.random.default_rng(0)

    @functools.cache
    def samples(name: str) -> np.ndarray:
        """At each end of its range in a quarter of the samples, and anywhere in half."""
        low, high = range_of(name)
        return low + (high - low) * np.clip(generator.uniform(-0.5, 1.5, _SAMPLES), 0, 1)

    def matrix(stencil: str) -> np.ndarray:
        """[sample, equation, field]"""
        rows = [[response(x.transport, stencil, y.field) for y in equations] for x in equations]
        return np.array([[_values(each, samples) for each in row] for row in rows]).transpose(
            2, 0, 1
        )

    mesh, diffusion = np.array(lattice.mesh), matrix("lap")
    advection = np.stack([matrix(each) for each in FIRST_DERIVATIVES[: len(mesh)]], axis=-1)
    _check_own_diffusion(equations, own := np.einsum("sii->si", diffusion))
    # What upwinding makes of a field's own diffusivity: [sample, field, axis].
    upwind = np.repeat(own[..., None], len(mesh), axis=-1)
    moved = upwind[..., : advection.shape[-1]]
    np.maximum(moved, abs(np.einsum("siia->sia", advection)) * mesh[:3] / 2, out=moved)
    rates = (2 * upwind / mesh**2).sum(axis=-1).max(axis=-1)

    chosen = np.r_[: _WITH_EIGENVALUES // 2, np.argsort(rates)[-_WITH_EIGENVALUES // 2 :]]
    phases = np.concatenate([np.outer(_PHASES, x) for x in (*np.eye(len(mesh)), mesh * 0 + 1)])
    curvature, slope = (2 * np.sin(phases / 2) / mesh) ** 2, (np.sin(phases) / mesh)[:, :3]
    symbol = 1j * np.einsum("sija,ka->skij", advection[chosen], slope)
    symbol -= np.einsum("sij,ka->skij", diffusion[chosen], curvature)
    added = np.einsum("sia,ka->ski", (upwind - own[..., None])[chosen], curvature)
    growth = np.linalg.eigvals(symbol - added[..., None] * np.eye(len(equations))).ravel()
    growth = growth[abs(growth) > 1e-7 * abs(growth).max()]
    if (growth.real >= -1e-12 * abs(growth)).any():
        raise SettingError(
            "model.equations",
            "no dt is stable: the derivatives that couple the fields make short waves grow under "
            "an explicit step. Add enough diffusion, as in D*lap(u), to damp them",
        )
    limits = (-2 * growth.real / abs(growth) ** 2).min(initial=math.inf)
    return float(f"{min(limits, 1 / rates.max() if rates.max() else math.inf):.12g}")


def _values(formula: Formula, samples: Callable[[str], np.ndarray]) -> Any:
    """On a uniform state. Where it is undefined, the kernel's own check has the last word."""
    uniform = dict.fromkeys((x for x in formula.nodes() if x.operation in STENCILS), ZERO)
    local = fold(formula, lambda node, inner: node.with_arguments(tuple(inner)), uniform)
    found = evaluate(local, {name: samples(name) for name in sorted(local.names)})
    return np.nan_to_num(found + np.zeros(_SAMPLES), posinf=0, neginf=0)


def _check_own_diffusion(equations: Sequence[Equation], diffusivities: np.ndarray) -> None:
    for equation, values in zip(equations, diffusivities.T, strict=True):
        field, nodes = equation.field, equation.transport.nodes()
        if values.min() < -1e-12 * abs(values).max():
            cause = f"diffuses backwards, with a diffusivity of {values.min():.3g}"
            raise SettingError(equation_key(field), f"{cause}, and no dt is stable for that")
        if not values.any() and any(x.operation == "grad2" and field in x.names for x in nodes):
            cause = f"grad2({field}) is unstable at any dt with no diffusion. Add D*lap({field})"
            raise SettingError(equation_key(field), cause)


def rounded_down(step: float) -> str:
    """To six digits, such that the number as printed is still stable."""
    return f"{float(Context(6, ROUND_DOWN).create_decimal(repr(step))):g}"
