"""The compiled loops over a pool of bricks. Boxes and bricks are seen as having three axes.

Brick 0 is no part of any box. It holds the background, and as a link it means "none yet".
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..simd.compiler import compiled, helper, inlined
from ..simd.flow import Variable, branch, loop
from ..simd.memory import Pointer
from ..simd.packing import pack
from ..simd.system import call_address
from ..simd.values import F32, F64, I32, I64, Value, count_bits, lane_numbers, lowest_bit, to_bits
from .clusters import locate, shape_of
from .driver import close_step
from .frame import AWAKE_STEPS, LANES
from .tile import bits_between

POOL = np.dtype(
    [(name, np.int64) for name in ("count", "step", "stage", "parity", "itemsize", "dimension")]
    + [
        ("sides", np.int64, (3,)),  # of a box, in sites
        ("brick_sides", np.int64, (3,)),
        ("bricks_along", np.int64, (3,)),  # each side of a box, in bricks: the last may jut out
        ("lane_indices", np.int64, (LANES, 3)),
        ("lane_offsets", np.int64, (LANES,)),  # from a brick's first site, in the stack of boxes
    ]
)
FULL = -(2**62)  # as a result: call again once the pool has more room

# `tables` holds each brick's links, corner and stamp, and `directory`: the number of the brick at
# each place in the stack of boxes, or 0.


@compiled
def place_sites(pools: Any, tables: Any, sites: Any, positions: Any) -> int:
    """Make bricks for the sites, and enter where in the pool each lies. Returns 0 or FULL."""
    pool = pools[0]
    shape, sides = shape_of(pool.sides), pool.brick_sides
    for n in range(len(sites)):
        if pool.count == len(tables[0]):
            return FULL
        box, x, y, z = locate(sites[n], shape)
        i, j, k = x & (sides[0] - 1), y & (sides[1] - 1), z & (sides[2] - 1)
        brick = _brick_at(pool, tables, box, x - i, y - j, z - k, pool.step - AWAKE_STEPS)
        positions[n] = brick * LANES + (i * sides[1] + j) * sides[2] + k
    return 0


@compiled
def advance(
    frames: Any,
    pools: Any,
    tables: Any,
    awake: Any,
    kernels: Any,
    addresses: Any,
    stop: int,
    swaps_buffers: int,
) -> int:
    """Run the kernels in each step before `stop`. Returns 0 or FULL."""
    frame, pool = frames[0], pools[0]
    links, corners, stamps, _ = tables
    while pool.step < stop:
        frame.step = pool.step
        for slot in range(addresses.shape[1]):
            frame.buffers[slot] = addresses[pool.parity, slot]
        frame.awake_count = _list_awake(
            (stamps.ctypes.data, pool.count, pool.step, awake.ctypes.data)
        )
        for place in range(frame.awake_count):
            brick = np.uint64(awake[place])
            if links[brick].neighbours[0]:
                continue
            if pool.count + 2 * pool.dimension > len(links):
                return FULL
            for direction in range(2 * pool.dimension):
                axis = 3 - pool.dimension + direction // 2
                side, old = pool.brick_sides[axis], corners[brick, 1 + axis]
                new, length = (
                    old + (side if direction % 2 else -side),
                    side * pool.bricks_along[axis],
                )
                move = (new + length * ((new < 0) - (new >= length))) - old
                box, x, y, z = (
                    corners[brick, 0],
                    corners[brick, 1],
                    corners[brick, 2],
                    corners[brick, 3],
                )
                x, y, z = x + move * (axis == 0), y + move * (axis == 1), z + move * (axis == 2)
                asleep = pool.step - AWAKE_STEPS - 1
                links[brick].neighbours[direction] = _brick_at(pool, tables, box, x, y, z, asleep)
        call_address((kernels[pool.stage], frames.ctypes.data))
        pool.stage += 1
        if pool.stage == len(kernels):
            close_step(frame)
            pool.step, pool.stage, pool.parity = pool.step + 1, 0, pool.parity ^ swaps_buffers
    return 0


@compiled
def find_life(
    pools: Any, corners: Any, bricks: Any, addresses: Any, active_fields: int, is_alive: Any
) -> int:
    """The fewest empty sites between a side of a box and a value in any of these buffers.

    It also marks the boxes in which one of the first `active_fields` buffers has a value.
    """
    pool = pools[0]
    sides, brick_sides, clearance = pool.sides, pool.brick_sides, -FULL
    for field in range(len(addresses)):
        for signed_brick in bricks:
            brick, nearest = np.uint64(signed_brick), clearance
            bits = _unlike_background((addresses[field], brick, pool.itemsize))
            is_alive[np.uint64(corners[brick, 0])] |= (bits != 0) & (field < active_fields)
            for axis in range(3):
                low = corners[brick, 1 + axis]
                gap = min(low, sides[axis] - brick_sides[axis] - low)
                nearest = min(nearest, gap if axis >= 3 - pool.dimension else nearest)
            while nearest < clearance and bits:
                lane = _lowest_bit((bits,))
                bits &= bits - 1
                for axis in range(3 - pool.dimension, 3):
                    index = corners[brick, 1 + axis] + pool.lane_indices[lane, axis]
                    clearance = min(clearance, index, sides[axis] - 1 - index)
    return clearance


@compiled
def find_changes(
    pools: Any, links: Any, bricks: Any, addresses: Any, sites: Any, positions: Any
) -> int:
    """List the sites at which any of these buffers is off its background. Returns how many."""
    pool, count = pools[0], 0
    offsets = pools.ctypes.data + _LANE_OFFSETS_AT
    for brick in bricks:
        bits = 0
        for address in addresses:
            bits |= _unlike_background((address, brick, pool.itemsize))
        targets = sites.ctypes.data + 8 * count, positions.ctypes.data + 8 * count
        count += _list_lanes((bits, brick, links[brick].first_site, offsets, *targets))
    return count


_LANE_OFFSETS_AT = POOL.itemsize - POOL["lane_offsets"].itemsize
_lowest_bit = inlined(lowest_bit)


@helper
def _brick_at(pool: Any, tables: Any, box: int, x: int, y: int, z: int, stamp: int) -> Any:
    """The brick whose first site is this one. If there is none it is made, with this stamp."""
    links, corners, stamps, directory = tables
    along, sides = pool.bricks_along, pool.brick_sides
    i, j = x >> _lowest_bit((sides[0],)), y >> _lowest_bit((sides[1],))
    place = ((box * along[0] + i) * along[1] + j) * along[2] + (z >> _lowest_bit((sides[2],)))
    if not directory[place]:
        brick = directory[place] = pool.count
        pool.count += 1
        links[brick].first_site = ((box * pool.sides[0] + x) * pool.sides[1] + y) * pool.sides[
            2
        ] + z
        links[brick].neighbours[0], stamps[brick] = 0, stamp
        corners[brick, 0], corners[brick, 1], corners[brick, 2], corners[brick, 3] = box, x, y, z
    return directory[place]


@inlined
def _list_awake(stamps_at: Value, count: Value, step: Value, list_at: Value) -> Value:
    length = Variable(0)
    with loop(1, count, LANES) as first:
        ages = step.to(I32) - Pointer(stamps_at, I32).load(first, LANES)
        bits = to_bits((ages >= 0) & (ages <= AWAKE_STEPS)) & bits_between(first, count, first)
        pack(Pointer(list_at, I64) + length.get(), lane_numbers(LANES, I64) + first, bits)
        length.add(count_bits(bits))
    return length.get()


@inlined
def _unlike_background(address: Value, brick: Value, itemsize: Value) -> Value:
    bits = Variable(0)

    def compare(values: Pointer) -> None:
        bits.set(to_bits(~values.load(brick * LANES, LANES).equals(values[0])))

    in_double, in_single = Pointer(address, F64), Pointer(address, F32)
    branch(itemsize.equals(8), lambda: compare(in_double), lambda: compare(in_single))
    return bits.get()


@inlined
def _list_lanes(
    bits: Value, brick: Value, first: Value, offsets_at: Value, sites_at: Value, positions_at: Value
) -> Value:
    pack(Pointer(sites_at, I64), Pointer(offsets_at, I64).load(0, LANES) + first, bits)
    pack(Pointer(positions_at, I64), lane_numbers(LANES, I64) + brick * LANES, bits)
    return count_bits(bits)
