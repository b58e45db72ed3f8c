"""The list of awake sites, for states in which life is too scattered to fill segments.

A kernel takes 16 listed sites at a time, wherever they lie, and gathers their neighbours. So its
cost follows the life, and not the lattice. A site is listed once there is life in or next to it,
and leaves the list after a whole step with none.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..sampling.workspace import CAPACITY
from ..simd.flow import Variable, loop
from ..simd.memory import Pointer, Record
from ..simd.packing import pack
from ..simd.scattered import load_at, store_at
from ..simd.values import (
    F64,
    I64,
    U16,
    Value,
    at_most,
    constant,
    count_bits,
    fma,
    from_bits,
    trunc,
    where,
)
from .frame import LANES
from .tile import TILE_SEGMENTS, Placement, Tile, bits_between, wall_position

# Bits of a site's mark.
LISTED = 1
WOKEN = 2  # there was life in or next to it in this step
VISITED = 4  # it has left the list at some time, and is in the list of visited sites
TOUCHED = 8  # by the avalanche that is under way

_TWO_TO_THE_52 = 0x4330000000000000  # the bits of that float64
_AT_ONCE = 8


class ListTile(Tile):
    """The next stretch of the list. Each entry is 16 of its sites."""

    def __init__(
        self, memory: Pointer, record: Record, frame: Mapping[str, Value], dimension: int
    ) -> None:
        super().__init__(memory, record, frame, dimension)
        self._record = record
        self.steps_past_ends = [record.member("end_steps")[n] for n in range(2 * dimension)]
        self.has_walls = [record.member("has_walls")[axis] > 0 for axis in range(dimension)]
        self.inverse_sides = [1.0 / side.to(F64) for side in self.sides]
        self._first = Variable(0)

    def segment_range(self) -> tuple[Value, Value]:
        # Sites that join the list during a sweep have nothing to do in it.
        return constant(0, I64), (self.frame["awake_count"] + LANES - 1) >> _log2(LANES)

    def fill(self, upcoming: Variable, *, only_awake: Value | None) -> Value:
        length = at_most(self.segment_range()[1] - upcoming.get(), TILE_SEGMENTS)
        self._first.set(upcoming.get() * LANES)
        upcoming.add(length)
        with loop(0, length, _AT_ONCE) as entry:
            self["waking_bits"][entry] = constant(0, I64, _AT_ONCE)
        return length

    def placement(self, entry: Value) -> ListedSites:
        first = self._first.get() + entry * LANES
        valid_bits = bits_between(first, self.frame["awake_count"], first)
        listed = Pointer(self.frame["awake_sites"], I64).load(first, LANES)
        return ListedSites(self, entry, where(from_bits(valid_bits, LANES), listed, 0), valid_bits)

    def finish(self, length: Value) -> None:
        """Wake the sites in and next to the life that the stage has reported."""
        work = Pointer(self.frame["workspace"], I64)  # the sampler is done with it
        living, around, count = work, work + CAPACITY + 2 * LANES, Variable(0)
        listed = Pointer(self.frame["awake_sites"], I64)
        with loop(0, length) as entry:
            bits = self["waking_bits"][entry]
            pack(living + count.get(), listed.load(self._first.get() + entry * LANES, LANES), bits)
            count.add(count_bits(bits))
        living[count.get()] = living[0].spread(LANES)  # to wake a site twice does no harm

        marks, end = Pointer(self.frame["marks"], U16), Variable(self._record["awake_count"])
        with loop(0, count.get(), _AT_ONCE) as at:
            sites = ListedSites(self, at, living.load(at, _AT_ONCE), constant(0, I64))
            for direction in range(2 * self.dimension):
                around[direction * _AT_ONCE] = sites.positions(direction)
            for lane in range(_AT_ONCE):
                marks[living[at + lane]] |= WOKEN
            with loop(0, 2 * self.dimension * _AT_ONCE, _AT_ONCE) as first:
                for lane in range(_AT_ONCE):
                    # Always written, and kept only if new, so that there is no branch.
                    listed[end.get()] = site = around[first + lane]
                    mark = marks[site]
                    marks[site] = mark | (LISTED | WOKEN)
                    end.add((~mark & LISTED).to(I64))
        self._record["awake_count"] = end.get()


class ListedSites(Placement):
    """Sites from anywhere in a grid that has no halos."""

    def __init__(self, tile: ListTile, entry: Value, positions: Value, valid_bits: Value) -> None:
        self._tile, self._entry, self._positions = tile, entry, positions
        self.valid_bits = valid_bits

    def positions(self, direction: int | None = None) -> Value:
        if direction is None:
            return self._positions
        tile, stride = self._tile, constant(1, I64)
        for side in tile.sides[direction // 2 + 1 :]:
            stride = stride * side
        wall = wall_position(tile.frame, tile.dimension, direction)
        past_end = at_most(self._positions + tile.steps_past_ends[direction], wall)
        inside = self._positions + (stride if direction % 2 else -stride)
        return where(self._is_at_end(direction), past_end, inside)

    def load(self, values: Pointer, direction: int | None = None) -> Value:
        return load_at(values, self.positions(direction))

    def store(self, values: Pointer, value: Value) -> None:
        store_at(values, self._positions, from_bits(self.valid_bits, LANES), value)

    def faces_wall(self, direction: int) -> Value:
        return self._is_at_end(direction) & self._tile.has_walls[direction // 2]

    def indices(self) -> tuple[Value, list[Value]]:
        copy, *indices = (each.to(I64) for each in self._indices_as_floats())
        return copy, indices

    def owned_bits(self) -> Value:
        return self.valid_bits

    def wake(self, live_bits: Value) -> None:
        self._tile["waking_bits"][self._entry] |= live_bits

    def _is_at_end(self, direction: int) -> Value:
        axis, upward = divmod(direction, 2)
        end = (self._tile.sides[axis] - 1).to(F64) if upward else 0.0
        return self._indices_as_floats()[1 + axis].equals(end)

    def _indices_as_floats(self) -> list[Value]:
        """The copy, and the index on each axis. Vectors have no integer division."""
        tile, indices = self._tile, list[Value]()
        rest = (self._positions | _TWO_TO_THE_52).view(F64) - 2.0**52
        for side, inverse in zip(tile.sides[::-1], tile.inverse_sides[::-1], strict=True):
            outer = trunc(fma(rest, inverse, inverse * 0.5))
            rest, indices = outer, [fma(outer, -side.to(F64), rest), *indices]
        return [rest, *indices]


def drop_sleepers(record: Record, copies: Sequence[tuple[Pointer, Pointer]]) -> None:
    """Take the sites that the last step did not wake off the list.

    A sleeping site is not written, so each (source, target) of `copies` gives a scratch buffer the
    value of its field there.
    """
    listed, visited = (Pointer(record[name], I64) for name in ("awake_sites", "visited_sites"))
    marks, count, kept = Pointer(record["marks"], U16), record["awake_count"], Variable(0)
    with loop(0, count) as at:
        site = listed[at]
        mark = marks[site]
        stays = (mark & WOKEN) >> _log2(WOKEN)
        marks[site] = mark & ~(LISTED | WOKEN) | stays * LISTED
        listed[at] = listed[kept.get()]  # the sleepers gather behind those that stay
        listed[kept.get()] = site
        kept.add(stays.to(I64))
    end = Variable(record["visited_count"])
    with loop(kept.get(), count) as at:
        visited[end.get()] = site = listed[at]
        mark = marks[site]
        marks[site] = mark | VISITED
        end.add((mark & VISITED).equals(0).to(I64))
        for source, target in copies:
            target[site] = source[site]
    record["awake_count"], record["visited_count"] = kept.get(), end.get()


def _log2(power_of_two: int) -> int:
    return power_of_two.bit_length() - 1
