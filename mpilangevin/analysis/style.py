"""What all figures share: their look, their labels and the request for one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..storage.results import Results
from .curves import Window, dimension_of

COLUMN_INCHES = 3.4  # one column of a two-column journal
SETTINGS: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.labelspacing": 0.25,
    "lines.linewidth": 1.1,
    "axes.linewidth": 0.6,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "savefig.dpi": 220,
    "pdf.fonttype": 42,
}
GUIDE = {"color": "0.15", "linestyle": "--", "linewidth": 0.7}
# Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_SYMBOLS = {
    "sigma2": r"\sigma^2", "gamma2": r"\gamma^2", "omega": r"\omega", "D_rho": r"D_\rho",
    "D_phi": r"D_\phi", "dt": r"\Delta t", "dx": r"\Delta x", "shape": "L", "dimension": "d",
    "rho": r"\rho", "phi": r"\phi", "memory": "M",
}  # fmt: skip


@dataclass(frozen=True)
class Request:
    runs: list[Results]
    labels: list[str]
    window: Window | None
    field: str
    time: float | None
    critical_value: float | None
    exponents: dict[str, float]  # those given for a collapse


def new_figure(rows: int = 1, columns: int = 1, *, height: float = 2.7) -> tuple[Figure, list[Any]]:
    width = COLUMN_INCHES if columns == 1 else 2.1 * COLUMN_INCHES
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, sharex=True, squeeze=False).ravel())


def colours(count: int) -> list[Any]:
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def symbol(key: str) -> str:
    """Mathtext for a config key, without the dollar signs."""
    name = key.rpartition(".")[2]
    return _SYMBOLS.get(name) or (
        name if len(name) == 1 else rf"\mathrm{{{name}}}".replace("_", r"\_")
    )


def literal(text: str) -> str:
    return text.replace("$", r"\$")


def draw_band(
    axes: Any, x: Any, y: Any, error: Any, *, colour: Any, label: str | None = None
) -> None:
    """A line within one standard error. On a logarithmic axis, only what is above zero."""
    is_log = axes.get_yscale() == "log"
    shown = np.isfinite(y) & ((y > 0) | (not is_log))
    x, y, error = x[shown], y[shown], np.nan_to_num(error[shown])
    axes.plot(x, y, color=colour, label=label)
    lower = np.maximum(y - error, y / 3) if is_log else y - error
    axes.fill_between(x, lower, y + error, color=colour, alpha=0.25, linewidth=0)


def add_legend(axes: Any, **options: Any) -> None:
    count = len(axes.get_legend_handles_labels()[0])
    if count:
        axes.legend(ncols=1 + count // 8, **options)


def distinguishing_labels(runs: Sequence[Results]) -> list[str]:
    """The settings in which the runs differ, or else their directories' names."""
    settings = [_comparable_settings(each.config) for each in runs]
    keys = [key for key in settings[0] if len({str(each.get(key)) for each in settings}) > 1]
    if len(runs) == 1:
        return [""]
    if not keys:
        return [literal(each.directory.name) for each in runs]
    return [
        ", ".join(_setting_text(key, each[key]) for key in keys[:2] if key in each)
        for each in settings
    ]


def _comparable_settings(config: dict[str, Any]) -> dict[str, Any]:
    """In the order in which a label names them."""
    lattice = config["lattice"]
    return {
        "name": config["model"]["name"],
        "scheme": config["scheme"],
        "dimension": dimension_of(config),
        **config["model"],
        "dt": config["time"]["dt"],
        "shape": lattice.get("shape", [None])[0],
        "dx": lattice["dx"],
    }


def _setting_text(key: str, value: Any) -> str:
    return literal(value) if isinstance(value, str) else f"${symbol(key)} = {value or 0:.8g}$"
