"""Moving arrays between ranks as plain buffers. Every function is collective."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .launch import mpi
from .team import Team

_LONGEST_MESSAGE = 2**26  # elements, so that no byte count passes 2³¹


def largest_of_each(team: Team, numbers: list[int]) -> list[int]:
    """Returns each entry's maximum over the ranks. It is much quicker than `Team.combine`."""
    if team.size == 1:
        return numbers
    values = np.array(numbers, np.int64)
    team.comm.Allreduce(mpi().IN_PLACE, values, mpi().MAX)
    return list(values.tolist())


def join_slabs(team: Team, own: np.ndarray, edges: Sequence[int]) -> np.ndarray:
    """Returns a new, whole array on every rank. Rank n holds the planes edges[n]:edges[n + 1]."""
    whole = np.empty((edges[-1], *own.shape[1:]), own.dtype)
    whole[edges[team.rank] : edges[team.rank + 1]] = own
    for rank in range(team.size if team.size > 1 else 0):
        for piece in _pieces(whole[edges[rank] : edges[rank + 1]]):
            team.comm.Bcast(piece, rank)
    return whole


def deal_slabs(team: Team, whole: np.ndarray | None, own: np.ndarray, edges: Sequence[int]) -> None:
    """Fill each rank's contiguous `own` with its planes of rank 0's `whole`."""
    if not team.is_root:
        for piece in _pieces(own):
            team.comm.Recv(piece, 0)
        return
    assert whole is not None
    own[...] = whole[: edges[1]]
    for rank in range(1, team.size):
        for piece in _pieces(np.ascontiguousarray(whole[edges[rank] : edges[rank + 1]], own.dtype)):
            team.comm.Send(piece, rank)


def _pieces(contiguous: np.ndarray) -> Iterator[np.ndarray]:
    flat = contiguous.reshape(-1)
    return (flat[at : at + _LONGEST_MESSAGE] for at in range(0, flat.size, _LONGEST_MESSAGE))
