"""Scalars and vectors with Python's operators, recorded as LLVM instructions."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from llvmlite import ir

BOOL, U16, I32, I64 = (ir.IntType(bits) for bits in (1, 16, 32, 64))
F32, F64 = ir.FloatType(), ir.DoubleType()
_LARGEST_FLOAT32 = 3.4e38

Kind: TypeAlias = Any  # one of the six above; llvmlite has no type stubs
Operand: TypeAlias = "Value | float"


@dataclass(frozen=True)
class Recording:
    builder: Any
    cpu_features: frozenset[str]
    held_constants: dict[tuple[float, Kind], Value] = field(default_factory=dict)


_recording: ContextVar[Recording] = ContextVar("recording")


@contextmanager
def recording(into: Recording) -> Iterator[None]:
    token = _recording.set(into)
    try:
        yield
    finally:
        _recording.reset(token)


def builder() -> Any:
    return _recording.get().builder


def cpu_has(feature: str) -> bool:
    return feature in _recording.get().cpu_features


class Value:
    """A scalar, or a vector of `lanes` elements. Integers are signed, except in `>>`."""

    def __init__(self, llvm: Any) -> None:
        self.llvm = llvm
        is_vector = isinstance(llvm.type, ir.VectorType)
        self.lanes: int = llvm.type.count if is_vector else 0
        self.kind: Kind = llvm.type.element if is_vector else llvm.type
        self.is_float: bool = self.kind in (F32, F64)

    def __add__(self, other: Operand) -> Value:
        return _binary("fadd" if self.is_float else "add", self, other)

    def __sub__(self, other: Operand) -> Value:
        return _binary("fsub" if self.is_float else "sub", self, other)

    def __rsub__(self, other: float) -> Value:
        return constant(other, self.kind) - self

    def __mul__(self, other: Operand) -> Value:
        return _binary("fmul" if self.is_float else "mul", self, other)

    def __truediv__(self, other: Operand) -> Value:
        return _binary("fdiv", self, other)

    def __rtruediv__(self, other: float) -> Value:
        return constant(other, self.kind) / self

    def __and__(self, other: Operand) -> Value:
        return _binary("and_", self, other)

    def __or__(self, other: Operand) -> Value:
        return _binary("or_", self, other)

    def __xor__(self, other: Operand) -> Value:
        return _binary("xor", self, other)

    def __lshift__(self, other: Operand) -> Value:
        return _binary("shl", self, other)

    def __rshift__(self, other: Operand) -> Value:
        return _binary("lshr", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Value:
        return Value(builder().fneg(self.llvm)) if self.is_float else 0 - self

    def __invert__(self) -> Value:
        return Value(builder().not_(self.llvm))

    def __abs__(self) -> Value:
        return elementwise("fabs", self)

    def __lt__(self, other: Operand) -> Value:
        return self._compare("<", other)

    def __le__(self, other: Operand) -> Value:
        return self._compare("<=", other)

    def __gt__(self, other: Operand) -> Value:
        return self._compare(">", other)

    def __ge__(self, other: Operand) -> Value:
        return self._compare(">=", other)

    def __bool__(self) -> bool:
        raise TypeError("a Value is unknown until run time: use where() or when()")

    def equals(self, other: Operand) -> Value:
        return self._compare("==", other)

    def _compare(self, relation: str, other: Operand) -> Value:
        compare = builder().fcmp_ordered if self.is_float else builder().icmp_signed
        return Value(compare(relation, *(each.llvm for each in _alike(self, other))))

    def shift_keeping_sign(self, places: int) -> Value:
        return _binary("ashr", self, places)

    def to(self, kind: Kind, *, unsigned: bool = False) -> Value:
        """The same number as another kind. Floats are cut toward zero; true becomes 1."""
        if kind == self.kind:
            return self
        unsigned = unsigned or self.kind in (BOOL, U16)
        if self.is_float:
            cast = {F64: "fpext", F32: "fptrunc"}.get(kind, "fptosi")
        elif kind in (F32, F64):
            cast = "uitofp" if unsigned else "sitofp"
        elif kind.width < self.kind.width:
            cast = "trunc"
        else:
            cast = "zext" if unsigned else "sext"
        return Value(getattr(builder(), cast)(self.llvm, llvm_type(kind, self.lanes)))

    def view(self, kind: Kind) -> Value:
        """The same bits as another kind of the same size."""
        return Value(builder().bitcast(self.llvm, llvm_type(kind, self.lanes)))

    def spread(self, lanes: int) -> Value:
        """A scalar copied into every lane; a vector is returned as it is."""
        if self.lanes or not lanes:
            return self
        empty = ir.Constant(llvm_type(self.kind, 1), ir.Undefined)
        single = Value(builder().insert_element(empty, self.llvm, I32(0)))
        return shuffle(single, single, [0] * lanes)

    def low_halves(self) -> Value:
        """`to(I32)` of an int64 vector, as a shuffle, which takes a quarter of the operations."""
        low, high = (
            Value(builder().bitcast(half.llvm, llvm_type(I32, self.lanes)))
            for half in split(self, self.lanes // 2)
        )
        return shuffle(low, high, range(0, 2 * self.lanes, 2))

    def lane(self, index: int) -> Value:
        return Value(builder().extract_element(self.llvm, I32(index)))


@functools.cache
def llvm_type(kind: Kind, lanes: int) -> Any:
    return ir.VectorType(kind, lanes) if lanes else kind


def type_suffix(value: Value) -> str:
    return (f"v{value.lanes}" if value.lanes else "") + str(value.kind.intrinsic_name)


def constant(number: float, kind: Kind, lanes: int = 0) -> Value:
    element = float(number) if kind in (F32, F64) else int(number)
    return Value(_constant_vector(kind, (element,) * lanes) if lanes else kind(element))


@functools.cache
def _constant_vector(kind: Kind, elements: tuple[float, ...]) -> Any:
    """Kept, because making and printing these would take half of the time to compile."""
    return ir.Constant(llvm_type(kind, len(elements)), [kind(each) for each in elements])


def as_value(operand: Operand, kind: Kind) -> Value:
    """A Python number as this kind. A float Value takes it too, if it is the other float."""
    if isinstance(operand, Value):
        return operand.to(kind) if operand.is_float and kind in (F32, F64) else operand
    if kind == F32 and abs(operand) > _LARGEST_FLOAT32:
        operand *= math.inf
    return (
        _held_constant(operand, kind) if kind in (F32, F64) and operand else constant(operand, kind)
    )


def _held_constant(number: float, kind: Kind) -> Value:
    """A constant that the optimiser cannot see through.

    In JIT code LLVM rebuilds a visible one at each use, in two instructions. This one stays in a
    register or on the stack.
    """
    held = _recording.get().held_constants
    if (number, kind) not in held:
        with at_entry():
            integer = I64 if kind == F64 else I32
            bits = builder().bitcast(kind(float(number)), integer)
            hidden = builder().asm(ir.FunctionType(integer, [integer]), "", "=r,0", [bits], True)
            held[number, kind] = Value(hidden).view(kind)
    return held[number, kind]


@contextmanager
def at_entry() -> Iterator[None]:
    """Record at the start of the function, which runs once and before all else."""
    current_block = builder().block
    builder().position_at_start(builder().function.entry_basic_block)
    yield
    builder().position_at_end(current_block)


def lane_numbers(lanes: int, kind: Kind) -> Value:
    return Value(_constant_vector(kind, tuple(range(lanes))))


def _alike(*operands: Operand) -> list[Value]:
    """Turn Python numbers and scalars into the type of the vectors among them.

    Float32 and float64 vectors together give float64.
    """
    values = [each for each in operands if isinstance(each, Value)]
    lanes = max(each.lanes for each in values)
    kinds = [each.kind for each in values if each.lanes == lanes]
    kind = F64 if F64 in kinds else kinds[0]
    return [_with_lanes(each, kind, lanes) for each in operands]


def _with_lanes(operand: Operand, kind: Kind, lanes: int) -> Value:
    if isinstance(operand, Value) or operand and kind in (F32, F64):
        return as_value(operand, kind).spread(lanes)
    return constant(operand, kind, lanes)


def _binary(instruction: str, left: Operand, right: Operand) -> Value:
    return Value(getattr(builder(), instruction)(*(each.llvm for each in _alike(left, right))))


def call(name: str, result_type: Any, *arguments: Any) -> Any:
    """Call an LLVM intrinsic or a C function by name, on raw LLVM values."""
    module = builder().module
    function = module.globals.get(name)
    if function is None:
        signature = ir.FunctionType(result_type, [each.type for each in arguments])
        function = ir.Function(module, signature, name)
    return builder().call(function, arguments)


def elementwise(operation: str, *operands: Operand) -> Value:
    values = _alike(*operands)
    name = f"llvm.{operation}.{type_suffix(values[0])}"
    return Value(call(name, values[0].llvm.type, *(each.llvm for each in values)))


def fma(factor: Operand, other_factor: Operand, addend: Operand) -> Value:
    return elementwise("fma", factor, other_factor, addend)


def sqrt(value: Value) -> Value:
    return elementwise("sqrt", value)


def trunc(value: Value) -> Value:
    return elementwise("trunc", value)


def where(condition: Value, if_true: Operand, if_false: Operand) -> Value:
    """Choose lane by lane. Two Python numbers give float64."""
    if not isinstance(if_true, Value) and not isinstance(if_false, Value):
        if_true = as_value(if_true, F64)
    choices = (each.spread(condition.lanes).llvm for each in _alike(if_true, if_false))
    return Value(builder().select(condition.llvm, *choices))


def at_most(value: Value, bound: Operand) -> Value:
    """The smaller of the two. NaN gives the bound."""
    return where(value < bound, value, bound)


def at_least(value: Value, bound: Operand) -> Value:
    """The larger of the two. NaN gives the bound."""
    return where(value > bound, value, bound)


def clip(value: Value, low: Operand, high: Operand) -> Value:
    return at_most(at_least(value, low), high)


def shuffle(first: Value, second: Value, order: Sequence[int]) -> Value:
    indices = _constant_vector(I32, tuple(order))
    return Value(builder().shuffle_vector(first.llvm, second.llvm, indices))


def split(vector: Value, lanes: int) -> list[Value]:
    starts = range(0, vector.lanes, lanes)
    return [shuffle(vector, vector, range(start, start + lanes)) for start in starts]


def join(parts: Sequence[Value]) -> Value:
    """Undo `split`, for a number of parts that is a power of two."""
    if len(parts) == 1:
        return parts[0]
    low, high = join(parts[: len(parts) // 2]), join(parts[len(parts) // 2 :])
    return shuffle(low, high, range(2 * low.lanes))


def to_bits(mask: Value) -> Value:
    """A vector of truths as one int64, with lane 0 in bit 0."""
    return Value(builder().bitcast(mask.llvm, ir.IntType(mask.lanes))).to(I64, unsigned=True)


def from_bits(bits: Value, lanes: int) -> Value:
    narrow = bits.to(ir.IntType(lanes))
    return Value(builder().bitcast(narrow.llvm, llvm_type(BOOL, lanes)))


def count_bits(bits: Value) -> Value:
    return elementwise("ctpop", bits)


def lowest_bit(bits: Value) -> Value:
    """The place of the lowest set bit, or 64 if there is none."""
    return count_bits((bits - 1) & ~bits)


def any_lane(mask: Value) -> Value:
    return ~to_bits(mask).equals(0)
