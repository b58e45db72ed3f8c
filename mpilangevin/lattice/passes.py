"""The loops that a stage can make over one tile: plain ones, and one through a sampler."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..sampling.square_root import NEGLIGIBLE
from ..sampling.workspace import CAPACITY, WORKSPACE_WORDS, Workspace
from ..simd.flow import Variable, branch, loop, when
from ..simd.memory import Pointer
from ..simd.packing import pack, unpack
from ..simd.values import F64, I64, Value, constant, count_bits, from_bits, to_bits, where
from .frame import LANES
from .segment import Segment, Sweep
from .tile import TILE_WORDS

_HELD_WORDS = CAPACITY + 8  # the odd cache line keeps the arrays out of the same cache sets


def scratch_words(held_arrays: int) -> int:
    """The size of one thread's working memory."""
    return WORKSPACE_WORDS + TILE_WORDS + held_arrays * _HELD_WORDS


class Passes:
    """One tile of up to 64 segments, which stays in the fastest cache from pass to pass."""

    def __init__(self, sweep: Sweep, length: Value) -> None:
        self._sweep, self._length = sweep, length
        self._work = Workspace(sweep.frame["workspace"])
        self.stream, self.table = sweep.stream, Pointer(sweep.frame["table"], F64)
        self.is_noisy = sweep.frame["is_noisy"] > 0

    @contextmanager
    def each_segment(self) -> Iterator[Segment]:
        with loop(0, self._length) as entry:
            yield Segment(self._sweep, entry)

    def held(self, sites: Segment, number: int) -> Pointer:
        """Room for one vector of these sites, to carry from one pass to the next."""
        memory = Pointer(self._sweep.frame["workspace"], F64)
        return memory + scratch_words(number) + sites.entry * LANES

    def report_rate(self, rate: Value) -> None:
        """Keep the largest of these rates, for the message about an unstable step."""
        record = self._sweep.record
        for lane in range(LANES):
            fastest = record["fastest_rate"]
            record["fastest_rate"] = where(rate.lane(lane) > fastest, rate.lane(lane), fastest)

    def sample(
        self,
        inputs: Callable[[Segment], tuple[Value, Value]],
        sampler: Callable[[Workspace, Value], None],
        finish: Callable[[Segment, Value], None],
        finish_dead: Callable[[Segment], None] | None,
        dense_share: Value | float,
    ) -> None:
        """Work out each site's k and m, draw for them all, and hand each site its draw.

        A site where both vanish is dead, and draws zero. With no noise, the draw is k + m. If
        fewer than `dense_share` of the lanes are alive, those are packed together for the sampler.
        """
        tile, work = self._sweep.tile, self._work
        with_life, live_sites = self._gather(inputs)

        def draw() -> None:
            lanes = with_life * LANES
            is_sparse = live_sites.to(F64) < lanes.to(F64) * dense_share
            with when(is_sparse):
                self._pack(with_life)
            sampler(work, where(is_sparse, live_sites, lanes))
            with when(is_sparse):
                self._unpack(with_life, live_sites)
            self._sweep.record["draws"] = self._sweep.record["draws"] + live_sites

        def take_means() -> None:
            with loop(0, with_life * LANES, LANES) as at:
                work.state[at] = work.inflow.load(at, LANES) + work.state.load(at, LANES)

        branch(self.is_noisy, draw, take_means)
        with loop(0, with_life) as place:
            sites = Segment(self._sweep, tile["with_life"][place])
            finish(sites, work.state.load(place * LANES, LANES))
        if finish_dead is not None:
            with loop(0, self._length - with_life) as place:
                finish_dead(Segment(self._sweep, tile["without_life"][place]))

    def _gather(self, inputs: Callable[[Segment], tuple[Value, Value]]) -> tuple[Value, Value]:
        """Fill the workspace from the segments with life. Returns their count, and their sites'."""
        tile, work = self._sweep.tile, self._work
        with_life, live_sites = Variable(0), Variable(0)
        least = where(self.is_noisy, constant(NEGLIGIBLE, F64), -float("inf"))
        with self.each_segment() as sites:
            k, m = inputs(sites)
            live, place = to_bits(~(k + m < least)) & sites.valid_bits, with_life.get()
            work.inflow[place * LANES] = where(from_bits(live, LANES), k, 0.0)
            work.state[place * LANES] = where(from_bits(live, LANES), m, 0.0)
            work.site[place * LANES] = sites.site_numbers()
            # Written to both lists, and kept in one, so that there is no branch to mispredict.
            tile["live_bits"][place], tile["with_life"][place] = live, sites.entry
            tile["without_life"][sites.entry - place] = sites.entry
            with_life.add((live > 0).to(I64))
            live_sites.add(count_bits(live))
        return with_life.get(), live_sites.get()

    def _pack(self, segments: Value) -> None:
        work, packed = self._work, Variable(0)
        with loop(0, segments) as place:
            live = self._sweep.tile["live_bits"][place]
            for array in (work.inflow, work.state, work.site):
                pack(array + packed.get(), array.load(place * LANES, LANES), live)
            packed.add(count_bits(live))

    def _unpack(self, segments: Value, live_sites: Value) -> None:
        """From the last segment to the first, so that nothing is overwritten before it is read."""
        state, packed = self._work.state, Variable(live_sites)
        with loop(0, segments) as done:
            place = segments - 1 - done
            live = self._sweep.tile["live_bits"][place]
            packed.add(-count_bits(live))
            state[place * LANES] = unpack(state + packed.get(), live, LANES)
