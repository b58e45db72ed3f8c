"""One function for each row. Its fit windows were fixed before its runs were made."""

import math

import numpy as np

import mpilangevin

from .commands import analyze, critical_exponents, plot, recorded_critical_point, run, settings
from .precision import precision
from .tables import compared, concise, describe, replace_table, sigmas_apart

_GREEK = {"theta": "θ", "delta": "δ", "eta": "η", "z": "z", "tau": "τ", "tau_t": "τ_t"}
_DP_THETA = {1: (0.159464, 0), 2: (0.451, 0.0005), 3: (0.73, 0.005)}
_ENRICHED = (
    "spreading.enrich=true",
    "spreading.trials=2048",
    "spreading.batch=128",
    "time.t_max=1e4",
)
_PAPER_A_C = 1.75623


def _exponents(title, name, *windows, **expected):
    """`expected` gives each exponent's (reference, aim). Returns the run and the lines."""
    directory, fits = critical_exponents(name, windows)
    return directory, [
        compared(f"{title}: {_GREEK[each]}", describe(name, window), found[each], *expected[each])
        for window, found in zip(windows, fits, strict=True)
        for each in expected
    ]


def _critical_point(title, name, reference, aim):
    key, *found = recorded_critical_point(name)
    setting = describe(name, leaving_out=[key])[0], "see its config"
    return compared(f"{title}: {key}_c", setting, found, reference, aim)


def fig1():
    ours, lines = _exponents("Fig. 1, `dp`, d=1", "dp_1d", (25, 500), theta=(_DP_THETA[1], 0.002))
    dickman, more = _exponents(
        "Fig. 1, `dickman`", "dp_dickman", (15, 300), theta=(_DP_THETA[1], None)
    )
    plot("fig1", ours, dickman, "--labels", "dornic, Δt = 0.25", "dickman, Δt = 0.01")
    printed = run("dp_1d", f"model.a={_PAPER_A_C}", "lattice.shape=2^20", "time.t_max=1000")
    results = mpilangevin.load(printed)
    density = concise(results["rho"][-1], results["rho_error"][-1])
    setting = f"a={_PAPER_A_C}, Δt=0.25", "2^20 sites, t = 1000"
    regime = analyze(printed, (10, 1000))["regime"]
    return [
        *lines,
        *more,
        ["Fig. 1 at the paper's a: ⟨ρ⟩", *setting, density, "critical", f"**{regime}**"],
    ]


def dp_2d():
    """Two windows, to show the corrections to scaling."""
    windows = (40, 400), (100, 1000)
    return _exponents("`dp`, d=2", "dp_2d", *windows, theta=(_DP_THETA[2], 0.015))[1]


def dp_3d():
    return _exponents("`dp`, d=3", "dp_3d", (50, 500), theta=(_DP_THETA[3], 0.03))[1]


def spreading():
    expected = {
        "delta": (_DP_THETA[1], 0.003),
        "eta": ((0.313686, 0), 0.005),
        "z": ((1.580745, 0), 0.015),
    }
    directory, lines = _exponents("`dp` spreading, d=1", "dp_spreading", (40, 400), **expected)
    plot("spreading", directory, "--window", 40, 400)
    return lines


def critical_points():
    """From the recorded searches. The references come from an independent implementation."""
    references = {
        "dp_1d": (1.85, 0.0005),
        "dp_dt_0.1": (1.788, 0.002),
        "dp_dt_0.05": (1.766, 0.002),
        "dp_dt_0.025": (1.755, 0.001),
    }
    lines = [_critical_point("`dp`, d=1", name, each, 0.002) for name, each in references.items()]
    values, errors = np.array([recorded_critical_point(name)[1:] for name in references]).T
    steps = [settings(name).dt for name in references]
    line, covariance = np.polyfit(steps, values, 1, w=1 / errors, cov="unscaled")
    limit, setting = (line[1], math.sqrt(covariance[1, 1])), ("Δt → 0", "a line through those four")
    return [
        *lines,
        compared("`dp`, d=1: a_c", setting, limit, (1.744, 0.003), 0.002),
        compared("the same, against the paper's a_c", setting, limit, (_PAPER_A_C, 0.00002)),
    ]


def fig2a():
    """For P ~ exp(−A·t^α), the exponent δ of a decade is 10^α times that of the one before."""
    plain, enriched, lines = [], [], []
    for c in (0.3, 0.1, -0.1, -0.3, -1, -2, -4):
        is_enriched = c <= -2
        changes = [f"model.c={c}", *(_ENRICHED if is_enriched else ())]
        decades = [(10, 100), (100, 1000), (1000, 10000)][: 3 if is_enriched else 2]
        directory, found = critical_exponents("memory_1d", decades, *changes)
        (enriched if is_enriched else plain).append(directory)
        deltas = [each["delta"] for each in found]
        earlier, later = deltas[-2:]
        if sigmas_apart(earlier, later) <= 2:
            verdict = "a power law"
        elif later[0] < earlier[0]:
            verdict = "bends up"
        else:
            error = math.hypot(*(error / value for value, error in deltas[-2:])) / math.log(10)
            verdict = f"bends down, with α = {concise(math.log10(later[0] / earlier[0]), error)}"
        parameters, size = describe("memory_1d", (10, decades[-1][1]), changes=changes)
        lines.append([
            "Fig. 2a, `memory`: δ in each decade",
            parameters,
            size.replace("trials", "enriched trials") if is_enriched else size,
            ", ".join(concise(*each) for each in deltas),
            "curvature" if is_enriched else "a power law",
            verdict,
        ])  # fmt: skip
    plot("fig2a", *plain)
    plot("fig2a_enriched", *enriched)
    return lines


def percolation():
    expected = {"delta": ((0.092, 0.0005), 0.01), "eta": ((0.584, 0.0005), 0.02)}
    return _exponents("`memory`, d=2, b=0", "memory_2d", (25, 250), **expected)[1]


def fig2b():
    theta = (0.125, 0.002)
    ours, lines = _exponents("Fig. 2b, `manna`, d=1", "manna_1d", (50, 1000), theta=(theta, 0.006))
    dickman, more = _exponents(
        "Fig. 2b, `dickman`", "manna_dickman", (15, 300), theta=(theta, None)
    )
    plot("fig2b", ours, dickman, "--labels", "dornic, Δt = 0.1", "dickman, Δt = 0.01")
    return [
        _critical_point("Fig. 2b, `manna`, d=1", "manna_1d", (0.86455, 0.00005), 0.001),
        *lines,
        *more,
    ]


def manna_2d():
    return _exponents("`manna`, d=2", "manna_2d", (50, 500), theta=((0.509, 0.005), 0.02))[1]


def manna_3d():
    return _exponents("`manna`, d=3", "manna_3d", (25, 250), theta=((0.81, 0.01), 0.04))[1]


def diffusive_1d():
    theta = _DP_THETA[1], 0.01
    return _exponents("`diffusive`, d=1", "diffusive_1d", (100, 1000), theta=theta)[1]


def diffusive_2d():
    return _exponents("`diffusive`, d=2", "diffusive_2d", (50, 500), theta=(_DP_THETA[2], 0.02))[1]


def fig3():
    directories = {noise: run("voter", f"model.noise={noise}") for noise in ("barrier", "exact")}
    plot("fig3_snapshot", run("voter", "lattice.shape=[512,512]"), "--kind", "snapshot")
    plot("fig3_interfaces", *directories.values(), "--window", 10, 2500)
    lines = []
    for noise, directory in directories.items():
        fits = [analyze(directory, each)["interface_slope"] for each in ((10, 150), (150, 2500))]
        slopes = [(each["value"], each["error"]) for each in fits]
        distance = sigmas_apart(*slopes)
        lines.append([
            f"Fig. 3, `voter`, `{noise}`: slope of 1/ρ_I for t = 10–150, 150–2500",
            *describe("voter", leaving_out=["a", "b"]),
            ", ".join(concise(*each) for each in slopes),
            "equal slopes",
            "straight" if distance <= 2 else f"**the slopes differ by {distance:.1f}σ**",
        ])  # fmt: skip
    return lines


def pechenik_levine():
    return [_critical_point("`pechenik-levine`, d=2", "pechenik_levine_2d", (1.18857, 0), 0.001)]


def _avalanche_exponents(title, name, sizes, durations, **expected):
    """`expected` gives each exponent's (reference, aim). Returns the run and the lines."""
    directory, config = run(name), settings(name)
    report = analyze(directory, sizes, "--duration-window", *durations)
    side, axes = config.lattice.shape[0], config.lattice.dimension
    size = f"{side}{f'^{axes}' * (axes > 1)} sites, {report['avalanches']['count']:,} avalanches"
    lines = []
    for each, letter in (("tau", "s"), ("tau_t", "T")):
        window = "{} = {:g}–{:g}".format(letter, *report[each]["window"])
        setting = describe(name)[0], f"{size}, {window}"
        found = report[each]["value"], report[each]["error"]
        lines.append(compared(f"{title}: {_GREEK[each]}", setting, found, *expected[each]))
    return directory, lines


def dp_avalanches():
    expected = {"tau": ((1.108, 0.0005), 0.01), "tau_t": ((1.159, 0.0005), 0.01)}
    windows = (100, 5000), (40, 1000)
    return _avalanche_exponents("`dp` avalanches, d=1", "dp_avalanches", *windows, **expected)[1]


def sandpile():
    expected = {"tau": ((1.27, 0.01), 0.02), "tau_t": ((1.5, 0.01), 0.03)}
    sizes, durations = (100, 10000), (20, 200)
    directory, lines = _avalanche_exponents(
        "`manna` sandpile, d=2", "sandpile_2d", sizes, durations, **expected
    )
    smaller = [run("sandpile_2d", f"lattice.shape=[{side},{side}]") for side in (32, 64)]
    plot("sandpile", *smaller, directory, "--window", *sizes, "--duration-window", *durations)
    return lines


def schemes():
    """The table in docs/schemes.md."""

    def density(scheme, dt):
        results = mpilangevin.load(run("step_error", f"scheme={scheme}", f"time.dt={dt}"))
        return results["rho"][-1], results["rho_error"][-1]

    steps, (limit, limit_error) = (0.25, 0.1, 0.025), density("symmetric", 0.01)
    searched = {
        "dornic": "dp_1d",
        "symmetric": "dp_symmetric",
        "pechenik-levine": "dp_pechenik_levine",
    }
    lines = []
    for scheme in (*searched, "dickman"):
        found = [density(scheme, dt) for dt in steps]
        cells = [
            f"{value / limit - 1:+.1%} ± {math.hypot(error, limit_error) / limit:.1%}"
            for value, error in found
        ]
        a_c = concise(*recorded_critical_point(searched[scheme])[1:]) if scheme in searched else ""
        lines.append([f"`{scheme}`", *(each.replace("-", "−") for each in cells), a_c])
    header = ["scheme", *(f"error at Δt = {dt}" for dt in steps), "a_c at Δt = 0.25"]
    replace_table("docs/schemes.md", "step errors", header, lines)
    return []


ROWS = {
    row.__name__: row
    for row in (
        fig1, dp_2d, dp_3d, spreading, critical_points, fig2a, percolation, fig2b, manna_2d,
        manna_3d, diffusive_1d, diffusive_2d, fig3, pechenik_levine, dp_avalanches, sandpile,
        schemes, precision,
    )
}  # fmt: skip
