"""The named axes of the stored arrays, which become HDF5 dimension scales."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .labels import Kind


def series_axis(kind: str) -> str:
    """The series against which all others are given."""
    return "parameter" if kind in (Kind.SCAN, Kind.CRITICAL) else "t"


def attach_scales(
    file: Any, shapes: Mapping[str, tuple[int, ...]], info: Mapping[str, Any]
) -> None:
    """Make each coordinate a dimension scale of the datasets beside it. `shapes` has them by path.

    HDF5 keeps the links to the scales in a heap that has no checksum, and may crash on one that
    is damaged. So nothing in mpilangevin ever reads them.
    """
    scales: dict[str, Any] = {}
    for path, shape in shapes.items():
        group, _, name = path.rpartition("/")
        if group == "series":
            axes: tuple[str, ...] = (series_axis(info.get("kind", "")),)
        elif group == "blocks":
            axes = ("weight",) if name == "weight" else ("t", "weight")
        else:
            entry = info.get("measurements", {}).get(group.removeprefix("measurements/"), {})
            axes = tuple(entry.get("dimensions", {}).get(name, ()))
        if not axes or name in axes:
            continue
        dataset = file[path]
        for number, (axis, length) in enumerate(zip(axes, shape, strict=False)):
            if shapes.get(coordinate := f"{group}/{axis}") == (length,):
                if coordinate not in scales:
                    scales[coordinate] = file[coordinate]
                    scales[coordinate].make_scale(axis)
                dataset.dims[number].attach_scale(scales[coordinate])
