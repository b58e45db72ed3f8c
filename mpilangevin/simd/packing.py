"""Moving chosen lanes next to each other, and back.

This is the only code that depends on the instruction set: LLVM's portable form of it is slow on
AVX2 and on AMD's AVX-512. Both functions touch a whole vector of memory, whatever the mask.
"""

from __future__ import annotations

from llvmlite import ir

from .memory import Pointer
from .values import (
    F32,
    I32,
    I64,
    Kind,
    Value,
    builder,
    call,
    constant,
    count_bits,
    cpu_has,
    from_bits,
    join,
    llvm_type,
    split,
    type_suffix,
    where,
)


def pack(target: Pointer, value: Value, chosen: Value) -> None:
    """Store the lanes whose bit is set in `chosen`, one after another."""
    words, width = _as_words(target)
    for number, part in enumerate(split(value.view(words.kind), width)):
        before, bits = _part_of(chosen, number, width)
        words[before] = _move("compress", part, bits)


def unpack(source: Pointer, chosen: Value, lanes: int) -> Value:
    """Undo `pack`. The lanes that were not chosen are zero."""
    words, width = _as_words(source)
    parts = []
    for number in range(lanes // width):
        before, bits = _part_of(chosen, number, width)
        moved = _move("expand", words.load(before, width), bits)
        parts.append(where(from_bits(bits, width), moved, 0))
    return join(parts).view(source.kind)


def _as_words(array: Pointer) -> tuple[Pointer, int]:
    """The array as integers of its size, and how many of them a register holds."""
    kind: Kind = I32 if array.kind in (I32, F32) else I64
    register_bits = 512 if cpu_has("avx512f") else 256 if cpu_has("avx2") else kind.width
    return Pointer(array.address, kind), register_bits // kind.width


def _part_of(chosen: Value, number: int, width: int) -> tuple[Value, Value]:
    """How many lanes are chosen before this part, and the part's own bits."""
    first = number * width
    return count_bits(chosen & ((1 << first) - 1)), (chosen >> first) & ((1 << width) - 1)


def _move(direction: str, part: Value, bits: Value) -> Value:
    if cpu_has("avx512f"):
        name = f"llvm.x86.avx512.mask.{direction}.{type_suffix(part)}"
        zeros, mask = constant(0, part.kind, part.lanes), from_bits(bits, part.lanes)
        return Value(call(name, part.llvm.type, part.llvm, zeros.llvm, mask.llvm))
    if cpu_has("avx2"):
        words = builder().bitcast(part.llvm, llvm_type(I32, 8))
        order = _permutations(direction, part.lanes).load(bits * 8, 8).llvm
        moved = call("llvm.x86.avx2.permd", words.type, words, order)
        return Value(builder().bitcast(moved, part.llvm.type))
    return part


def _permutations(direction: str, lanes: int) -> Pointer:
    """For each mask of a register's lanes, the source of each of its eight 32-bit words."""
    module, name, words = builder().module, f"mpilangevin_{direction}_{lanes}", 8 // lanes
    if name not in module.globals:
        order = []
        for mask in range(1 << lanes):
            if direction == "compress":
                sources = ([lane for lane in range(lanes) if mask >> lane & 1] + [0] * 8)[:lanes]
            else:
                sources = [(mask % (1 << lane)).bit_count() for lane in range(lanes)]
            order += [I32(words * source + word) for source in sources for word in range(words)]
        table = ir.GlobalVariable(module, ir.ArrayType(I32, len(order)), name)
        table.initializer = ir.Constant(table.value_type, order)
        table.global_constant, table.linkage, table.align = True, "private", 32
    return Pointer(Value(builder().ptrtoint(module.globals[name], I64)), I32)
