"""One site's value in a buffer of either precision, for compiled loops.

A site is given as a tuple: the buffer's address, the site's position, and the bytes of a value.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..simd.compiler import helper, inlined
from ..simd.flow import Variable, branch
from ..simd.memory import Pointer
from ..simd.values import F32, F64, I64, Value


@helper
def value_at(site: Any) -> Any:
    return np.int64(_load_bits(site)).view(np.float64)


@helper
def set_value(site: Any, value: float) -> None:
    _store_bits((site[0], site[1], site[2], np.float64(value).view(np.int64)))


@inlined
def _load_bits(address: Value, position: Value, itemsize: Value) -> Value:
    bits = Variable(0)
    branch(
        itemsize.equals(8),
        lambda: bits.set(Pointer(address, I64)[position]),
        lambda: bits.set(Pointer(address, F32)[position].to(F64).view(I64)),
    )
    return bits.get()


@inlined
def _store_bits(address: Value, position: Value, itemsize: Value, bits: Value) -> None:
    branch(
        itemsize.equals(8),
        lambda: Pointer(address, I64).__setitem__(position, bits),
        lambda: Pointer(address, F32).__setitem__(position, bits.view(F64).to(F32)),
    )
