"""Figures against time: the decay, spreading, the voter's interfaces, and a scaling collapse."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from .._advice import as_typed
from .._errors import InputError
from ..statistics.published import directed_percolation
from .curves import Curves
from .known import known_exponents
from .notation import concise
from .report import EXPONENTS, as_exponent, fit_rows
from .style import GUIDE, Request, add_legend, colours, draw_band, new_figure, symbol

_DENSITY = r"\langle\rho\rangle"
_SPREADING_PANELS = {
    "delta": (r"\delta", "$P(t)$"),
    "eta": (r"\eta", "$N(t)$"),
    "z": ("z", "$R^2(t)$"),
}


def _members(request: Request, series: str, kind: str) -> list[tuple[Curves, Any, str]]:
    members = [Curves.of(each) for each in request.runs]
    for each in members:
        if each.main_series != series:
            raise InputError(
                f"kind: a {kind} figure does not suit {each.name}, which has {each.main_series}"
            )
    return list(zip(members, colours(len(members)), request.labels, strict=True))


def _draw_fit(axes: Any, curves: Curves, request: Request, name: str, mathtext: str) -> None:
    """The fitted power law, a little above the data."""
    series = EXPONENTS[name][0]
    with suppress(InputError):  # too few samples to fit, but enough to look at
        rows = fit_rows(curves, request.window)
        slope, error = curves.slope(series, rows)
        if math.isfinite(slope):
            logs, values = np.log(curves.t[rows]), np.log(curves.estimate(series)[0][rows])
            line = (
                values.mean()
                + slope * (logs - logs.mean())
                + 0.06 * np.ptp(np.log(axes.get_ylim()))
            )
            label = f"${mathtext} = {concise(*as_exponent(name, slope, error))}$"
            axes.plot(np.exp(logs), np.exp(line), **GUIDE, label=label)


def _label_short_log_axis(axes: Any) -> None:
    low, high = axes.get_ylim()
    if high < 30 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else range(1, 10)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())


def decay(request: Request) -> Figure:
    figure, (axes,) = new_figure()
    axes.set(xscale="log", yscale="log", xlabel="$t$", ylabel=f"${_DENSITY}$")
    inset = axes.inset_axes((0.16, 0.13, 0.40, 0.30), xscale="log")
    members, shown = _members(request, "rho", "decay"), []
    for curves, colour, label in members:
        draw_band(axes, curves.t, *curves.estimate("rho"), colour=colour, label=label)
        times, slopes, errors = curves.local_slopes("rho")
        late = times >= min(curves.default_window()[0], times.max(initial=0) / 10)
        draw_band(inset, times[late], -slopes[late], errors[late], colour=colour)
        shown += [*(-slopes[late])]
    if len(members) == 1:
        _draw_fit(axes, members[0][0], request, "theta", r"\theta")
    for theta in {known_exponents(each.config).get("theta") for each, *_ in members} - {None}:
        inset.axhline(theta, **GUIDE)
        shown.append(theta)
    if shown:
        low, high = np.percentile(shown, [3, 97])
        margin = max(0.5 * (high - low), 0.1 * abs(high), 1e-3)
        inset.set_ylim(low - margin, high + margin)
    inset.set_ylabel(r"$\theta_\mathrm{eff}$", fontsize=8, labelpad=1)
    inset.tick_params(labelsize=6.5, pad=1.5)
    inset.yaxis.set_major_locator(MaxNLocator(4))
    low, high = axes.get_ylim()
    axes.set_ylim(
        low / (high / low) ** (0.15 if len(members) == 1 else 0.45), high
    )  # room for the inset
    _label_short_log_axis(axes)
    add_legend(axes, loc="upper right")
    return figure


def spreading(request: Request) -> Figure:
    figure, panels = new_figure(1, 3, height=2.3)
    members = _members(request, "survival", "spreading")
    for axes, (name, (mathtext, title)) in zip(panels, _SPREADING_PANELS.items(), strict=True):
        axes.set(xscale="log", yscale="log", xlabel="$t$", ylabel=title)
        for curves, colour, label in members:
            own_label = label if axes is panels[0] else None
            draw_band(
                axes, curves.t, *curves.estimate(EXPONENTS[name][0]), colour=colour, label=own_label
            )
        if len(members) == 1:
            _draw_fit(axes, members[0][0], request, name, mathtext)
        _label_short_log_axis(axes)
        add_legend(axes, loc="lower left" if name == "delta" else "upper left")
    return figure


def voter(request: Request) -> Figure:
    figure, (axes,) = new_figure()
    axes.set(xlabel=r"$\ln t$", ylabel=r"$1/\rho_I$")
    for curves, colour, label in _members(request, "interface_density", "voter"):
        inverse, errors = curves.estimate("interface_density", np.reciprocal)
        logs = np.log(curves.t)
        with suppress(InputError):
            rows = fit_rows(curves, request.window)
            slope, error = curves.slope("interface_density", rows, np.reciprocal)
            axes.plot(
                logs[rows],
                inverse[rows].mean() + slope * (logs[rows] - logs[rows].mean()),
                **GUIDE,
                zorder=3,
            )
            label = f"{label}{', ' if label else ''}slope ${concise(slope, error)}$"
        draw_band(axes, logs, inverse, errors, colour=colour, label=label)
    add_legend(axes, loc="upper left")
    return figure


def collapse(request: Request) -> Figure:
    """Time is scaled by L^z, or by the distance from the critical point."""
    members = _members(request, "rho", "collapse")
    configs = [curves.config for curves, *_ in members]
    exponents = directed_percolation(members[0][0].dimension) | request.exponents
    varied = [
        key for key in configs[0]["model"] if len({each["model"].get(key) for each in configs}) > 1
    ]
    sides = [each["lattice"]["shape"][0] * each["lattice"]["dx"] for each in configs]
    if len(varied) == 1 and request.critical_value is not None:
        distances = [abs(each["model"][varied[0]] - request.critical_value) for each in configs]
        rates, name = np.power(distances, exponents["nu"]), symbol(varied[0])
        title = rf"$t\,|{name} - {name}_c|^{{{exponents['nu']:.4g}}}$"
    elif not varied and len(set(sides)) > 1:
        rates, title = np.power(sides, -exponents["z"]), f"$t / L^{{{exponents['z']:.4g}}}$"
    else:
        raise InputError(
            "kind: a collapse needs runs that differ in size, or in one parameter "
            f"along with {as_typed('--critical-value', 'critical_value=')}"
        )
    figure, (axes,) = new_figure()
    theta = exponents["theta"]
    axes.set(xscale="log", yscale="log", xlabel=title, ylabel=rf"${_DENSITY}\,t^{{{theta:.4g}}}$")
    for (curves, colour, label), rate in zip(members, rates, strict=True):
        rows = curves.rows_in(request.window or (min(10.0, curves.t[-1] / 10), math.inf))
        values, errors = (each[rows] * curves.t[rows] ** theta for each in curves.estimate("rho"))
        if rate > 0:
            draw_band(axes, curves.t[rows] * rate, values, errors, colour=colour, label=label)
    _label_short_log_axis(axes)
    add_legend(axes, loc="lower left")
    return figure
