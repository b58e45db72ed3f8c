"""Replicas, scans and the critical search."""

import numpy as np
import pytest
from harness import config, run
from scipy.signal import lfilter

import mpilangevin
from mpilangevin.experiments.curvature import Bend, measure_bend, zero_of_curvature
from mpilangevin.experiments.resources import team_count
from mpilangevin.experiments.time_averages import time_averages


def test_replica_averages():
    settings = config(shape=(12,), t_max=60, replicas=12)
    results = run(settings, directory="out")
    rho = np.array([mpilangevin.load(f"out/replicas/{n:04d}")["rho"] for n in range(12)])
    assert len({each.tobytes() for each in rho}) == 12
    assert np.array_equal(run(settings | {"replicas": 1, "first_replica": 7})["rho"], rho[7])
    np.testing.assert_allclose(results["rho"], rho.mean(axis=0))
    np.testing.assert_allclose(results["rho_error"], rho.std(axis=0, ddof=1) / 12**0.5, atol=1e-15)
    np.testing.assert_allclose(results["survival"], (rho > 0).mean(axis=0))
    survivors = rho[rho[:, -1] > 0, -1]
    assert 1 < len(survivors) < 12
    assert results["rho_surviving"][-1] == pytest.approx(survivors.mean())
    assert results["rho_surviving_error"][-1] == pytest.approx(
        survivors.std(ddof=1) / len(survivors) ** 0.5
    )


@pytest.mark.parametrize(
    ("shape", "replicas", "ranks", "teams"),
    [(2**20, 4, 8, 4), (2**20, 3, 2, 1), (64, 3, 2, 2), (2**20, 1, 8, 1)],
)
def test_ranks_are_split_between_replicas_and_slabs(shape, replicas, ranks, teams):
    from mpilangevin.config.loading import load_config

    assert team_count([load_config(config(shape=(shape,), replicas=replicas))], ranks) == teams


def test_averages_are_rewritten_while_replicas_run(monkeypatch):
    from mpilangevin.experiments import ensemble, job

    seen, run_lattice = [], ensemble.run_lattice

    def spy(*arguments):
        seen.append(mpilangevin.load("out").info)
        return run_lattice(*arguments)

    monkeypatch.setattr(ensemble, "run_lattice", spy)
    monkeypatch.setattr(job, "_RESULTS_SECONDS", 0)
    monkeypatch.setattr(job, "_RESULTS_SHARE", 1e9)
    assert run(config(replicas=3), directory="out").status == "finished"
    assert (seen[-1]["status"], seen[-1]["replicas"]) == ("running", 1)
    with pytest.raises(mpilangevin.InputError, match="^measure: is"):
        mpilangevin.resume("out", overrides={"measure.every": 1})


def test_scan_matches_the_stationary_law_of_uncoupled_sites():
    """With D = b = 0 and a = −1, each site is Gamma(h) in the stationary state."""
    values, sites = np.array([0.5, 1, 2]), 64
    scan = mpilangevin.scan(
        config(shape=(sites,), t_max=4000, p={"a": -1, "b": 0, "D": 0}), "h", values, discard=20
    )
    expected = {"rho": values, "susceptibility": values, "moment_ratio": 1 + 1 / (sites * values)}
    for name, exact in expected.items():
        assert (abs(scan[name] - exact) < 3.5 * scan[f"{name}_error"]).all()
        assert (scan[f"{name}_error"] < 0.05 * exact).all()
    np.testing.assert_allclose(scan["correlation_time"], 1.2, rtol=0.3)


def test_scan_over_sizes_with_replicas_and_dead_points():
    scan = mpilangevin.scan(
        config(t_max=200, p={"a": 2}, replicas=3), "lattice.shape", [2, 200], directory="out"
    )
    assert scan["survival"].tolist() == [0, 1]
    assert scan["rho"][0] == 0 < scan["rho"][1]
    with pytest.raises(mpilangevin.InputError, match="holds a scan over lattice.shape"):
        mpilangevin.scan(
            config(t_max=200, p={"a": 2}, replicas=3), "b", [1], directory="out", resume=True
        )
    with pytest.raises(mpilangevin.InputError, match="model.D: must not be negative"):
        mpilangevin.scan(config(), "D", [1, -1])


def test_scan_errors_allow_for_autocorrelation():
    rng, covered, naive = np.random.default_rng(0), [], []
    for _ in range(300):
        history = 50 + lfilter([1], [1, -0.95], rng.normal(size=8200))[200:]
        found = time_averages([history], volume=1)
        covered.append([
            abs(found["rho"] - 50) < found["rho_error"],
            abs(found["susceptibility"] - 1 / (1 - 0.95**2)) < found["susceptibility_error"],
        ])  # fmt: skip
        naive.append(abs(history.mean() - 50) < history.std() / len(history) ** 0.5)
    assert np.mean(covered, axis=0) == pytest.approx([0.68, 0.68], abs=0.09)
    assert np.mean(naive) < 0.25


@pytest.mark.parametrize("exponent", [0.1, 0.5, 1.0])
def test_curvature_assumes_no_exponent(exponent):
    t = np.geomspace(1, 1000, 61)
    noise = 1 + 0.01 * np.random.default_rng(0).normal(size=(61, 64))
    curves = {
        "critical": t**-exponent,
        "sub-critical": t**-exponent * np.exp(-t / 2000),
        "super-critical": (t**-1.0 + 1 / 300) ** exponent,
    }
    for verdict, curve in curves.items():
        assert measure_bend(t, curve[:, None] * noise, np.ones(64), 10, 1000).verdict == verdict


def test_the_zero_of_the_curvature_has_an_honest_error():
    rng, values, scores = np.random.default_rng(0), np.linspace(1.84, 1.86, 5), []
    for _ in range(300):
        curvatures = -6 * (values - 1.852) + 90 * (values - 1.852) ** 2 + 0.006 * rng.normal(size=5)
        root, error = zero_of_curvature(
            list(values), [Bend("", each, 0.006, 0.16) for each in curvatures]
        )
        scores.append(abs(root - 1.852) / error)
    assert 0.93 < np.mean(np.array(scores) < 2) < 1


@pytest.mark.parametrize("direction", [1, -1])
def test_a_plateau_is_not_taken_for_a_second_critical_point(direction):
    values = np.linspace(0.5, 0.7, 5)
    bends = [Bend("", 8 * (x - 0.57) * (x - 0.71), 0.005, 0.1) for x in values]
    root, _ = zero_of_curvature(list(direction * values), bends)
    assert root == pytest.approx(direction * 0.57)


def test_critical_search_finds_the_known_point_from_either_direction():
    settings = config(shape=(2**15,), t_max=512)
    found = mpilangevin.critical(settings, "a", [1.7, 2.0], tolerance=0.02, directory="a").info
    assert found["converged"] and found["interval"][0] < 1.85 < found["interval"][1]
    found = mpilangevin.critical(settings, "b", [0.7, 1.4], tolerance=0.03, directory="b").info
    assert found["converged"] and found["interval"][0] < 1 < found["interval"][1]


def test_critical_search_says_when_it_cannot_decide():
    settings = config(shape=(2048,), t_max=256)
    found = mpilangevin.critical(settings, "a", [1.5, 2.3], tolerance=1e-4, directory="noisy").info
    assert not found["converged"] and "noise hides the curvature" in found["message"]
    assert found["interval"][0] < 1.85 < found["interval"][1]
    assert (
        mpilangevin.critical(settings, "a", [1.8499, 1.8501], directory="narrow").info["value"]
        is None
    )
    with pytest.raises(mpilangevin.InputError, match="both 1 and 1.2 look sub-critical"):
        mpilangevin.critical(settings, "a", [1, 1.2], directory="missed")
