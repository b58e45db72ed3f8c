"""The log-log bend of a decay, and the parameter at which it vanishes. No exponent is assumed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .estimates import jackknife, weighted_mean

SUBCRITICAL, CRITICAL, SUPERCRITICAL = "sub-critical", "critical", "super-critical"
_SIGNIFICANCE = 3.5  # standard errors
_SMALLEST_BEND = 0.1  # of the exponent: corrections to scaling bend a critical decay a little
_FLAT = 0.02  # a decay exponent below this is a plateau


@dataclass(frozen=True)
class Bend:
    """`curvature` is the decay exponent of the later half of a window less that of the earlier."""

    verdict: str
    curvature: float = math.nan
    error: float = math.nan
    early_exponent: float = math.nan


def measure_bend(
    times: np.ndarray, table: np.ndarray, weights: np.ndarray, start: float, stop: float
) -> Bend:
    """`table` is [time, part]. The samples nearest to the window's ends and middle are used."""
    logs = np.log(np.maximum(times, 1e-300))
    rows = [int(np.argmin(abs(logs - math.log(t)))) for t in (start, math.sqrt(start * stop), stop)]
    if weighted_mean(table[rows[-1]], weights) <= 0:
        return Bend(SUBCRITICAL)

    def exponents(means: np.ndarray) -> np.ndarray:
        early, late = -np.diff(np.log(means), axis=0) / np.diff(logs[rows])[:, None]
        return np.stack([early, late, late - early])

    (early, late, curvature), (_, late_error, error) = jackknife(exponents, weights, table[rows])
    is_clear = abs(curvature) > max(_SIGNIFICANCE * error, _SMALLEST_BEND * abs(early))
    if late + late_error < _FLAT:
        verdict = SUPERCRITICAL
    elif len(weights) > 1 and not np.isfinite(error):  # a single part is still alive
        verdict = SUBCRITICAL
    elif is_clear:
        verdict = SUBCRITICAL if curvature > 0 else SUPERCRITICAL
    else:
        verdict = CRITICAL
    return Bend(verdict, float(curvature), float(error), float(early))


def zero_of_curvature(values: list[float], bends: list[Bend]) -> tuple[float, float] | None:
    """Where a parabola through the curvatures crosses zero, and the standard error of that."""
    usable = [
        (value, bend.curvature, bend.error)
        for value, bend in zip(values, bends, strict=True)
        if bend.error > 0 and abs(bend.curvature) < 1.5 * abs(bend.early_exponent)
    ]
    if len(usable) < 4:
        return None
    x, curvatures, errors = np.array(usable).T
    centre, scale = x.mean(), np.ptp(x)
    design = np.vander((x - centre) / scale, 3) / errors[:, None]
    covariance = np.linalg.inv(design.T @ design)
    parabola = covariance @ design.T @ (curvatures / errors)
    misfit = ((design @ parabola - curvatures / errors) ** 2).sum() / (len(x) - 3)
    # A plateau is straight too, so the parabola may cross again. There it runs against the trend.
    trend, derivative = curvatures[x.argmax()] - curvatures[x.argmin()], np.polyder(parabola)
    roots = [root.real for root in np.roots(parabola) if root.imag == 0 and abs(root) < 0.6]
    roots = [root for root in roots if np.polyval(derivative, root) * trend > 0]
    if not roots:
        return None
    powers, slope = roots[0] ** np.arange(2, -1, -1), np.polyval(derivative, roots[0])
    error = math.sqrt(powers @ covariance @ powers * max(misfit, 1)) / abs(slope)
    return float(centre + scale * roots[0]), float(scale * error)
