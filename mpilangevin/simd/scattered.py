"""Loads and stores of vectors whose lanes lie anywhere in an array.

They go lane by lane, with the indices read from memory. The gather instruction is slower than
that on AMD's CPUs, and on Intel's with the microcode against "Downfall".
"""

from __future__ import annotations

from collections.abc import Sequence

from llvmlite import ir

from .flow import branch, loop, when
from .memory import Pointer
from .values import I32, I64, Value, at_entry, builder, constant


def gather(arrays: Sequence[Pointer], indices: Pointer, lanes: int) -> list[Value]:
    """`array[indices[:lanes]]` for each of the arrays."""
    vectors = [constant(0, array.kind, lanes).llvm for array in arrays]
    for lane in range(lanes):
        index = indices[lane]
        for n, array in enumerate(arrays):
            vectors[n] = builder().insert_element(vectors[n], array[index].llvm, I32(lane))
    return [Value(each) for each in vectors]


def scatter(array: Pointer, indices: Pointer, value: Value, bits: Value) -> None:
    """`array[indices[lane]] = value[lane]`, for the lanes whose bit is set."""

    def store_all() -> None:
        for lane in range(value.lanes):
            array[indices[lane]] = value.lane(lane)

    def store_some() -> None:
        values = _in_memory(value)
        with loop(0, value.lanes) as lane, when((bits >> lane & 1) > 0):
            array[indices[lane]] = values[lane]

    branch(bits.equals(2**value.lanes - 1), store_all, store_some)


def _in_memory(vector: Value) -> Pointer:
    """A copy on the stack. To load a lane from there is cheaper than to extract it."""
    with at_entry():
        slot = builder().alloca(vector.llvm.type)
    builder().store(vector.llvm, slot)
    # The optimiser must not see that the address is the slot's, or it would extract after all.
    address = builder().ptrtoint(slot, I64)
    hidden = builder().asm(ir.FunctionType(I64, [I64]), "", "=r,0", [address], False)
    return Pointer(Value(hidden), vector.kind)


def load_at(array: Pointer, indices: Value) -> Value:
    """`array[indices]`, for a scalar or a vector."""
    if not indices.lanes:
        return array[indices]
    return gather([array], _in_memory(indices), indices.lanes)[0]
