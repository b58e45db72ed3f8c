"""Random initial fields."""

from __future__ import annotations

import numpy as np

from ..simd.compiler import compiled, inlined
from ..simd.flow import loop
from ..simd.memory import Pointer
from ..simd.values import F64, I64, Value, constant, lane_numbers
from .philox import Purpose, Stream
from .variates import uniform

_LANES = 16
_PIECE_SITES = 2**15


def fill_uniform(values: np.ndarray, first_site: int, key: int, field_number: int) -> None:
    """Fill a contiguous array with numbers in (0, 1) that depend only on their global site."""
    flat = values.reshape(-1)
    piece = np.empty(min(flat.size, _PIECE_SITES))  # in float64, whatever the array holds
    for start in range(0, flat.size, _PIECE_SITES):
        count = min(flat.size - start, _PIECE_SITES)
        _fill(piece.ctypes.data, count, first_site + start, key, field_number)
        flat[start : start + count] = piece[:count]


@inlined
def _fill_vectors(
    address: Value, count: Value, first_site: Value, key: Value, field: Value
) -> None:
    stream = Stream(key, constant(0, I64))
    with loop(0, count, _LANES) as at:
        places = lane_numbers(_LANES, I64) + at
        words = stream.words(places + first_site, Purpose.INITIAL, attempt=field)
        Pointer(address, F64).store_where(places < count, at, uniform(*words[:2]))


@compiled
def _fill(address: int, count: int, first_site: int, key: int, field: int) -> None:
    _fill_vectors((address, count, first_site, key, field))
