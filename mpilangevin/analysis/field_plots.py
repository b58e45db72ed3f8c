"""Pictures of fields. Only the sites that are shown are read from the disk."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._errors import InputError
from ..storage.results import Results, time_of_field
from .style import Request, colours, new_figure, symbol

_MOST_PIXELS = 2048  # along one side; a larger field is sampled at even steps


def _only_run(request: Request) -> tuple[Results, list[int], float]:
    run = request.runs[0]
    if len(request.runs) > 1 or run.info["kind"] != "lattice":
        raise InputError(
            "kind: a picture of a field shows one lattice run. Name one, or one of its replicas"
        )
    return run, run.config["lattice"]["shape"], run.config["lattice"]["dx"]


def _thinned(side: int) -> slice:
    return slice(None, None, -(-side // _MOST_PIXELS))


def _colouring(run: Results, field: str, values: np.ndarray) -> dict[str, Any]:
    if run.config["model"]["name"] == "voter":
        return {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}
    if field == "phi":
        return {"cmap": "viridis"}
    return {
        "cmap": "magma_r",
        "vmin": 0,
        "vmax": np.percentile(values[values > 0], 99.5) if values.any() else 1,
    }


def snapshot(request: Request) -> Figure:
    """The first two axes, through the centre of the others. In one dimension, the profile."""
    run, shape, dx = _only_run(request)
    index = (*map(_thinned, shape[:2]), *(side // 2 for side in shape[2:]))
    values, name = run.field(request.field, request.time, index), f"${symbol(request.field)}$"
    figure, (axes,) = new_figure(height=2.9 if len(shape) > 1 else 2.2)
    axes.set_title(f"$t = {time_of_field(run, request.time):g}$", fontsize=9)
    if len(shape) == 1:
        axes.plot(
            np.arange(shape[0])[_thinned(shape[0])] * dx, values, linewidth=0.5, color=colours(1)[0]
        )
        axes.set(xlabel="$x$", ylabel=name, xlim=(0, shape[0] * dx))
        return figure
    extent, aspect = (
        (0, shape[0] * dx, 0, shape[1] * dx),
        "equal" if 0.25 < shape[0] / shape[1] < 4 else "auto",
    )
    image = axes.imshow(
        values.T,
        origin="lower",
        extent=extent,
        aspect=aspect,
        **_colouring(run, request.field, values),
    )
    axes.set(xlabel="$x$", ylabel="$y$")
    figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=name)
    return figure


def spacetime(request: Request) -> Figure:
    """The first axis, through the centre of the others, in every snapshot. Time runs down."""
    run, shape, dx = _only_run(request)
    times = run.snapshot_times()
    if len(times) < 2:
        raise InputError(
            f"output.snapshots: a space-time picture needs many, as from {{every: 5}}, "
            f"and {run.directory} has {len(times)}"
        )
    times = times[_thinned(len(times))]
    index = (_thinned(shape[0]), *(side // 2 for side in shape[1:]))
    values = np.array([run.field(request.field, t, index) for t in times])
    figure, (axes,) = new_figure(height=2.9)
    positions = np.arange(shape[0])[_thinned(shape[0])] * dx
    colouring = _colouring(run, request.field, values)
    image = axes.pcolormesh(
        positions, times, values, shading="nearest", rasterized=True, **colouring
    )
    axes.set(xlabel="$x$", ylabel="$t$", ylim=(times[-1], times[0]))
    figure.colorbar(image, ax=axes, label=f"${symbol(request.field)}$", pad=0.03, aspect=25)
    return figure
