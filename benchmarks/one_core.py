"""The standard work on one core, against plain NumPy, PyPI `langevin` and the generator alone."""

import hashlib
import subprocess
import sys

import numpy as np

from mpilangevin.sampling.philox import Purpose, Stream
from mpilangevin.simd.compiler import compile_kernel, instruction_set
from mpilangevin.simd.flow import loop
from mpilangevin.simd.memory import Pointer
from mpilangevin.simd.values import I32, I64, lane_numbers
from tests.harness import config
from tests.reference import Reference

from . import peer
from .common import (
    AVX2,
    SITES,
    STEPS,
    Row,
    at_least,
    in_turns,
    seconds,
    stepper_of,
    subprocess_environment,
)
from .systems import typed

_TIMES_NUMPY = {
    ("dornic", "double"): 12,
    ("dornic", "single"): 17,
    ("symmetric", "double"): 20,
    ("symmetric", "single"): 28,
    ("system", "double"): 14,
    ("system", "single"): 20,
}


class Words:
    """Four words for every site, as the kernel makes them, stored where they stay in the cache."""

    def __init__(self):
        self._memory = np.zeros(4096, np.int64)
        self._kernel = compile_kernel(self._record, "benchmark of Philox words")

    @staticmethod
    def _record(address):
        header, out = Pointer(address, I64), Pointer(address + 64, I32)
        stream = Stream(header[0], header[1])
        with loop(0, SITES, 32) as site:
            words = stream.words(lane_numbers(32, I64) + site, Purpose.TRANSITION)
            for number, word in enumerate(words):
                out[(site & 1023) + 1024 * number] = word

    def advance(self, steps):
        for _ in range(steps):
            self._kernel.ctypes(self._memory.ctypes.data)


def _steppers():
    """Each scheme in each precision, on the standard work."""
    cases = {name: config(shape=(SITES,), scheme=name) for name in ("dornic", "symmetric")}
    cases["system"] = typed("dp")
    cases = {
        (name, precision): settings | {"precision": precision}
        for name, settings in cases.items()
        for precision in ("double", "single")
    }
    cases["pechenik-levine", "double"] = config(shape=(SITES,), scheme="pechenik-levine")
    return {case: stepper_of(settings) for case, settings in cases.items()}


class WithAvx2:
    """The same steppers in a process that compiles for AVX2."""

    def __init__(self):
        words = [sys.executable, "-c", f"import {__name__} as module; module.serve()"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen(
            words, env=subprocess_environment(AVX2), text=True, **pipes
        )
        self.seconds = 0.0
        self.advance(0)

    def advance(self, steps):
        print(steps, file=self._process.stdin, flush=True)
        self.seconds += np.array(self._process.stdout.readline().split(), float)

    def digest(self):
        return self._process.communicate()[0].strip()


def serve():
    steppers = _steppers().values()
    for line in sys.stdin:
        print(*(seconds(each.advance, int(line)) for each in steppers), flush=True)
    print(_digest(steppers))


def _digest(steppers):
    return hashlib.sha256(b"".join(each.field("rho").tobytes() for each in steppers)).hexdigest()


def rows():
    ours = _steppers()
    others = {"plain NumPy": Reference(config(), np.ones(SITES)), "Philox words alone": Words()}
    # Dead sites are cheap, so the peer's Euler mode runs at 2.6, where it is as dense as ours.
    modes = {"RUNGE_KUTTA": 1.85, "EULER": 2.6} if peer.install() else {}
    peers = {mode: peer.Peer(mode, a, SITES) for mode, a in modes.items()}
    narrower = {"AVX2": WithAvx2()} if instruction_set() == "AVX-512" else {}
    runners = ours | others | peers | narrower
    times = dict(zip(runners, in_turns(runners.values(), STEPS, 10), strict=True))
    for mode, each in peers.items():
        times[mode] = each.seconds
        each.close()

    for name in (*others, *peers):
        label = f"`langevin`, {name} (⟨ρ⟩ = {peers[name].density:.2f})" if name in peers else name
        yield Row(f"ns per site update: {label}", f"{times[name] / (SITES * STEPS) * 1e9:.3g}")
    if not peers:
        yield Row("`langevin`", "not measured: set PEER_PYTHON to a Python 3.12 or later")
    yield from _ratios(instruction_set(), {case: times[case] for case in ours}, times)
    for name, each in narrower.items():
        yield from _ratios(name, dict(zip(ours, each.seconds, strict=True)), times)
        is_same = each.digest() == _digest(ours.values())
        yield Row("AVX2 and AVX-512 give the same bits", "yes" if is_same else "no")


def _ratios(instructions, ours, others):
    share = 1 if instructions == "AVX-512" else 2 / 3
    for case, spent in ours.items():
        label, detail = (
            f"{instructions}, `{case[0]}`, {case[1]}",
            f" ({spent / (SITES * STEPS) * 1e9:.3g} ns)",
        )
        if case in _TIMES_NUMPY:
            ratio, target = others["plain NumPy"] / spent, round(_TIMES_NUMPY[case] * share, 1)
            yield at_least(f"{label}: times as fast as plain NumPy", ratio, target, detail)
        if "EULER" not in others:
            continue
        if case == ("pechenik-levine", "double"):
            figure = f"{label}: times as fast as `langevin`'s Runge–Kutta mode"
            yield at_least(figure, others["RUNGE_KUTTA"] / spent, round(22 * share, 1), detail)
        elif case[0] != "system":
            figure = f"{label}: times as fast as `langevin`'s faster mode"
            ratio = min(others["RUNGE_KUTTA"], others["EULER"]) / spent
            is_fastest = case == ("symmetric", "single")
            yield (
                at_least(figure, ratio, round(40 * share, 1))
                if is_fastest
                else Row(figure, f"{ratio:.3g}")
            )
