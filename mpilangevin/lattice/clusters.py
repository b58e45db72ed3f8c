"""Compiled scans over a stack of boxes that hold one cluster each.

Boxes are always seen as three-dimensional, with leading sides of 1 where they have fewer axes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..simd.compiler import compiled, helper, inlined
from ..simd.memory import Pointer
from ..simd.values import F64, I32, I64, Value, lowest_bit, to_bits
from .frame import LANES

_EVERY_SEGMENT = np.zeros(0, np.int32)


@dataclass(frozen=True)
class Census:
    """For each box, of the sites that differ from the background."""

    mass: np.ndarray
    second_moment: np.ndarray  # about the box's seed, in squares of the first axis's mesh
    low: np.ndarray  # [box, axis]; an empty box has low ≥ high
    high: np.ndarray


def census(
    boxes: np.ndarray,
    seeds: np.ndarray,
    background: float = 0.0,
    stamps: np.ndarray = _EVERY_SEGMENT,
    step: int = 0,
    mesh: Sequence[float] = (1.0,),
) -> Census:
    """`boxes` is a grid's field. With `stamps`, only the segments marked in the last step count."""
    moments, ends = np.zeros((2, len(boxes))), np.zeros((2, len(boxes), 3), np.int64)
    ends[0] = max(boxes.shape[1:])
    squares = np.array([1.0, 1.0, *((each / mesh[0]) ** 2 for each in mesh)][-3:])
    bits = np.float64(background).view(np.int64)
    _scan(boxes, seeds, squares, bits, stamps, step - 1, moments, ends)
    return Census(*moments, *ends)


def warm_up_scans() -> None:
    """Compile, or load from the cache, the two scans."""
    boxes, corners = np.zeros((1, 1, 1, LANES)), np.zeros((1, 3), np.int64)
    census(boxes, corners)
    copy_regions(boxes, corners[0, :1], corners, corners, corners, boxes)


@inlined
def _stamps_equal(address: Value, mark: Value) -> Value:
    return to_bits(Pointer(address, I32).load(0, LANES).equals(mark.to(I32)))


@inlined
def _values_unlike(address: Value, background_bits: Value) -> Value:
    return to_bits(~Pointer(address, F64).load(0, LANES).view(I64).equals(background_bits))


_lowest_bit = inlined(lowest_bit)


@compiled
def _scan(
    boxes: Any,
    seeds: Any,
    squares: Any,
    background: Any,
    stamps: Any,
    mark: int,
    moments: Any,
    ends: Any,
) -> None:
    count, planes, rows, length = boxes.shape
    row_segments = (length + LANES - 1) // LANES
    segments = count * planes * rows * row_segments
    for first in range(0, segments, LANES):
        marked = (1 << min(segments - first, LANES)) - 1
        if len(stamps):
            marked &= _stamps_equal((stamps.ctypes.data + 4 * first, mark))
        while marked:
            row, place = _divide(first + _lowest_bit((marked,)), row_segments)
            marked &= marked - 1
            column = place * LANES
            found = _values_unlike((boxes.ctypes.data + 8 * (row * length + column), background))
            found &= (1 << min(length - column, LANES)) - 1
            if not found:
                continue
            plane, y = _divide(row, rows)
            box, x = _divide(plane, planes)
            across = squares[0] * (x - seeds[box, 0]) ** 2 + squares[1] * (y - seeds[box, 1]) ** 2
            mass, second_moment, least = 0.0, 0.0, length
            while found:
                z = column + _lowest_bit((found,))
                found &= found - 1
                mass += boxes[box, x, y, z]
                along = squares[2] * (z - seeds[box, 2]) ** 2
                second_moment += boxes[box, x, y, z] * (across + along)
                least = min(least, z)
            moments[0, box] += mass
            moments[1, box] += second_moment
            for axis, start, last in ((0, x, x), (1, y, y), (2, least, z)):
                ends[0, box, axis] = min(ends[0, box, axis], start)
                ends[1, box, axis] = max(ends[1, box, axis], last + 1)


@helper
def _divide(number: int, divisor: int) -> tuple[int, int]:
    """divmod through floats, which is exact here and several times as fast."""
    quotient = int((number + 0.5) / divisor)
    return quotient, number - quotient * divisor


@compiled
def copy_regions(source: Any, chosen: Any, low: Any, high: Any, shifts: Any, target: Any) -> None:
    """Copy the region [low, high) of each chosen box into the next box of `target`, shifted."""
    for place in range(len(chosen)):
        for x in range(low[place, 0], high[place, 0]):
            for y in range(low[place, 1], high[place, 1]):
                for z in range(low[place, 2], high[place, 2]):
                    moved = x + shifts[place, 0], y + shifts[place, 1], z + shifts[place, 2]
                    target[place, moved[0], moved[1], moved[2]] = source[chosen[place], x, y, z]
