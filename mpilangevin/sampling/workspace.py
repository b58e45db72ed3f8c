"""The arrays that a sampler works on: one entry for each live site of a tile, with no gaps."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..simd.flow import loop
from ..simd.memory import Pointer
from ..simd.values import F64, I64, Kind, Value

CAPACITY = 1024
WIDEST_VECTOR = 64
# A sampler may run one vector past the last entry. The odd cache line keeps the arrays from
# competing for the same cache sets.
_ARRAY_WORDS = CAPACITY + WIDEST_VECTOR + 8
_ARRAYS = 10
_LANES = 32
WORKSPACE_WORDS = _ARRAYS * _ARRAY_WORDS


class Workspace:
    def __init__(self, address: Value, kind: Kind = F64, upcoming: Sequence[Pointer] = ()) -> None:
        """`upcoming` points at the memory that the next tile will probably use."""
        self._upcoming = upcoming
        starts = iter([address + 8 * _ARRAY_WORDS * number for number in range(_ARRAYS)])
        self.site = Pointer(next(starts), I64)
        # The two inputs. A sampler overwrites both, and leaves its draw in `state`.
        self.inflow = Pointer(next(starts), kind)
        self.state = Pointer(next(starts), kind)
        self.rejected = Pointer(next(starts), I64)
        self.spare = [Pointer(start, F64) for start in starts]

    def look_ahead(self, first: Value, entries: int) -> None:
        """Fetch a stretch of that memory. Only a sampler's longest loop has time for it."""
        for array in self._upcoming:
            array.prefetch(first, entries)


def transform(array: Pointer, count: Value, change: Callable[[Value], Value]) -> None:
    """Replace each entry by `change` of it."""
    with loop(0, count, _LANES) as at:
        array[at] = change(array.load(at, _LANES))


def take_means(work: Workspace, count: Value) -> None:
    """What stands in for a draw when there is no noise: k + m."""
    with loop(0, count, _LANES) as at:
        work.state[at] = work.inflow.load(at, _LANES) + work.state.load(at, _LANES)
