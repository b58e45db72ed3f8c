"""Exponents, error bars, figures and CSV."""

import csv
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from harness import config, run
from matplotlib.image import imread

import mpilangevin
from mpilangevin import InputError, analyze
from mpilangevin.analysis.notation import concise, with_error


def coverage(fits):
    values, errors = np.array([(each["value"], each["error"]) for each in fits]).T
    return np.mean(abs(values - values.mean()) < errors)


def test_decay_errors_cover_68_percent():
    """With 200 seeds, a true 68% gives 0.68 ± 0.033."""
    fits, naive = [], []
    for seed in range(200):
        results = run(config(shape=(2**13,), t_max=50, seed=seed))
        fits.append(analyze(results, window=(5, 50))["theta"])
        late = results["t"] >= 5
        line, covariance = np.polyfit(
            np.log(results["t"][late]), np.log(results["rho"][late]), 1, cov=True
        )
        naive.append({"value": line[0], "error": covariance[0, 0] ** 0.5})
    print(f"theta: {coverage(fits):.3f}; by least squares: {coverage(naive):.3f}")
    assert coverage(fits) == pytest.approx(0.68, abs=0.1)
    assert coverage(naive) < 0.5


@pytest.mark.large
@pytest.mark.parametrize(
    ("settings", "names"),
    [
        (config(dimension=1, t_max=12, spreading={"trials": 512}), ("delta", "eta", "z")),
        (config(shape=(256,), t_max=12, replicas=10), ("theta",)),
        (config("voter", (96, 96), 12), ("interface_slope",)),
    ],
    ids=["batches", "replicas", "voter"],
)
def test_other_errors_cover_68_percent(settings, names):
    """With 80 seeds, a true 68% gives 0.68 ± 0.052."""
    reports = [analyze(run(settings | {"seed": seed}), window=(2, 12)) for seed in range(80)]
    for name in names:
        print(f"{name}: {coverage([each[name] for each in reports]):.3f}")
        assert coverage([each[name] for each in reports]) == pytest.approx(0.68, abs=0.155)


def test_an_exact_power_law():
    """With a = 0 and no noise, ρ = 1 / (1/ρ₀ + t)."""
    results = run(config(t_max=1e4, p={"a": 0, "D": 0, "sigma2": 0}, initial={"rho": 1e9}))
    report = analyze(results)
    assert report["theta"]["value"] == pytest.approx(1, abs=1e-6)
    assert report["theta"]["window"] == [100, 1e4]
    assert report["theta"]["local"]["value"] == pytest.approx(
        np.ones(len(report["theta"]["local"]["t"]))
    )
    json.dumps(report, allow_nan=False)
    with pytest.raises(InputError, match="window: .* has 0 samples"):
        analyze(results, window=(2e4, 3e4))


def test_free_diffusion_has_z_2():
    report = analyze(
        run(config(dimension=2, t_max=10, p={"a": 0, "b": 0, "sigma2": 0}, spreading={"trials": 2}))
    )
    assert [report[name]["value"] for name in ("delta", "eta", "z")] == pytest.approx(
        [0, 0, 2], abs=1e-9
    )


@pytest.mark.parametrize(
    ("a", "regime"),
    [
        (1, "sub-critical"),
        (1.8, "sub-critical"),
        (1.85, "critical"),
        (1.92, "super-critical"),
        (3, "super-critical"),
    ],
)
def test_regimes(a, regime):
    report = analyze(run(config(shape=(2**15,), t_max=400, p={"a": a})))
    assert report["regime"] == regime
    assert not report["warnings"] or regime == "sub-critical"


def test_warning_when_correlations_near_the_block_or_lattice_size():
    assert "nears the block size" in analyze(run(config(shape=(1024,), t_max=300)))["warnings"][0]
    assert (
        "nears the lattice size"
        in analyze(run(config(shape=(32,), t_max=300, replicas=20)))["warnings"][0]
    )


def test_pooling():
    runs = [run(config(shape=(4096,), t_max=30, first_replica=n)) for n in range(4)]
    pooled, single = analyze(runs)["theta"], analyze(runs[0])["theta"]
    assert pooled["value"] == pytest.approx(
        analyze(run(config(shape=(4096,), t_max=30, replicas=4)))["theta"]["value"]
    )
    assert pooled["error"] == pytest.approx(single["error"] / 2, rel=0.3)
    with pytest.raises(InputError, match="same seed"):
        analyze([runs[0], runs[0]])
    with pytest.raises(InputError, match="cannot be pooled"):
        analyze([runs[0], run(config(shape=(4096,), t_max=30, seed=2, p={"a": 2}))])


def test_beta_from_a_scan():
    values = np.linspace(2.1, 3, 10)
    mpilangevin.scan(config(t_max=2), "a", values, directory="out")
    rng, free, fixed = np.random.default_rng(0), [], []
    for _ in range(12):
        with h5py.File("out/results.h5", "r+") as file:
            file["series/rho"][:] = 1.3 * (values - 2) ** 0.3 * (1 + 1e-3 * rng.normal(size=10))
            file["series/stretches"][:] = 10
            file["series/rho_error"][:] = 1e-3 * file["series/rho"][:]
        free.append(analyze("out"))
        fixed.append(analyze("out", critical_value=2))
    for reports, name, truth in (
        (free, "beta", 0.3),
        (free, "critical_value", 2),
        (fixed, "beta", 0.3),
    ):
        scores = [(each[name]["value"] - truth) / each[name]["error"] for each in reports]
        assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.6
    moved = analyze("out", critical_value=2.01)["beta"]["value"] - fixed[-1]["beta"]["value"]
    assert analyze("out", critical_value=2, critical_error=0.01)["beta"]["error"] == pytest.approx(
        abs(moved), rel=0.1
    )
    with h5py.File("out/results.h5", "r+") as file:
        file["series/stretches"][0] = 0
    assert analyze("out")["beta"]["window"] == [2.2, 3]


def test_every_kind_of_figure():
    line = run(config(shape=(200,), t_max=40, output={"snapshots": {"every": 2}}))
    other = run(config(shape=(100,), t_max=40))
    scan = mpilangevin.scan(config(shape=(200,), t_max=40), "a", [1.7, 2, 2.2], directory="scan")
    search = mpilangevin.critical(
        config(shape=(2048,), t_max=128), "a", [1.3, 2.5], directory="search"
    )
    figures = [
        (line, {}),
        ([line, other], {"labels": ["$a", r"50% \b"]}),
        (run(config(t_max=40, p={"a": -9})), {}),
        (line, {"kind": "spacetime"}),
        (line, {"kind": "snapshot", "time": 4}),
        ([line, other], {"kind": "collapse"}),
        (scan, {}),
        (scan, {"kind": "collapse", "critical_value": 1.85}),
        (search, {}),
        (run(config("voter", (20, 20))), {}),
        (run(config("manna", (9, 9, 9))), {"kind": "snapshot", "field": "phi"}),
        (run(config(dimension=1, t_max=20, spreading={"trials": 64})), {}),
    ]
    pictures = [
        imread(mpilangevin.plot(runs, f"{n}.png", **options))
        for n, (runs, options) in enumerate(figures)
    ]
    assert all(each.std() > 0.05 for each in pictures)
    assert len({each.tobytes() for each in pictures}) == len(figures)
    assert mpilangevin.plot(line, "decay.pdf").read_bytes().startswith(b"%PDF")
    for options in (
        {"kind": "voter"},
        {"kind": "phase"},
        {"kind": "collapse"},
        {"kind": "snapshot", "time": 3},
        {"output": "results.h5"},
    ):
        with pytest.raises(InputError):
            mpilangevin.plot(line, **options)


@pytest.mark.parametrize(
    ("value", "error", "long", "short"),
    [
        (0.15946, 0.00123, "0.1595 +/- 0.0012", "0.1595(12)"),
        (-0.5249, 0.00997, "-0.525 +/- 0.010", "-0.525(10)"),
        (15.23, 1.24, "15.2 +/- 1.2", "15.2(1.2)"),
        (17867.1, 783, "17870 +/- 780", "17870(780)"),
        (3.21e-13, 4.5e-15, "3.210e-13 +/- 4.5e-15", "0.0000000000003210(45)"),
        (1.000007023, 7.9e-7, "1.00000702 +/- 7.9e-07", "1.00000702(79)"),
        (1.0, np.nan, "1", "1"),
    ],
)
def test_values_are_shown_to_the_second_digit_of_their_error(value, error, long, short):
    assert (with_error(value, error), concise(value, error)) == (long, short)


def test_export_keeps_every_bit():
    results = run(config("manna", (1,), 2), directory="out")
    assert mpilangevin.export("out") == Path("out/series.csv")
    rows = list(csv.DictReader(Path("out/series.csv").read_text().splitlines()))
    assert list(rows[0]) == ["t", "step", "rho", "rho_error", "phi", "phi_error"]
    assert [float(row["rho"]) for row in rows] == results["rho"].tolist()
    assert rows[0]["rho_error"] == ""
