"""Handing each rank its own share of what rank 0 holds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

from .team import Team

Share = TypeVar("Share")


def scatter(team: Team, shares: Sequence[Share]) -> Share:
    """Collective. This rank's entry of rank 0's `shares`. The other ranks' `shares` are unused."""
    return shares[0] if team.size == 1 else team.comm.scatter(shares if team.is_root else None)
