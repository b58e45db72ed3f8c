"""Which published values apply to a run, to show beside the fitted ones."""

from __future__ import annotations

import math
from typing import Any

from ..statistics.published import MANNA_AVALANCHES, MANNA_THETA, directed_percolation
from .runs import dimension_of, is_voter


def known_exponents(config: dict[str, Any]) -> dict[str, float]:
    """Published values for this model and dimension, by their names in a report."""
    model, dimension = config["model"], dimension_of(config)
    if model["name"] == "dp" and model["b"] > 0:
        return directed_percolation(dimension)
    if model["name"] == "manna" and dimension in MANNA_THETA:
        return {"theta": MANNA_THETA[dimension], **MANNA_AVALANCHES.get(dimension, {})}
    if (
        is_voter(config)
        and model.get("noise") == "exact"
        and dimension == 2
        and model["D"]
        and not (model["a"] or model["b"])
    ):
        return {"interface_slope": model["sigma2"] / (8 * math.pi * model["D"])}
    return {}
