"""Every model, scheme and dimension, on one core."""

from tests.harness import MODELS, config
from tests.reference import Reference

from .common import CRITICAL_A, SITES, STEPS, Row, at_least, at_most, in_turns, started

SHAPES = {1: (SITES,), 2: (512, 512), 3: (64, 64, 64)}


def rows():
    yield from _models()
    yield from _schemes()
    yield from _dimensions()
    yield from _late_decay()


def _models():
    for name in list(MODELS)[1:]:
        shape, steps = (256, 256) if "voter" in name else (2**16,), 100
        stepper = started(name, shape)
        plain = Reference(config(name, shape), stepper.field("rho"))
        ours, theirs = in_turns([stepper, plain], steps, 5)
        detail = f" ({ours / (steps * 2**16) * 1e9:.0f} ns per site)"
        target = 3 if name == "exact-voter" else 7
        yield at_least(f"`{name}`: times as fast as plain NumPy", theirs / ours, target, detail)


def _schemes():
    """Each near its own critical point, so that as many sites are alive."""
    critical = {"dornic": 1.85, "symmetric": 1.741, "pechenik-levine": 1.806, "dickman": 1.53}
    steppers = [started(scheme=name, p={"a": a}) for name, a in critical.items()]
    times = in_turns(steppers, STEPS, 10)
    yield at_most("a step of `symmetric` over one of `dornic`", times[1] / times[0], 1.3)
    for name, total in list(zip(critical, times, strict=True))[2:]:
        yield Row(f"a step of `{name}` over one of `dornic`", f"{total / times[0]:.2g}")


def _dimensions():
    steppers = [started(shape=shape, p={"a": CRITICAL_A[d]}) for d, shape in SHAPES.items()]
    costs = in_turns(steppers, STEPS, 10) / [each.draws for each in steppers]
    yield Row("ns per live site, d = 1", f"{costs[0] * 1e9:.3g}")
    for d in (2, 3):
        yield at_most(f"cost per live site in d = {d} over d = 1", costs[d - 1] / costs[0], 1.25)


def _late_decay():
    dense, sparse = started(), started(shape=(2**21,), p={"a": 1.6})
    dense.advance(200)
    sparse.advance(280)
    before = dense.draws, sparse.draws
    times = in_turns([dense, sparse], 20, 2)
    draws = dense.draws - before[0], sparse.draws - before[1]
    ratio = times[1] / draws[1] / (times[0] / draws[0])
    yield Row(
        f"cost per live site with {draws[1] / 20 / 2**21:.1%} alive, over dense", f"{ratio:.2g}"
    )
    normal, fading = (started(p={"sigma2": 0, "a": -1}, initial={"rho": x}) for x in (1, 1e-270))
    times = in_turns([normal, fading], 80, 4)
    yield Row(
        "cost of a decay through the smallest stored values, over ordinary ones",
        f"{times[1] / times[0]:.2g}",
    )
