"""The exponents of a run, with honest error bars."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from ..statistics.curvature import SUBCRITICAL, measure_curvature
from ..storage.results import Results
from .curves import Curves, Run, Window, checked_window, loaded, named
from .job_arrays import job_array
from .known import known_exponents
from .stationary import doubtful_points, fit_beta

# Each exponent's series, and the sign that turns the log-log slope into it. z is 2 over that.
EXPONENTS = {"theta": ("rho", -1), "delta": ("survival", -1), "eta": ("mass", 1), "z": ("r2", 1)}
_FEWEST_POINTS = 3
_FEWEST_PARTS = 16
_CLOSE_TO_THE_SIDE = 0.25


def analyze(
    runs: Run | Iterable[Run],
    *,
    window: Sequence[float] | None = None,
    critical_value: float | None = None,
    critical_error: float = 0.0,
) -> dict[str, Any]:
    """Fit the exponents of a run or a scan. Several runs are pooled, as replicas of one.

    Each exponent is `{"value": ..., "error": ..., "window": [...]}`, under the name `theta`,
    `delta`, `eta`, `z`, `interface_slope` or `beta`. See docs/analysis.md.

    A job array's folder stands for its tasks. Replicas are pooled, and listed under `pooled`.
    An array over a parameter gives one report for each value, in a list under `tasks`.

    Args:
        runs: a directory or loaded Results, or several.
        window: the first and last time to fit; for a scan, the first and last parameter value.
        critical_value: for a scan. If it is not given, it is fitted along with beta.
        critical_error: its standard error, which is counted in beta's.
    """
    runs, limits = named(runs), checked_window(window)
    array = job_array(runs[0]) if len(runs) == 1 else None
    if array is None:
        results, warnings = loaded(runs)
    else:
        results, warnings = list(array.tasks.values()), array.warnings
    if array is None or array.holds_replicas:
        report = _report_runs(results, limits, critical_value, critical_error)
    else:
        tasks = [_report_runs([each], limits, critical_value, critical_error) for each in results]
        report = {"kind": "array", "parameter": array.key, "tasks": tasks, "warnings": []}
    if array is not None:
        report["directory"] = str(array.directory)
    report["warnings"] += warnings
    return report


def _report_runs(
    results: list[Results],
    limits: Window | None,
    critical_value: float | None,
    critical_error: float,
) -> dict[str, Any]:
    kind = results[0].info["kind"]
    if len(results) > 1:
        report = _report_curves(Curves.pooled(results), limits)
        report["pooled"] = [str(each.directory) for each in results]
    elif kind == "scan":
        report = fit_beta(results[0], limits, critical_value, critical_error)
        report["warnings"] = list(filter(None, [doubtful_points(results[0])]))
    elif kind == "critical":
        report = _report_search(results[0])
    else:
        report = _report_curves(Curves.of(results[0]), limits)
    report["warnings"] += [
        f"{each.directory} is not finished" for each in results if each.status != "finished"
    ]
    for name, value in known_exponents(results[0].config).items():
        if name in report:
            report[name]["known"] = value
    return _plain({"directory": str(results[0].directory), "kind": kind, **report})  # type: ignore[no-any-return]


def _report_search(results: Results) -> dict[str, Any]:
    info = results.info
    found = {name: info.get(name) for name in ("value", "error", "interval")}
    return {"critical_value": found, "warnings": [] if info["converged"] else [info["message"]]}


def fit_rows(curves: Curves, window: Window | None) -> np.ndarray:
    chosen = window or curves.default_window()
    rows = curves.rows_in(chosen)
    if len(rows) < _FEWEST_POINTS:
        raise InputError(
            f"window: {curves.name} has {len(rows)} samples above zero from t = {chosen[0]:g} to "
            f"{chosen[1]:g}, and a fit needs {_FEWEST_POINTS}"
        )
    return rows


def exponents_of(curves: Curves) -> list[str]:
    return {"rho": ["theta"], "survival": ["delta", "eta", "z"]}.get(curves.main_series, [])


def as_exponent(name: str, slope: Any, error: Any) -> tuple[Any, Any]:
    if name != "z":
        return EXPONENTS[name][1] * slope, error
    with np.errstate(all="ignore"):
        return np.divide(2, slope), np.divide(2 * error, slope**2)


def _report_curves(curves: Curves, window: Window | None) -> dict[str, Any]:
    rows = fit_rows(curves, window)
    first, last = curves.t[rows[[0, -1]]]
    report: dict[str, Any] = {}
    for name in exponents_of(curves):
        series = EXPONENTS[name][0]
        value, error = as_exponent(name, *curves.slope(series, rows))
        times, *local = curves.local_slopes(series)
        local_values, local_errors = as_exponent(name, *local)
        report[name] = {"value": value, "error": error, "window": [first, last]}
        report[name]["local"] = {"t": times, "value": local_values, "error": local_errors}
    if curves.main_series == "interface_density":
        value, error = curves.slope("interface_density", rows, np.reciprocal)
        report["interface_slope"] = {"value": value, "error": error, "window": [first, last]}
    else:
        bend = measure_curvature(
            curves.t, curves.tables[curves.main_series], curves.weights, first, last
        )
        report["regime"] = SUBCRITICAL if curves.dies_out else bend.verdict
        report["curvature"] = {"value": bend.value, "error": bend.error}
    return {**report, "warnings": _warnings(curves, rows[-1])}


def _warnings(curves: Curves, last_row: int) -> list[str]:
    warnings = []
    if (parts := len(curves.weights)) < _FEWEST_PARTS:
        warnings.append(
            f"the errors rest on only {parts} independent parts, and are themselves uncertain"
        )
    if curves.main_series != "survival":
        length = curves.correlation_length(last_row)
        if length > _CLOSE_TO_THE_SIDE * curves.part_side:
            is_ensemble = curves.config["replicas"] > 1
            part, harm = (
                ("lattice", "finite size bends the curve")
                if is_ensemble
                else ("block", "errors may be too small")
            )
            warnings.append(
                f"at t = {curves.t[last_row]:g} the correlation length (about {length:.0f} sites) "
                f"nears the {part} size ({curves.part_side:g}), so {harm}. "
                "Use a larger lattice or an earlier window"
            )
    return warnings


def _plain(item: Any) -> Any:
    """What JSON can hold: lists for arrays, and None for NaN."""
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, dict):
        return {key: _plain(value) for key, value in item.items()}
    if isinstance(item, list):
        return [_plain(each) for each in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item
