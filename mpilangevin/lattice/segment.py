"""Sixteen consecutive sites of a row, as a kernel sees them: the stencil in any dimension."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..sampling.philox import SITE_BITS, Purpose, Stream
from ..simd.flow import Variable, when
from ..simd.memory import Pointer, Record
from ..simd.values import (
    F64,
    I32,
    I64,
    U16,
    Value,
    at_most,
    constant,
    count_bits,
    fma,
    from_bits,
    lane_numbers,
    to_bits,
    where,
)
from .frame import BLOW_UP, LANES, LARGEST_VALUE, NOT_ABSORBED, SMALLEST_VALUE
from .tile import Tile, bits_between

# For each direction, "fixed" or "reflecting" if a buffer has a wall where the grid is periodic.
OwnWalls = tuple[str | None, ...]


@dataclass(frozen=True)
class Sweep:
    """What all segments of one sweep share."""

    dimension: int
    record: Record
    frame: Mapping[str, Value]  # the record's single numbers, as the sweep found them
    axes: Mapping[str, list[Value]]  # those that it has for each axis
    buffers: Mapping[str, Pointer]
    own_walls: Mapping[str, OwnWalls]
    tile: Tile
    stream: Stream
    event_lanes: Mapping[int, Variable]  # nonzero once that event has happened
    clipped: Variable
    keeps_stamps: bool


class Segment:
    """Directions count down and up along each axis in turn: 2·axis and 2·axis + 1."""

    def __init__(self, sweep: Sweep, entry: Value) -> None:
        self._sweep, self._frame, self.entry = sweep, sweep.frame, entry
        self.dimension, self.stream, self.mesh = sweep.dimension, sweep.stream, sweep.axes["mesh"]
        self.neighbour_weight = sweep.frame["neighbour_weight"]
        self._last_axis = sweep.dimension - 1
        self._row, self._column, self._position, self.valid_bits = (
            self._look_up(name) for name in ("row", "column", "position", "valid_bits")
        )

    @property
    def is_valid(self) -> Value:
        """The lanes that this sweep owns. The others hold anything, and are never stored."""
        return from_bits(self.valid_bits, LANES)

    @property
    def is_before_failure(self) -> Value:
        """Whether no earlier step has gone wrong."""
        return self._frame["first_failure"] > self._frame["step"]

    def has(self, buffer: str) -> bool:
        return buffer in self._sweep.buffers

    def value(self, buffer: str) -> Value:
        return self._sweep.buffers[buffer].load(self._position, LANES)

    def neighbour(self, buffer: str, direction: int) -> Value:
        values = self._sweep.buffers[buffer]
        if direction < 2 * self._last_axis:
            found = values.load(self._transverse_position(direction), LANES)
        else:
            lane_bit, outside = self._past_end(direction % 2)
            shifted = values.load(self._position + (1 if direction % 2 else -1), LANES)
            found = where(from_bits(lane_bit, LANES), values[outside], shifted)
        if (wall := self._own_wall(buffer, direction)) is None:
            return found
        fixed_row = self._frame["rows"] + min(direction, 2 * self._last_axis)
        fixed_at = fixed_row * self._frame["row_length"] + max(direction - 2 * self._last_axis, 0)
        beyond = values[fixed_at] if wall == "fixed" else self.value(buffer)
        return where(self._is_at_edge(direction), beyond, found)

    def neighbour_sum(self, buffer: str) -> Value:
        """Each neighbour counts with its axis's weight, which is 1 on a cubic mesh."""
        total = self.neighbour(buffer, 0) + self.neighbour(buffer, 1)
        for axis in range(1, self.dimension):
            pair = self.neighbour(buffer, 2 * axis) + self.neighbour(buffer, 2 * axis + 1)
            total = fma(pair, self._sweep.axes["axis_weights"][axis], total)
        return total

    def laplacian(self, buffer: str) -> Value:
        """In units of the first axis's mesh."""
        return fma(self.value(buffer), -self.neighbour_weight, self.neighbour_sum(buffer))

    def has_bond(self, buffer: str, direction: int) -> Value:
        """The lanes whose neighbour in this direction is a lattice site, not the buffer's wall."""
        if self._own_wall(buffer, direction) is not None:
            return ~self._is_at_edge(direction)
        if direction < 2 * self._last_axis:
            return self._class_entry("class_walls", direction).equals(0).spread(LANES)
        ends_row = self._column + LANES >= self._frame["row_length"]
        at_end = ends_row if direction % 2 else self._column.equals(0)
        is_wall = at_end & (self._frame["ends_are_walls"] > 0)
        return ~from_bits(where(is_wall, self._past_end(direction % 2)[0], 0), LANES)

    def site_numbers(self, direction: int | None = None) -> Value:
        """Global numbers of these sites, or of their neighbours."""
        positions = lane_numbers(LANES, I64) + self._position
        if direction is not None and direction < 2 * self._last_axis:
            positions = lane_numbers(LANES, I64) + self._transverse_position(direction)
        elif direction is not None:
            lane_bit, outside = self._past_end(direction % 2)
            shifted = positions + (1 if direction % 2 else -1)
            positions = where(from_bits(lane_bit, LANES), outside, shifted)
        numbers, total = positions + self._frame["origin"], self._frame["total_sites"]
        return where(numbers < total, numbers, numbers - total)

    def labels(self, direction: int | None = None) -> tuple[Value, list[Value], Value]:
        """What formulas see of these sites, or of their neighbours on a periodic lattice.

        That is the Philox key of their disorder, their index on each axis, and one label for those.
        """
        copy, indices = self._indices()
        if direction is not None:
            axis, side = direction // 2, self._side(direction // 2)
            moved = indices[axis] + (1 if direction % 2 else -1)
            indices[axis] = where(moved < 0, moved + side, where(moved < side, moved, 0))
        row = Pointer(self._frame["copy_labels"], I64) + copy * (1 + self.dimension)
        indices = [index + row[1 + axis] for axis, index in enumerate(indices)]
        strides = self._sweep.axes["label_strides"]
        label = sum(map(Value.__mul__, indices[:-1], strides), start=indices[-1])
        return row[0], indices, label & (2**SITE_BITS - 1)

    def random_words(self, purpose: Purpose, direction: int | None = None) -> list[Value]:
        return self.stream.words(self.site_numbers(direction), purpose)

    def store(self, buffer: str, value: Value) -> None:
        self._sweep.buffers[buffer].store_where(self.is_valid, self._position, value)

    def store_finite(self, buffer: str, value: Value) -> None:
        self.store(buffer, value)
        self.note(BLOW_UP, ~(abs(value) < LARGEST_VALUE))

    def store_density(self, buffer: str, value: Value) -> None:
        """Store an order parameter that is never negative, and keep the sites near it awake."""
        is_live = ~(value < SMALLEST_VALUE)
        self.store(buffer, where(is_live, value, 0.0))
        self.note(BLOW_UP, ~(value < LARGEST_VALUE))
        self.note(NOT_ABSORBED[0], is_live)
        self.keep_awake(is_live)

    def watch(self, order_parameter: Value, absorbing_values: list[Value]) -> None:
        """Note where the order parameter differs from each absorbing state."""
        for event, absorbing in zip(NOT_ABSORBED, absorbing_values, strict=False):
            self.note(event, ~order_parameter.equals(absorbing))

    def keep_awake(self, is_live: Value) -> None:
        """Make sure that the sites in and next to these are swept."""
        if self._sweep.keeps_stamps:
            self._stamp_around(to_bits(is_live) & self.valid_bits)

    def count_clipped(self, mask: Value) -> None:
        """Halo sites are left to the rank that owns them."""
        owned = bits_between(self._frame["own_low"], self._frame["own_high"], self._position)
        self._sweep.clipped.add(count_bits(to_bits(mask) & owned & self.valid_bits))

    def note(self, event: int, mask: Value) -> None:
        """Report one of the frame's events, if it holds in any of these lanes."""
        lanes = self._sweep.event_lanes[event]
        lanes.set(lanes.get() | (to_bits(mask.spread(LANES)) & self.valid_bits))

    def _stamp_around(self, live_bits: Value) -> None:
        frame = self._frame
        stamps, now = Pointer(frame["stamps"], I32), frame["step"].to(I32)
        with when(live_bits > 0):
            number = self._look_up("number")
            stamps[number] = now
            for upward, side in enumerate(("left_number", "right_number")):
                reaches = (live_bits & self._past_end(upward)[0]) > 0
                stamps[where(reaches, self._look_up(side), number)] = now
            for direction in range(2 * self._last_axis):
                rows_away = self._neighbour_row(direction) - self._row
                stamps[number + rows_away * frame["row_segments"]] = now

    def _indices(self) -> tuple[Value, list[Value]]:
        """The copy, and the global index on each axis. Only the last differs between lanes."""
        rest, indices = self._row, [lane_numbers(LANES, I64) + self._column]
        for side in reversed(self._sweep.axes["sides"][:-1]):
            outer = ((rest.to(F64) + 0.5) * (1.0 / side.to(F64))).to(I64)  # faster than dividing
            rest, indices = outer, [rest - outer * side, *indices]
        plane, planes = indices[0] + self._frame["first_plane"], self._frame["total_planes"]
        return rest, [where(plane < planes, plane, plane - planes), *indices[1:]]

    def _side(self, axis: int) -> Value:
        return self._sweep.axes["sides"][axis] if axis else self._frame["total_planes"]

    def _is_at_edge(self, direction: int) -> Value:
        edge = self._side(direction // 2) - 1 if direction % 2 else 0
        return self._indices()[1][direction // 2].equals(edge).spread(LANES)

    def _own_wall(self, buffer: str, direction: int) -> str | None:
        walls = self._sweep.own_walls.get(buffer)
        return walls[direction] if walls else None

    def _look_up(self, column: str) -> Value:
        return self._sweep.tile[column][self.entry]

    def _past_end(self, upward: int) -> tuple[Value, Value]:
        """The bit of the segment's end lane, and the position of that lane's outer neighbour."""
        if upward:
            return self._look_up("last_lane_bit"), self._look_up("right_position")
        return constant(1, I64), self._look_up("left_position")

    def _class_entry(self, table: str, direction: int) -> Value:
        row_class = Pointer(self._frame["row_classes"], U16)[self._row].to(I64)
        return Pointer(self._frame[table], I64)[row_class * (2 * self._last_axis) + direction]

    def _neighbour_row(self, direction: int) -> Value:
        fixed_row = self._frame["rows"] + direction
        return at_most(self._row + self._class_entry("class_steps", direction), fixed_row)

    def _transverse_position(self, direction: int) -> Value:
        return self._neighbour_row(direction) * self._frame["row_length"] + self._column
