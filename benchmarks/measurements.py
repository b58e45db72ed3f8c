"""What a measurement costs beside a step, and what a `Simulation` adds to its steps."""

import tempfile
import time

import numpy as np

import mpilangevin
from mpilangevin.config.loading import load_config
from mpilangevin.parallel.team import Team
from mpilangevin.simulation.observables import means_of, tables_of
from mpilangevin.simulation.recorder import collect_rows
from mpilangevin.simulation.state import LatticeState
from tests.harness import config

from .common import CRITICAL_A, Row, at_most

_SHAPES = ((2**22,), (2**11, 2**11))
_TURNS = 7
_HISTOGRAM = {"of": "rho", "bins": 50, "range": [0, 5]}


def _cpu_seconds(action, *arguments):
    begun = time.process_time()
    action(*arguments)
    return time.process_time() - begun


def costs_in_steps(shape):
    """For each kind: one sample, with whatever it adds to the next step, over a plain step."""
    measure = {
        "averages": {"average": "rho**2"},
        "histograms": {
            "histogram": _HISTOGRAM,
            "log-histogram": {**_HISTOGRAM, "range": [1e-6, 5], "log": True},
        },
        "profiles": {f"profile-{'xy'[n]}": {"of": "rho", "axis": n} for n in range(len(shape))},
        "spectra": {"spectrum": "rho"},
    }
    settings = load_config(config(shape=shape, p={"a": CRITICAL_A[len(shape)]}, measure=measure))
    state, team = LatticeState(settings, Team()), Team()
    state.start_from_initial_fields()
    state.advance_to(8)
    observables = [means_of(settings, team)[-1], *tables_of(settings, settings.lattice, team)]

    def step(observable=None):
        if observable:
            observable.measure(observable.quantity.values(state.stepper))
            collect_rows(team, [observable])
        state.advance_to(state.step + 1)

    ratios = {each.name: [] for each in observables}
    for _ in range(_TURNS):
        for each in observables:
            plain = _cpu_seconds(step)
            ratios[each.name].append(_cpu_seconds(step, each) / plain - 1)
    return {name: float(np.median(each)) for name, each in ratios.items()}


def microseconds_in_run_until(calls=2000):
    """One call for each step, less the same steps in one call."""
    sim = mpilangevin.Simulation(config(shape=(256,), p={"a": 3}))

    def one_by_one():
        for _ in range(calls):
            sim.run_until(sim.t + 0.25)

    extra = [
        _cpu_seconds(one_by_one) - _cpu_seconds(sim.run_until, sim.t + 0.25 * calls)
        for _ in range(_TURNS)
    ]
    return 1e6 * float(np.median(extra)) / calls


def growth_with_samples(samples=1000):
    """The time of a run with ten times the steps and samples, over that of the shorter one."""
    measure = {
        "every": 0.25,
        "averages": {"rho2": "rho**2"},
        "histograms": {"heights": _HISTOGRAM},
        "profiles": {"front": "rho"},
        "spectra": {"structure": "rho"},
    }

    def run(count):
        with tempfile.TemporaryDirectory() as directory:
            settings = config(shape=(2**10,), t_max=0.25 * count, p={"a": 3}, measure=measure)
            mpilangevin.run(settings, directory=directory)

    run(1)
    short, long, short_again = (_cpu_seconds(run, n * samples) for n in (1, 10, 1))
    return 2 * long / (short + short_again)


def rows():
    yield at_most("µs in `run_until` besides its steps", microseconds_in_run_until(), 100)
    for shape in _SHAPES:
        for name, cost in costs_in_steps(shape).items():
            figure = f"one {name}, in steps: 2²² sites, d = {len(shape)}"
            yield at_most(figure, cost, 5 if name == "spectrum" else 1)
    yield Row("time for ten times the samples", f"{growth_with_samples():.3g}", "about 10")
