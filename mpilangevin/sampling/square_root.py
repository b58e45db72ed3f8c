"""Gamma(k + Poisson(m)), the transition law of square-root noise, from one Philox call.

Split off the first Poisson arrival: with a unit exponential E and q = m − E, the draw is

    Gamma(k)                        if q ≤ 0
    Gamma(k + ½) + (√q + X)²        if q > 0, where X is Gaussian with variance ½.

Gamma(s) is Gamma(s + 1)·exp(−E′/s), and Gamma(s + 1) comes from Marsaglia and Tsang (2000). Their
Gaussian is the Box–Muller partner of X. Their test passes when an exponential exceeds a
threshold, and the excess is again a unit exponential, which serves as E′.

Fluctuations are worked out in float32 and joined to k and m in float64, so that they keep their
precision however large the mean is.
"""

from __future__ import annotations

from ..simd.flow import Variable, loop, repeat_while, when
from ..simd.memory import Pointer
from ..simd.packing import pack
from ..simd.values import (
    F32,
    F64,
    I32,
    I64,
    Value,
    at_least,
    at_most,
    clip,
    constant,
    count_bits,
    cpu_has,
    fma,
    lowest_bit,
    sqrt,
    to_bits,
    where,
)
from .maths import LN2, exp2, log1p_remainder
from .philox import Purpose, Stream
from .variates import direction, exponential
from .workspace import Workspace

NEGLIGIBLE = 1e-20  # below this k + m, the draw is zero for all random words
_SMALLEST_POWER = {F64: -900.0, F32: -80.0}  # a draw below 2 to this power is zero
_NEVER_REJECTED = 1e12  # a k to pad the last vector with


def sampler_lanes() -> int:
    """Two registers of float32 at a time give the CPU independent work to overlap."""
    return 32 if cpu_has("avx512f") else 16


def draw_transitions(work: Workspace, count: Value, stream: Stream, purpose: Purpose) -> None:
    """Replace `work.state`, which holds m, by the draw. `work.inflow` holds k."""
    lanes = sampler_lanes()
    work.inflow[count] = constant(_NEVER_REJECTED, work.inflow.kind, lanes)
    work.state[count] = constant(0, work.state.kind, lanes)
    # Four float32 arrays hold a site's random words at first, and then what is made from them.
    columns = waits, energies, angles, tests = [Pointer(x.address, F32) for x in work.spare[:4]]
    shapes, proposals, margins = waits, energies, tests

    # Several short loops, because the CPU overlaps their passes better than those of a long one.
    with loop(0, count, lanes) as at:
        work.look_ahead(at, lanes)
        words = stream.words(work.site.load(at, lanes), purpose)
        for column, word in zip(columns, words, strict=True):
            column[at] = word.view(F32)

    with loop(0, count, lanes) as at:
        for column in (waits, energies):
            column[at] = exponential(column.load(at, lanes).view(I32))

    with loop(0, count, lanes) as at:
        waiting, energy = waits.load(at, lanes), energies.load(at, lanes)
        k, m = work.inflow.load(at, lanes), work.state.load(at, lanes)
        q = _narrow(m) - waiting
        arrived = q > 0.0
        shape = _narrow(k) + where(arrived, constant(0.5, F32), 0.0)
        cross = sqrt(at_least(q, 0.0) * energy)
        spread = _spread(shape, energy)
        cosine, sine = direction(angles.load(at, lanes).view(I32))
        # (√q + X)² − m, with X = √energy·cosine
        excess = fma(cosine, fma(energy, cosine, cross + cross), -waiting)
        work.state[at] = where(arrived, at_least(m + excess, 0.0), 0.0)
        work.inflow[at] = where(arrived, k + 0.5, k)
        shapes[at], proposals[at] = shape, spread * sine
        tests[at] = exponential(tests.load(at, lanes).view(I32))

    with loop(0, count, lanes) as at:
        shape, w, test = (column.load(at, lanes) for column in (shapes, proposals, tests))
        margins[at] = _margin(shape, w, test)

    rejected = Variable(0)
    with loop(0, count, lanes) as at:
        shape, w, margin = (column.load(at, lanes) for column in (shapes, proposals, margins))
        gamma = _gamma(work.inflow.load(at, lanes), shape, w, margin)
        work.state[at] = work.state.load(at, lanes) + gamma
        _list_lanes(work.rejected, rejected, at, to_bits(margin <= 0.0))

    _retry(work, rejected, count, stream, purpose)


def _list_lanes(entries: Pointer, length: Variable, first: Value, bits: Value) -> None:
    """Append the few set lanes with scalar code, which runs on ports that vectors leave idle."""
    left = Variable(bits)

    def take_one() -> None:
        rest = left.get()
        entries[length.get()] = first + lowest_bit(rest)
        length.add((rest > 0).to(I64))
        left.set(rest & (rest - 1))

    for _ in range(2):  # nearly always enough, and with no branch to mispredict
        take_one()
    with repeat_while(lambda: left.get() > 0):
        take_one()


def _retry(work: Workspace, left: Variable, pad: Value, stream: Stream, purpose: Purpose) -> None:
    """Redraw the gamma part of rejected entries. An attempt passes with probability over 0.95."""
    lanes = 16 if cpu_has("avx512f") else 8
    attempt = Variable(0)
    with repeat_while(lambda: left.get() > 0):
        attempt.add(1)
        count = left.get()
        left.set(0)
        work.rejected[count] = pad.spread(lanes)
        with loop(0, count, lanes) as at:
            entries = work.rejected.load(at, lanes)
            words = stream.words(work.site.gather(entries), purpose, attempt.get())
            wide_shape = work.inflow.gather(entries)
            shape = _narrow(wide_shape)
            w = _spread(shape, exponential(words[1])) * direction(words[2])[1]
            margin = _margin(shape, w, exponential(words[3]))
            total = work.state.gather(entries) + _gamma(wide_shape, shape, w, margin)
            for lane in range(lanes):
                work.state[entries.lane(lane)] = total.lane(lane)
            failed = to_bits((margin <= 0.0) & (entries < pad))
            with when(failed > 0):
                pack(work.rejected + left.get(), entries, failed)
                left.add(count_bits(failed))


def _narrow(value: Value) -> Value:
    """Float32, held to a range that has no subnormals, and no NaN to stall the retry loop."""
    return at_most(at_least(value, 1e-30).to(F32), 1e30)


def _spread(shape: Value, energy: Value) -> Value:
    """The Box–Muller radius over √(9d), where Marsaglia and Tsang's d is (shape + 1) − 1/3."""
    return sqrt(energy / fma(shape, 4.5, 3.0))


def _margin(shape: Value, w: Value, test: Value) -> Value:
    """By how much the proposal d(1 + w)³ passes its test. Zero or less is a rejection."""
    threshold = at_least(fma(shape, 3.0, 2.0) * log1p_remainder(w), 0.0)
    return where(w > -1.0, test - threshold, 0.0)


def _gamma(wide_shape: Value, shape: Value, w: Value, margin: Value) -> Value:
    """The proposal, shrunk from Gamma(shape + 1) to Gamma(shape). Zero where it was rejected."""
    power = margin * (-1 / LN2) / shape
    root, least = w.to(wide_shape.kind) + 1.0, _SMALLEST_POWER[wide_shape.kind]
    shrink = exp2(clip(power, least, 0.0), wide_shape.kind)
    draw = (wide_shape + 2 / 3) * root * (root * root) * shrink
    return where((margin > 0.0) & (power > least), draw, 0.0)
