"""The `lattice` and `initial` sections."""

from __future__ import annotations

import math
import os
from pathlib import Path

from ..lattice.frame import LARGEST_VALUE
from ..lattice.geometry import BOUNDARY_KINDS, MAX_DIMENSION, Boundary, Lattice
from ..models.base import Model
from . import limits, scalars
from .node import Node
from .settings import Initial

_LARGEST_START = LARGEST_VALUE / 10
_LARGEST_SPREADING_DIMENSION = 3


def find_file(node: Node, folder: Path) -> Path:
    """A relative path is looked for beside the config, and then in the working directory."""
    written = os.path.expanduser(scalars.text(node))
    beside = folder / written
    return Path(os.path.abspath(beside if os.path.exists(beside) else written))


def read_lattice(node: Node, model: Model, is_spreading: bool) -> tuple[Lattice, int]:
    """The lattice and the halo depth."""
    entries = node.section(("shape", "dimension", "dx", "boundary", "halo_depth"))
    dx = scalars.number(entries["dx"], 1e-30, 1e30) if "dx" in entries else 1.0
    most_axes = _LARGEST_SPREADING_DIMENSION if is_spreading else MAX_DIMENSION
    dimension = scalars.integer(entries["dimension"], 1, most_axes) if "dimension" in entries else 0
    if "shape" in entries:
        shape = _read_shape(entries["shape"], most_axes)
        if dimension not in (0, len(shape)):
            raise entries["dimension"].error(
                f"is {dimension}, but the shape has {len(shape)} sides"
            )
    elif is_spreading and dimension:
        shape = (1,) * dimension
    else:
        raise node.error(
            "needs `dimension`" if is_spreading else "needs `shape`, such as [512, 512]"
        )

    boundaries = [Boundary()]
    if given := entries.get("boundary"):
        boundaries = [_read_boundary(each, model) for each in given.items()]
        if isinstance(given.value, list) and len(boundaries) != len(shape):
            raise given.error(f"lists {len(boundaries)} boundaries for {len(shape)} axes")
        if is_spreading and any(each.kind != "periodic" for each in boundaries):
            raise given.error("must be periodic for spreading trials, which never meet a boundary")
    depth, walls = entries.get("halo_depth"), tuple((each, each) for each in boundaries)
    return (
        Lattice(shape, walls * (len(shape) // len(walls)), (dx,) * len(shape)),
        1 if depth is None else scalars.integer(depth, 1, limits.HALO_DEPTH),
    )


def _read_shape(node: Node, most_axes: int) -> tuple[int, ...]:
    if not 1 <= len(node.items()) <= most_axes:
        raise node.error(f"must have 1 to {most_axes} sides, not {len(node.items())}")
    shape = tuple(scalars.integer(each, 1, limits.SITES) for each in node.items())
    if (sites := math.prod(shape)) > limits.SITES:
        raise node.error(f"{sites:.3g} sites will not fit in memory: the limit is 2^40")
    return shape


def _read_boundary(node: Node, model: Model) -> Boundary:
    if isinstance(node.value, dict):
        value = node.section(("value",), ("value",))["value"]
        boundary = Boundary(
            "value", scalars.number(value, *value_range(model, model.order_parameter))
        )
    elif (kind := scalars.choice(node, BOUNDARY_KINDS)) == "value":
        raise node.error("needs a number, as in {value: 0.5}")
    else:
        boundary = Boundary(kind)
    own_kinds = model.field(model.order_parameter).boundary_kinds
    kinds = [each for each in model.shared_boundary_kinds if each in own_kinds]
    if boundary.kind not in kinds:
        allowed = ", ".join(kinds)
        raise node.error(f"{boundary.kind} has no meaning for {model.name}, which takes {allowed}")
    return boundary


def value_range(model: Model, field: str) -> tuple[float, float]:
    low, high = model.field(field).low, model.field(field).high
    return max(low, -_LARGEST_START), min(high, _LARGEST_START)


def read_initial(node: Node, model: Model, folder: Path, is_spreading: bool) -> dict[str, Initial]:
    initial = {
        each.name: Initial("random" if isinstance(each.start, tuple) else "uniform", each.start)
        for each in model.public_fields()
    }
    seeded = model.order_parameter if is_spreading else None
    for name, given in node.section(list(initial)).items():
        start = initial[name] = _read_start(given, value_range(model, name), folder)
        if is_spreading and name != seeded and start.kind != "uniform":
            raise given.error("must be a number for spreading trials")
        if name == seeded and (start.kind in ("random", "file") or not start.value):
            raise given.error("must be a seed for spreading trials: {point: x} with x above 0")
    if seeded:
        initial[seeded] = Initial("point", initial[seeded].value)
    return initial


def _read_start(node: Node, allowed: tuple[float, float], folder: Path) -> Initial:
    if not isinstance(node.value, dict):
        return Initial("uniform", scalars.number(node, *allowed))
    kind, given = node.one_of(("random", "point", "file"))
    if kind == "file":
        return Initial(kind, str(find_file(given, folder)), given.place)
    if kind == "point":
        return Initial(kind, scalars.number(given, *allowed))
    ends = tuple(scalars.number(each, *allowed) for each in given.items())
    if len(ends) != 2 or ends[0] > ends[1]:
        raise given.error("must be [low, high], with low <= high")
    return Initial(kind, ends)
