"""The `initial` section."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..lattice.frame import LARGEST_VALUE
from ..models.base import Model
from . import scalars
from .keys import ValueType
from .node import Node
from .scalars import find_file

_LARGEST_START = LARGEST_VALUE / 10


@dataclass(frozen=True)
class Initial:
    kind: str  # uniform, random, point or file
    value: Any
    place: str = field(default="", compare=False)  # where it was written, for later messages
    checksum: str | None = field(default=None, compare=False)  # of a file's values, once read

    def as_setting(self) -> Any:
        value = list(self.value) if self.kind == "random" else self.value
        return value if self.kind == "uniform" else {self.kind: value}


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


STARTS = ValueType(
    lambda node, reading: tuple(
        read_initial(node, reading.model, reading.folder, reading.has("spreading")).items()
    ),
    lambda starts, _: {name: each.as_setting() for name, each in starts},
    alternatives=("random", "point", "file"),
    alternatives_depth=1,
)
