"""The compiled time loop: start the halo messages, sweep the interior, wait, sweep the edges."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..simd.compiler import compiled, helper
from ..simd.system import call_address, call_for_status, wait_for_threads
from .frame import FAILURES, LANES, NOT_ABSORBED

# One sweep of one stage. Ranges are (low, high) positions.
SWEEP = np.dtype(
    [
        ("kernel", np.int64),
        ("interior", np.int64, (2,)),  # needs no message, so it is swept while they travel
        ("edges", np.int64, (2, 2)),
        ("requests", np.int64, (2, 2)),  # for each parity, a range of the request list
    ]
)


@compiled
def advance(
    frames: Any,
    thread: int,
    cycle: Any,
    buffers: Any,
    requests: Any,
    mpi_calls: Any,
    stamps: Any,
    woken: Any,
    barrier: Any,
    first_step: int,
    steps: int,
    parity: int,
) -> None:
    """Run `steps` steps as one of `len(frames)` threads. Only thread 0 calls MPI.

    Step number n does the sweeps in row n of `cycle`, which repeats. `woken` lists the ranges of
    segments that a message can bring life to.
    """
    frame, threads = frames[thread], len(frames)
    frame_address = frames.ctypes.data + thread * frames.itemsize
    start, wait, end_job, status = mpi_calls[0], mpi_calls[1], mpi_calls[2], mpi_calls[3]
    for done in range(steps):
        step = first_step + done
        frame.step = step
        for slot in range(buffers.shape[1]):
            frame.buffers[slot] = buffers[parity, slot]
        for stage in range(cycle.shape[1]):
            sweep = cycle[done % len(cycle), stage]
            first, stop = sweep.requests[parity, 0], sweep.requests[parity, 1]
            if thread == 0:
                for number in range(first, stop):
                    _check(call_for_status((start, requests[number])), end_job)
            _sweep_share(frame, frame_address, sweep.kernel, sweep.interior, thread, threads)
            if stop > first:
                if thread == 0:
                    for side in range(len(woken)):
                        for segment in range(woken[side, 0], woken[side, 1]):
                            stamps[segment] = step
                    for number in range(first, stop):
                        _check(call_for_status((wait, requests[number], status)), end_job)
                wait_for_threads((barrier, threads))
                for side in range(2):
                    edge = sweep.edges[side]
                    _sweep_share(frame, frame_address, sweep.kernel, edge, thread, threads)
            wait_for_threads((barrier, threads))
        close_step(frame)
        parity ^= 1


@helper
def close_step(frame: Any) -> None:
    """Enter what the sweeps of this step have seen in the frame's record of the run."""
    for kind in range(len(NOT_ABSORBED)):
        if frame.events & NOT_ABSORBED[kind]:
            frame.last_active[kind] = frame.step + 1
    if (frame.events & FAILURES) != 0 and frame.step + 1 < frame.first_failure:
        frame.first_failure, frame.failures = frame.step + 1, frame.events & FAILURES
    frame.events = 0


@helper
def _check(error_code: int, end_job: int) -> None:
    if error_code != 0:
        call_address((end_job, error_code))


@helper
def _sweep_share(
    frame: Any, frame_address: int, kernel: int, positions: Any, thread: int, threads: int
) -> None:
    low, length = positions[0], positions[1] - positions[0]
    frame.low = low + length * thread // threads
    frame.high = low + length * (thread + 1) // threads
    if frame.high > frame.low:
        frame.first_segment = _segment_at(frame, frame.low)
        frame.stop_segment = _segment_at(frame, frame.high - 1) + 1
        call_address((kernel, frame_address))


@helper
def _segment_at(frame: Any, position: int) -> Any:
    row = position // frame.row_length
    return row * frame.row_segments + (position - row * frame.row_length) // LANES
