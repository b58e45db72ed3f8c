"""Gamma(Poisson(m)): square-root noise with no source, which needs no rejection.

With unit exponentials E₁ and E₂, q = m − E₁, and Θ uniform on (0, π), the draw is

    0                              if q ≤ 0
    q + E₂ + 2·√(q·E₂)·cos Θ       if q > 0.

As in `square_root`, the fluctuation is worked out in float32 and joined to m in float64.
"""

from __future__ import annotations

from ..simd.flow import loop
from ..simd.memory import Pointer
from ..simd.values import F32, F64, I32, Operand, Value, at_least, constant, fma, sqrt, where
from .maths import sin_half_turns
from .philox import Purpose, Stream
from .square_root import narrowed, sampler_lanes
from .variates import exponential
from .workspace import Workspace

_LEAST_SURVIVOR = 2.0**-40  # rounding must not turn a draw that survived into the atom at 0


def draw_without_inflow(
    work: Workspace, count: Value, stream: Stream, attempt: Operand = 0
) -> None:
    """Replace `work.state`, which holds m, by the draw."""
    lanes = sampler_lanes()
    work.state[count] = constant(0, F64, lanes)
    columns = waits, energies, angles = [Pointer(each.address, F32) for each in work.spare[:3]]

    with loop(0, count, lanes) as at:
        words = stream.words(work.site.load(at, lanes), Purpose.TRANSITION, attempt)
        for column, word in zip(columns, words, strict=False):
            column[at] = word.view(F32)

    with loop(0, count, lanes) as at:
        for column in (waits, energies):
            column[at] = exponential(column.load(at, lanes).view(I32))

    with loop(0, count, lanes) as at:
        m, waiting, energy = (each.load(at, lanes) for each in (work.state, waits, energies))
        q = narrowed(m) - waiting
        cross = sqrt(at_least(q, 0.0) * energy)
        # The sine of an angle that is uniform on (−π/2, π/2) has the law of cos Θ.
        cosine = sin_half_turns((angles.load(at, lanes).view(I32) | 1).to(F32) * 2.0**-32)
        draw = m + fma(cross + cross, cosine, energy - waiting).to(F64)
        survivor = where(draw < _LEAST_SURVIVOR, _LEAST_SURVIVOR, draw)
        work.state[at] = where(q > 0.0, survivor, m * 0.0)  # which passes a NaN on
