"""The lines of the tables, and their places in the docs."""

import math
import re
from pathlib import Path

import numpy as np

from mpilangevin.analysis import notation

from .commands import settings

_SYMBOLS = {"sigma2": "σ²", "gamma2": "γ²", "omega": "ω", "D_rho": "D_ρ", "D_phi": "D_φ"}
_DEFAULTS = {"b": 1, "D": 0.25, "sigma2": 2, "h": 0, "omega": 1, "w": 1}
_TOO_WIDE_TO_DECIDE = 2  # times the aim


def concise(value, error):
    return notation.concise(value, error).replace("-", "−")


def describe(name, window=None, leaving_out=(), changes=()):
    """The parameters that differ from the usual ones, and the size."""
    config = settings(name, *changes)
    own = {key: value for key, value in config.parameters.items() if _DEFAULTS.get(key) != value}
    parameters = [
        f"{_SYMBOLS.get(key, key)}={value:g}"
        for key, value in own.items()
        if key not in leaving_out
    ]
    shape = config.lattice.shape
    size = (
        f"2^{shape[0].bit_length() - 1} sites"
        if len(shape) == 1
        else f"{shape[0]}^{len(shape)} sites"
    )
    size = f"{config.spreading.trials:,} trials" if config.spreading else size
    times = "t = {:g}–{:g}".format(*window) if window else f"t to {config.t_max:g}"
    parameters = ", ".join([*parameters, f"Δt={config.dt:g}"]).replace("=-", "=−")
    return parameters, f"{size}, {times}"


def sigmas_apart(first, second):
    """Both are (value, standard error)."""
    return abs(first[0] - second[0]) / math.hypot(first[1], second[1])


def verdict(found, reference, aim=None):
    distance, excess = sigmas_apart(found, reference), found[1] / (aim or math.inf)
    missed = f"the error misses the aim of {aim:g}" if excess > 1 else ""
    if distance > 2:
        return "; ".join(filter(None, (f"**differs by {distance:.1f}σ**", missed)))
    if excess > _TOO_WIDE_TO_DECIDE:
        return f"**undecided**: {missed}"
    return "; ".join(filter(None, ("agrees", missed)))


def compared(result, setting, found, reference, aim=None):
    """A line of the table."""
    shown = " ± ".join(np.format_float_positional(each, trim="-") for each in reference if each)
    return [result, *setting, concise(*found), shown, verdict(found, reference, aim)]


def replace_table(page, name, header, lines):
    """Rewrite what stands between a page's two markers of this name."""
    rows = [header, ["---"] * len(header), *lines]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    pattern = rf"(<!-- {name} -->\n).*?(<!-- end -->)"
    text = Path(page).read_text("utf-8")
    text, count = re.subn(pattern, lambda match: match[1] + table + match[2], text, flags=re.DOTALL)
    assert count == 1, f"{page} has no place for {name}"
    Path(page).write_text(text, "utf-8")
