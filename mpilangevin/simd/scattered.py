"""Loads and stores of vectors whose lanes lie anywhere in an array."""

from __future__ import annotations

from typing import Any

from llvmlite import ir

from .memory import Pointer
from .values import BOOL, I32, Value, builder, call, constant, llvm_type, type_suffix


def load_at(array: Pointer, indices: Value) -> Value:
    """`array[indices]`, with the CPU's gather instruction if it has a fast one."""
    if not indices.lanes:
        return array[indices]
    zeros, every_lane = constant(0, array.kind, indices.lanes), constant(1, BOOL, indices.lanes)
    name = f"llvm.masked.gather.{type_suffix(zeros)}.v{indices.lanes}p0"
    pointers = _pointers(array, indices)
    return Value(call(name, zeros.llvm.type, pointers, I32(1), every_lane.llvm, zeros.llvm))


def store_at(array: Pointer, indices: Value, mask: Value, value: Value) -> None:
    """`array[indices] = value`, in the lanes of `mask`."""
    name = f"llvm.masked.scatter.{type_suffix(value)}.v{indices.lanes}p0"
    call(name, ir.VoidType(), value.llvm, _pointers(array, indices), I32(1), mask.llvm)


def _pointers(array: Pointer, indices: Value) -> Any:
    addresses = (array + indices).address
    return builder().inttoptr(addresses.llvm, llvm_type(array.kind.as_pointer(), indices.lanes))
