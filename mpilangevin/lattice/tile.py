"""A tile: the next few segments to sweep, and where each of them lies."""

from __future__ import annotations

from collections.abc import Mapping

from ..sampling.workspace import CAPACITY
from ..simd.flow import Variable, loop, repeat_while, when
from ..simd.memory import Pointer
from ..simd.packing import pack
from ..simd.values import (
    F64,
    I32,
    I64,
    Value,
    at_most,
    clip,
    constant,
    count_bits,
    lane_numbers,
    to_bits,
    where,
)
from .frame import AWAKE_STEPS, LANES

_SEGMENTS = CAPACITY // LANES
_COLUMN_WORDS = _SEGMENTS + LANES
_AT_ONCE = 8
_COLUMNS = (
    "number", "row", "column", "position",
    "valid_bits",  # the lanes inside both the row and the swept range
    "last_lane_bit",
    "left_position", "right_position",  # of the sites just past the two ends
    "left_number", "right_number",  # of the segments that hold those sites
    "live_bits",  # the lanes that went to the sampler
    "with_life", "without_life",  # two lists of entries, by whether any did
)  # fmt: skip
TILE_WORDS = len(_COLUMNS) * _COLUMN_WORDS


def bits_between(low: Value, high: Value, position: Value) -> Value:
    """The lanes of the segment at `position` that lie in [low, high)."""
    one = constant(1, I64)
    return ((one << clip(high - position, 0, LANES)) - 1) & -(one << clip(low - position, 0, LANES))


class Tile:
    """A table with an entry for each segment. It is filled with vectors, to spare the sweeps."""

    def __init__(self, memory: Pointer, frame: Mapping[str, Value], dimension: int) -> None:
        self._columns = {
            name: memory + place * _COLUMN_WORDS for place, name in enumerate(_COLUMNS)
        }
        self._frame, self._dimension = frame, dimension

    def __getitem__(self, column: str) -> Pointer:
        return self._columns[column]

    def fill(self, upcoming: Variable, *, only_awake: Value | None) -> Value:
        """Take segments from number `upcoming` on, and return how many."""
        length = self._list_segments(upcoming, only_awake)
        with loop(0, length, _AT_ONCE) as entry:
            for name, values in self._locate(self["number"].load(entry, _AT_ONCE)).items():
                self[name][entry] = values
        return length

    def _list_segments(self, upcoming: Variable, only_awake: Value | None) -> Value:
        frame, stop = self._frame, self._frame["stop_segment"]
        length = Variable(0)
        with repeat_while(lambda: (upcoming.get() < stop) & (length.get() <= _SEGMENTS - LANES)):
            first = upcoming.get()
            chosen = bits_between(first, stop, first)
            if only_awake is not None:
                ages = frame["step"].to(I32) - Pointer(frame["stamps"], I32).load(first, LANES)
                awake = to_bits((ages >= 0) & (ages <= AWAKE_STEPS))
                chosen = where(only_awake, chosen & awake, chosen)
            with when(chosen > 0):
                pack(self["number"] + length.get(), lane_numbers(LANES, I64) + first, chosen)
                length.add(count_bits(chosen))
            upcoming.add(LANES)
        return length.get()

    def _locate(self, number: Value) -> dict[str, Value]:
        frame = self._frame
        row_length, row_segments = frame["row_length"], frame["row_segments"]
        row = ((number.to(F64) + 0.5) * frame["rows_per_segment"]).to(I64)  # no vector division
        column = (number - row * row_segments) * LANES
        position = row * row_length + column
        last_lane = at_most(row_length - column, LANES) - 1
        starts_row, ends_row = column.equals(0), column + LANES >= row_length
        fixed_cell = (frame["rows"] + 2 * (self._dimension - 1)) * row_length
        left = position + where(starts_row, frame["left_step"], -1)
        right = position + last_lane + where(ends_row, frame["right_step"], 1)
        high = at_most(position + last_lane + 1, frame["high"])
        return {
            "row": row,
            "column": column,
            "position": position,
            "valid_bits": bits_between(frame["low"], high, position),
            "last_lane_bit": constant(1, I64) << last_lane,
            "left_position": at_most(left, fixed_cell),
            "right_position": at_most(right, fixed_cell + 1),
            "left_number": number + where(starts_row, row_segments - 1, -1),
            "right_number": number + where(ends_row, 1 - row_segments, 1),
        }
