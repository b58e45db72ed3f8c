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
        coordinates = [f"{group}/{axis}" for axis in axes]
        # NetCDF's readers refuse a file in which a dataset has scales for only some of its axes.
        if name in axes or [shapes.get(each) for each in coordinates] != [(n,) for n in shape]:
            continue
        for dimension, axis, coordinate in zip(file[path].dims, axes, coordinates, strict=True):
            if coordinate not in scales:
                scales[coordinate] = file[coordinate]
                scales[coordinate].make_scale(axis)
            dimension.attach_scale(scales[coordinate])
