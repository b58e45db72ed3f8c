"""Configs and results as a few lines of text."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.notation import with_error
from ..analysis.stationary import doubtful_points
from ..storage.results import Results

if TYPE_CHECKING:
    from ..config.settings import Config

_SHOWN = (
    "rho",
    "phi",
    "interface_density",
    "survival",
    "mass",
    "r2",
    "susceptibility",
    "moment_ratio",
)
_MOST_ROWS = 12


def describe_config(config: Config) -> str:
    size = f"{' x '.join(map(str, config.lattice.shape))} sites"
    if config.spreading:
        size = f"{config.spreading.trials:,} spreading trials in d = {config.lattice.dimension}"
    elif config.replicas > 1:
        size = f"{config.replicas:,} replicas of {size}"
    if config.avalanches:
        size += f", {config.avalanches.count:,} avalanches{' of each' * (config.replicas > 1)}"
    time = f"to t = {config.t_max:g} by dt = {config.dt:g}"
    return f"{config.model.name} ({config.scheme}), {size}, {time}"


def describe_results(results: Results) -> str:
    info = results.info
    if info["kind"] == "critical":
        if info["value"] is None:
            return f"No critical value: {info['message']}"
        found = f"{info['parameter']} = {with_error(info['value'], info['error'])}"
        return f"Critical {found}: {info['message']}"
    is_avalanches = info["kind"] == "avalanches"
    lines = [f"{info['avalanches']:,} avalanches"] if is_avalanches else _table(results)
    if info.get("absorbed_at") is not None:
        lines.append(f"Reached the absorbing state at t = {info['absorbed_at']:g}")
    if clipped := info.get("clipped"):
        sites = math.prod(results.config["lattice"]["shape"])
        share = clipped / (info.get("site_updates") or info["step"] * sites)
        is_voter = results.config["model"]["name"] == "voter"
        bound = "passed the far barrier" if is_voter else "overshot to below zero (lower dt)"
        lines.append(f"{clipped:,} updates ({share:.1e} of all) {bound}, and were clipped")
    if info["kind"] == "scan" and (doubtful := doubtful_points(results)):
        lines.append(f"warning: {doubtful}")
    return "\n".join(lines)


def _table(results: Results) -> list[str]:
    is_scan = results.info["kind"] == "scan"
    axis = results["parameter" if is_scan else "t"]
    rows = np.arange(len(axis))
    if not is_scan and len(rows) > _MOST_ROWS:
        per_decade = 2 if axis[-1] < 1e5 * axis[1] else 1
        wanted = 10 ** (np.arange(-60, 60) / per_decade)
        wanted = wanted[(wanted >= axis[1]) & (wanted < axis[-1])]
        rows = np.unique([0, *(np.argmin(abs(axis - t)) for t in wanted), len(axis) - 1])
    names = [name for name in _SHOWN if f"{name}_error" in results.series]
    table = [
        [
            results.info["parameter"] if is_scan else "t",
            *(f"<{n}>" if n in _SHOWN[:2] else n for n in names),
        ]
    ]
    for row in rows:
        cells = (with_error(results[name][row], results[f"{name}_error"][row]) for name in names)
        table.append([f"{axis[row]:g}", *cells])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  " + "   ".join(map(str.ljust, cells, widths)).rstrip() for cells in table]
