"""The compiled loops over a pool of bricks. Those that return False need a larger pool."""

from __future__ import annotations

from typing import Any

from ..simd.compiler import compiled, inlined
from ..simd.memory import Pointer
from ..simd.system import call_address
from ..simd.values import I64, Value
from .brick_pool import Pool
from .driver import close_step


@compiled
def place_sites(pool: int, sites: Any, positions: Any) -> bool:
    """Make bricks for the sites, and enter where each lies in the pool."""
    return bool(_place_sites((pool, sites.ctypes.data, len(sites), positions.ctypes.data)))


@compiled
def advance(
    frames: Any, pools: Any, kernels: Any, addresses: Any, stop: int, swaps_buffers: int
) -> bool:
    """Run the kernels in each step before `stop`. After False, call it again to go on."""
    frame, pool = frames[0], pools[0]
    while pool.step < stop:
        if not _prepare_sweep((pools.ctypes.data,)):
            return False
        frame.step, frame.awake_count = pool.step, pool.awake_count
        for slot in range(addresses.shape[1]):
            frame.buffers[slot] = addresses[pool.parity, slot]
        call_address((kernels[pool.stage], frames.ctypes.data))
        pool.stage += 1
        if pool.stage == len(kernels):
            close_step(frame)
            pool.step, pool.stage, pool.parity = pool.step + 1, 0, pool.parity ^ swaps_buffers
    return True


@compiled
def find_life(pool: int, buffer: int, is_alive: Any) -> int:
    """The fewest empty sites between a side of a box and a value in this buffer.

    `is_alive`, of int64, becomes nonzero for each box that has such a value.
    """
    return int(_find_life((pool, buffer, is_alive.ctypes.data)))


@compiled
def find_changes(pool: int, bricks: Any, buffers: Any, sites: Any, positions: Any) -> int:
    """List the sites at which any of these buffers is off its background. Returns how many."""
    count = 0
    for brick in bricks:
        ends = sites.ctypes.data + 8 * count, positions.ctypes.data + 8 * count
        count += _list_changes((pool, brick, buffers.ctypes.data, len(buffers), *ends))
    return count


@inlined
def _place_sites(pool: Value, sites: Value, count: Value, positions: Value) -> Value:
    return Pool(pool).place_sites(Pointer(sites, I64), count, Pointer(positions, I64))


@inlined
def _prepare_sweep(pool: Value) -> Value:
    return Pool(pool).prepare_sweep()


@inlined
def _find_life(pool: Value, buffer: Value, is_alive: Value) -> Value:
    return Pool(pool).find_life(buffer, Pointer(is_alive, I64))


@inlined
def _list_changes(pool: Value, brick: Value, buffers: Value, count: Value, *ends: Value) -> Value:
    sites, positions = (Pointer(each, I64) for each in ends)
    return Pool(pool).list_changes(brick, Pointer(buffers, I64), count, sites, positions)
